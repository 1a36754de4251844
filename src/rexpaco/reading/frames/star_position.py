"""Where the star is in the stored frames, how large their pixels are, and when and where they look."""

import numpy as np

from rexpaco.errors import InputError, blaming
from rexpaco.instruments import instrument_of
from rexpaco.instruments.headers import FrameFile
from rexpaco.optics.angles import check_pixel_scale
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference

_REGISTERED, _ALIGNED = 0.1, 0.005  # pixels: the offsets between files that earn a warning, and a note


def file_centers(data: DataSettings, files: list[FrameFile], remarks: Remarks) -> list[tuple[float, float]]:
    """Return the star's x and y in each file, if the instrument or a reference's keywords give them."""
    if data.center_keywords is None:
        return instrument_of(data).stars(data, files, remarks)
    x, y = data.center_keywords
    apart = isinstance(data, Reference) and data.center is None
    return [(file.number(x), file.number(y)) for file in files] if apart else []


def common_center(
    centers: list[tuple[float, float]], resampled: bool, remarks: Remarks
) -> tuple[float, float]:
    """Return the star's place once the files are aligned: by whole pixels, unless they are `resampled`."""
    if resampled:
        if (furthest := np.hypot(*np.subtract(centers, centers[0]).T).max()) > _ALIGNED:
            remarks.notes.append(f"The files were aligned with the first, by up to {furthest:.2f} pixels.")
        return centers[0]
    steps = np.round(np.subtract(centers, centers[0]))
    stars = centers - steps
    if steps.any():
        remarks.notes.append(f"The files were aligned by up to {np.abs(steps).max():.0f} whole pixels.")
    if (spread := np.ptp(stars, axis=0).max()) > _REGISTERED:
        remarks.warnings.append(
            f"The star's place differs by {spread:.2f} pixels between the files, and science frames are not "
            "resampled: this leaves starlight near the star. Align the files, or give each in sequences."
        )
    return float(stars[:, 0].mean()), float(stars[:, 1].mean())


def find_center(data: DataSettings, files: list[FrameFile]) -> tuple[float, float]:
    """The star's x and y, from the settings or the headers of the files that are used."""
    height, width = files[0].shape[-2:]
    if data.center is not None:
        return data.center
    if data.center_keywords is not None:
        stars = np.array([[file.number(key) for key in data.center_keywords] for file in files])
        if (motion := np.ptp(stars, axis=0).max()) > 0.5:
            raise InputError(f"{data.cube}: the star moves by {motion:.1f} pixels; register the frames first")
        return float(stars[:, 0].mean()), float(stars[:, 1].mean())
    if data.center_rule == "midpoint":
        return (width - 1) / 2, (height - 1) / 2
    return float(width // 2), float(height // 2)


def find_pixel_scale(data: DataSettings, file: FrameFile, channels: int) -> float | None:
    """Return the pixel scale in mas: the settings', or else the one that the instrument states."""
    scale, source = data.pixel_scale, "pixel_scale"
    if scale is None and (stated := instrument_of(data).pixel_scale(file, channels)):
        scale, source = stated
    with blaming(data.cube):
        check_pixel_scale(scale, source)
    return scale


def find_pointing(data: DataSettings, files: list[FrameFile]) -> dict[str, float | None]:
    """Return `epoch_mjd`, `ra_deg` and `dec_deg`: as set, or else the files' mean date and first place."""
    instrument = instrument_of(data)
    if (data.ra_deg is None) != (data.dec_deg is None):
        raise InputError(f"{data.cube}: set both ra_deg and dec_deg, or neither")
    epochs = list(filter(None, map(instrument.epoch, files)))
    stated = next(filter(None, map(instrument.coordinates, files)), (None, None))
    ra, dec = stated if data.ra_deg is None else (data.ra_deg, data.dec_deg)
    return {
        "epoch_mjd": data.epoch_mjd or (float(np.mean(epochs)) if epochs else None),
        "ra_deg": ra,
        "dec_deg": dec,
    }
