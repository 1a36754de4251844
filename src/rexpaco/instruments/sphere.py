"""VLT/SPHERE's IRDIS and IFS, as the SPHERE Data Centre and vlt-sphere reduce them."""

from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import Instrument, Keys
from rexpaco.settings import DataSettings

_IFS_CHANNELS, _IFS_SCALE = 39, 7.46  # mas


class _Sphere(Instrument):
    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return (_IFS_SCALE, "pixel_scale") if channels == _IFS_CHANNELS else None


class SphereDataCentre(_Sphere):
    """Its angles are minus θ."""

    def defaults(self, data: DataSettings) -> Keys:
        cubes = ("*REDUCED*_MASTER_CUBE-center_im.fits", "*REDUCED*_MASTER_CUBE_SORTED-center_im_sorted.fits")
        cube = self.find(data, "cube", *cubes)
        # Sorting drops frames, so a sorted cube has angles of its own.
        is_sorted = cube is not None and "_sorted" in cube.name.lower()
        angles = "*_SORTED-rotnth_sorted.fits" if is_sorted else "*PARA_ROTATION_CUBE-rotnth.fits"
        return {
            "cube": cube,
            "angles": self.find(data, "angles", angles),
            "psf": self.find(data, "psf", "*PSF_MASTER_CUBE-median_unsat.fits"),
            "wavelengths": self.find(data, "wavelengths", "*LAMBDA_INFO-lam.fits", required=False),
            "angle_sign": -1,
            "channel_axis": 0,
        }

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        if "PIXSCAL" in file.header:
            return file.number("PIXSCAL"), "PIXSCAL"
        return super().pixel_scale(file, channels)


class VltSphere(_Sphere):
    """Its θ is science_derot.fits, and not science_parang.fits."""

    def defaults(self, data: DataSettings) -> Keys:
        return {
            "cube": self.find(data, "cube", "science_cube.fits"),
            "angles": self.find(data, "angles", "science_derot.fits"),
            "psf": self.find(data, "psf", "psf_cube.fits"),
            "wavelengths": self.find(data, "wavelengths", "wavelength.fits", required=False),
            "channel_axis": 0,
        }
