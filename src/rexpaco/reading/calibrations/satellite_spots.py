"""The satellite spots of GPI and CHARIS: copies of the star that give its PSF, and are then masked."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.data.references.windows import Rectangle
from rexpaco.errors import InputError
from rexpaco.instruments import instrument_of
from rexpaco.instruments.instrument import SatelliteSpots
from rexpaco.optics.psf.psf_images import shift
from rexpaco.reading.calibrations.wavelength_input import read_wavelength
from rexpaco.reading.frames.frame_pixels import Frames
from rexpaco.reading.frames.layout import Layout
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_USUAL_WAVELENGTH = 1.65  # µm, the H band, where no wavelength is stated
_CUT = 3.3  # λ/D: a spot is cut out to its third dark ring
_MASKED = 2.3  # λ/D: and masked out to its second
_MOST_HOLES = 0.05  # share of missing pixels, above which a spot is not used


def _spots(data: DataSettings) -> SatelliteSpots:
    spots = instrument_of(data).spots
    assert spots, "only an instrument with spots has them in its layout"
    return spots


def _resolution(data: DataSettings, layout: Layout, channel: int) -> float:
    """λ/D in pixels."""
    wavelength = read_wavelength(data, layout, channel) or 0
    return _spots(data).pixels_per_micron * (wavelength if 0.5 < wavelength < 3 else _USUAL_WAVELENGTH)


def _stamp(frame: Array, x: float, y: float, half: int) -> Array | None:
    """Cut out and centre a spot, less the plane that fits the halo around it. None if it has holes."""
    reach = half + 2
    image = Rectangle(round(y) - reach, round(x) - reach, 2 * reach + 1, 2 * reach + 1).cut(frame)
    holes, distance = ~np.isfinite(image), radii(image.shape)
    if holes.mean() > _MOST_HOLES or holes[distance < half / 3].any():
        return None
    rows, columns = np.indices(image.shape)
    plane, rim = np.stack([np.ones(image.shape), rows, columns], -1), ~holes & (abs(distance - half) <= 1.5)
    image -= plane @ np.linalg.lstsq(plane[rim], image[rim], rcond=None)[0]
    if holes.any():
        image[holes] = ndimage.median_filter(np.where(holes, 0, image), 3)[holes]
    return np.where(distance <= half, shift(image, round(x) - x, round(y) - y), 0)[2:-2, 2:-2]


def cut_spots(data: DataSettings, layout: Layout, channels: Sequence[int]) -> dict[int, Array]:
    """Return each channel's (T, M, M) mean spots, from the uncropped frames; NaN where a frame has none."""
    places = layout.spots.places if layout.spots else {}
    halves = {k: math.ceil(_CUT * _resolution(data, layout, k)) for k in channels}
    totals = {k: np.zeros((len(layout.groups), 2 * half + 1, 2 * half + 1)) for k, half in halves.items()}
    counts = {k: np.zeros((len(layout.groups), 1, 1)) for k in channels}
    frames, whole = Frames(data, layout, channels, Remarks()), Rectangle(0, 0, *layout.frame_shape)
    for k, t, frame, image in frames.planes(whole):
        file = layout.places[frame][0]
        for x, y in places[file][k] - layout.offset(file) if file in places else ():
            if np.isfinite(x) and (stamp := _stamp(image, x, y, halves[k])) is not None and stamp.any():
                totals[k][t] += stamp
                counts[k][t] += 1
    with np.errstate(invalid="ignore"):
        return {k: totals[k] / counts[k] for k in channels}


def _flux_ratio(data: DataSettings, layout: Layout, channel: int, remarks: Remarks) -> float:
    wavelength, spots = read_wavelength(data, layout, channel), _spots(data)
    known = (ratio for low, high, ratio in spots.known_ratios if low < (wavelength or 0) < high)
    ratio = data.spot_ratio or next(known, None)
    if ratio is None:
        remarks.notes.append("The PSF is the mean of the satellite spots.")
        if data.psf_scale == 1:
            remarks.warnings.append(
                "The spots' share of the star's flux is not known, so contrasts are to a spot and not to the "
                "star. Set spot_ratio."
            )
        return 1.0
    said = f"The PSF is the mean of the satellite spots, each taken for {ratio:.3g} of the star"
    if spots.ratio_wavelength and wavelength:
        remarks.notes.append(f"{said} at {spots.ratio_wavelength} µm, and to fade as the wavelength squared.")
        return ratio * (spots.ratio_wavelength / wavelength) ** 2
    remarks.notes.append(f"{said}.")
    return ratio


def star_from_spots(data: DataSettings, layout: Layout, channel: int, cut: Array, remarks: Remarks) -> Array:
    """Scale the `cut` spots to the star's flux. Return their mean, or with `psf_per_frame` a stack."""
    found = np.isfinite(cut.sum(axis=(1, 2)))
    if not found.any():
        raise InputError("no satellite spot can be cut from the frames, to serve as the PSF")
    mean = cut[found].mean(axis=0)
    psf = np.where(found[:, None, None], cut, mean) if data.psf_per_frame else mean
    return np.asarray(psf / _flux_ratio(data, layout, channel, remarks))


def spot_mask(data: DataSettings, layout: Layout, channel: int, remarks: Remarks) -> Array | None:
    """True on the cropped frames where a spot lies."""
    files = layout.spots.places if layout.spots else {}
    places = [p[channel] - layout.offset(file) for file, p in files.items() if np.isfinite(p[channel]).all()]
    if not places:
        return None
    radius, corner = _MASKED * _resolution(data, layout, channel), (layout.columns.start, layout.rows.start)
    mask = np.zeros(layout.shape[1:], bool)
    for x, y in np.median(places, axis=0) - corner:
        mask |= radii(mask.shape, (x, y)) <= radius
    if not mask.any():
        return None
    remarks.notes.append(f"The satellite spots are masked, out to {_MASKED} λ/D.")
    return mask
