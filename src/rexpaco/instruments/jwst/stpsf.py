"""STPSF's data folder, where the user has it: STScI's own maps of the apertures, and the filters' curves."""

import os
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import Role, open_array
from rexpaco.instruments.jwst.apertures import SAMPLES, Stop, binned

_VARIABLES = ("STPSF_PATH", "WEBBPSF_PATH")
_PUPIL = "jwst_pupil_RevW_npix1024.fits.gz"
_STOPS = {
    "round": "NIRCam/optics/NIRCam_Lyot_Somb.fits.gz",
    "bar": "NIRCam/optics/NIRCam_Lyot_Sinc.fits.gz",
    "four-quadrant": "MIRI/optics/MIRI_FQPMLyotStop.fits.gz",
    "lyot": "MIRI/optics/MIRI_LyotLyotStop.fits.gz",
}
_MAP = Role("aperture", "", (2,))


def stpsf_files(camera: str, filter_name: str, stop: Stop | None) -> tuple[Path, ...]:
    """The filter's curve, the pupil and any stop; none unless a variable names a folder that has them all."""
    names = [f"{camera}/filters/{filter_name}_throughput.fits", _PUPIL, *([_STOPS[stop]] if stop else [])]
    for folder in filter(None, map(os.environ.get, _VARIABLES)):
        files = tuple(Path(folder).expanduser().absolute() / name for name in names)
        if all(path.is_file() for path in files):
            return files
    return ()


def read_aperture(path: Path) -> Array:
    """Read an aperture as the (SAMPLES, SAMPLES) open share of each sample."""
    with open_array(path, _MAP, "0") as stored:
        image = stored.load()
    if image.ndim != 2 or len(image) != image.shape[1] or len(image) % SAMPLES:
        raise InputError(f"{path}: has the shape {image.shape}, and is none of STPSF's apertures")
    return binned(image, SAMPLES)


def read_throughput(path: Path) -> tuple[Array, Array]:
    """Wavelengths in µm, and the throughput at each."""
    columns = []
    for name in ("WAVELENGTH", "THROUGHPUT"):
        with open_array(path, _MAP, name) as stored:
            columns.append(stored.load())
    return columns[0] / 1e4, np.nan_to_num(columns[1])  # from Å
