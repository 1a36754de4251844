"""PynPoint's HDF5 database: a dataset for each tag, and its attributes in header_TAG/."""

from fnmatch import fnmatch

from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import array_shapes
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import Instrument, Keys
from rexpaco.settings import DataSettings


class PynPoint(Instrument):
    """The star is at (N − 1) / 2, and the angles are the science tag's PARANG."""

    angle_caveat = "PynPoint's angles lack its extra_rot, which is minus our angle_offset"

    def defaults(self, data: DataSettings) -> Keys:
        database = self.find(data, "cube", "PynPoint_database.hdf5", "*.hdf5", "*.h5")
        if database is None:
            return {}
        shapes, tag = array_shapes(database), data.cube_key
        if tag is None:
            headers = [name for name in shapes if fnmatch(name, "header_*/PARANG")]
            tags = [name.removeprefix("header_").removesuffix("/PARANG") for name in headers]
            tags = [name for name in tags if name != data.psf_key and "psf" not in name.lower()]
            if len(tags) != 1:
                raise InputError(f"{database}: set cube_key to the science tag; those with angles are {tags}")
            tag = tags[0]
        found: Keys = {"cube": database, "cube_key": tag, "psf": database}
        found |= {"center_rule": "midpoint", "channel_axis": 0}
        angles = f"header_{tag.strip('/')}/PARANG"
        if data.angles is None and (data.needs_rotation or angles in shapes):
            found |= {"angles": database, "angles_key": angles}
        # Only one wavelength for each channel is taken: for a cube of 3 axes there may be one for each file.
        wavelengths, shape = f"header_{tag.strip('/')}/WAVELENGTH", shapes.get(tag.strip("/"), ())
        if data.wavelengths is None and shapes.get(wavelengths) == (shape[0] if len(shape) == 4 else 1,):
            found |= {"wavelengths": database, "wavelengths_key": wavelengths}
        return found

    def pixel_scale(self, file: FrameFile, channels: int) -> tuple[float, str] | None:
        return (1000 * float(file.number("PIXSCALE")), "PIXSCALE") if "PIXSCALE" in file.header else None
