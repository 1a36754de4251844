"""The files that VIP saves: one .npz, or a cube, its angles and its PSF."""

from rexpaco.formats.binary.containers import ANGLES, array_shapes, file_format, open_arrays
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import Instrument, Keys
from rexpaco.settings import DataSettings

_ANGLE_FILES = ("*angle*", "*derot*", "*parang*", "*_pa.*", "pa.*", "*_pa_*", "pa_*")


class Vip(Instrument):
    """The star is at N // 2."""

    def defaults(self, data: DataSettings) -> Keys:
        cube = self.find(data, "cube", "*.npz", "*cube*.fits", "*cube*.npy", unless="psf")
        found: Keys = {"cube": cube, "channel_axis": 0}
        if cube is not None and file_format(cube) == "npz":
            names = array_shapes(cube)
            found["angles"] = cube if data.needs_rotation or any(map(ANGLES.is_named, names)) else None
            psf_key = next((name for name in ("psf", "psfn") if name in names), None)
            if psf_key and data.psf is None:
                return found | {"psf": cube, "psf_key": psf_key}
        else:
            found["angles"] = self.find(data, "angles", *_ANGLE_FILES)
        return found | {"psf": self.find(data, "psf", "*psf*")}

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        if file_format(file.path) != "npz":
            return None
        with open_arrays(file.path) as arrays:
            arcsec = [array.load() for array in arrays if array.name == "px_scale"]
        return (1000 * float(arcsec[0].item()), "px_scale") if arcsec and arcsec[0].size == 1 else None


class LegacyVip(Vip):
    """The star is at (N − 1) / 2."""

    def defaults(self, data: DataSettings) -> Keys:
        return super().defaults(data) | {"center_rule": "midpoint"}
