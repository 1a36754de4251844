"""Splits an image into the structures that are judged one by one."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.features.beneath import NARROW, carry_across
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.optics.peaks import sharp_peaks
from rexpaco.optics.points import Source
from rexpaco.optics.sky_grid import SkyGrid

_OUTLINE, _LISTED = 1.0, 2.5  # S/N down to which a structure is followed, and that its peak must reach
_FRINGE = 1.5  # FWHM beyond the outline whose light still belongs to it
_CONCENTRATED = 0.7  # share of a point's flux that lies within one FWHM of its peak
_STANDS_OUT = 0.7  # times the light beneath it, or a point is taken for a knot of that light
_ABOVE_A_KNOT = 10.0  # times the error of the disk that is carried across a point
_SHARP = 4 * DETECTION  # S/N from which the penalties no longer spread a point
_RIDGE = 0.3  # share of a peak by which one direction, a FWHM away, outshines most others
_MOST = 20


@dataclass(frozen=True, eq=False)
class Structure:
    """A part of the image. The parts' images add up to no more than the whole."""

    image: Array  # (size, size), contrast
    outline: Array  # (size, size) bool
    is_point: bool
    peak_snr: float
    under_mask: bool = False

    @cached_property
    def peak(self) -> tuple[float, float]:
        """Its x and y from the star: a point's centroid, or else where it is brightest."""
        row, column = np.unravel_index(ndimage.gaussian_filter(self.image, 1.5).argmax(), self.image.shape)
        offsets = np.arange(len(self.image)) - len(self.image) // 2
        x, y = np.meshgrid(offsets, offsets)
        if not self.is_point:
            return float(x[row, column]), float(y[row, column])
        weights = self.image * (np.hypot(x - x[row, column], y - y[row, column]) < 3) + 1e-300
        return float(np.average(x, weights=weights)), float(np.average(y, weights=weights))


def core_blur(image: Array, sky: SkyGrid) -> Array:
    """As `sky.blur`, but without the PSF's wings, which would join a planet to everything near it."""
    width = sky.fwhm / np.sqrt(8 * np.log(2))
    return np.asarray(ndimage.gaussian_filter(image, width) * 2 * np.pi * width**2 * sky.psf.max())


def _is_concentrated(image: Array, fwhm: float) -> bool:
    row, column = np.unravel_index(ndimage.gaussian_filter(image, 1).argmax(), image.shape)
    y, x = np.ogrid[: len(image), : len(image)]
    return bool(image[np.hypot(x - column, y - row) <= fwhm].sum() > _CONCENTRATED * image.sum())


def _split(image: Array, sigma: Array, sky: SkyGrid, labels: Array | None = None) -> list[Structure]:
    """A structure for each of the `labels`, which by default are the connected regions above 1σ."""
    snr = np.nan_to_num(core_blur(image, sky) / sigma)
    if labels is None:
        labels, _ = ndimage.label(snr > _OUTLINE, np.ones((3, 3)))
    numbers = np.unique(labels[labels > 0])
    if not numbers.size:
        return []
    peaks = np.array(ndimage.maximum(snr, labels, numbers))
    distance, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    owner = np.where(distance <= _FRINGE * sky.fwhm, labels[tuple(nearest)], 0)
    structures = []
    for i in np.argsort(-peaks)[: min(_MOST, (peaks > _LISTED).sum())]:
        own = image * (owner == numbers[i])
        outline = (owner == numbers[i]) & (snr > _OUTLINE)
        peak = float((sky.blur(own) / sigma)[outline].max())
        structures.append(Structure(own, outline, _is_concentrated(own, sky.fwhm), peak))
    return structures


def _are_knots(image: Array, places: list[Source], sky: SkyGrid) -> list[bool]:
    """For each place, whether the disk around it explains its light, as at the tip of an edge-on disk."""
    disks = carry_across(image, np.ones(sky.shape, bool), places, sky.fwhm, NARROW)[1]
    return [disk.excess < max(_ABOVE_A_KNOT * disk.error, _STANDS_OUT * disk.flux) for disk in disks]


def _runs_under(mask: Array, image: Array, place: Source, fwhm: float) -> bool:
    """Whether a ridge runs from the place in under the `mask`, whose edge then cut off only its tip."""
    smooth, half = ndimage.gaussian_filter(image, fwhm / 4), len(image) // 2
    distance = radii(image.shape, (half + place.x, half + place.y))
    circle = abs(distance - fwhm) < 0.5
    rise = smooth[circle & mask].max(initial=0) - np.median(smooth[circle])
    return bool(rise > _RIDGE * smooth[distance < max(fwhm / 2, 1)].max())


def _points(estimate: ImageEstimate, sigma: Array, sky: SkyGrid) -> tuple[Array, Array]:
    """The light of the point sources that stand out of what lies beneath them, and their labels."""
    image, (y, x) = estimate.image, np.ogrid[: sky.size, : sky.size]
    snr = np.nan_to_num(core_blur(image, sky) / sigma)
    seeds, count = ndimage.label(estimate.points | (sharp_peaks(image, sky.fwhm) & (snr > 2 * DETECTION)))
    places = ndimage.maximum_position(ndimage.gaussian_filter(image, 1), seeds, range(1, count + 1))
    light, labels, found = sky.zeros(), np.zeros(sky.shape, int), dict[int, Source]()
    for number, (row, column) in enumerate(sorted(places, key=lambda place: -snr[place])[:_MOST], 1):
        distance = np.hypot(x - column, y - row) / sky.fwhm
        core = (distance < 0.75) & (labels == 0)
        # The upper quartile, since a ring that runs beneath the point fills only part of the circle.
        beneath = np.quantile(image[(distance >= 0.75) & (distance < 1.25)], 0.75)
        own = np.maximum(image - beneath, 0) * core
        if own.sum() > _STANDS_OUT * (image * core - own).sum() and own.any():
            light, labels[core] = light + own, number
            found[number] = Source(int(column) - sky.size // 2, int(row) - sky.size // 2)
    knots = np.isin(labels, list(compress(found, _are_knots(image, list(found.values()), sky))))
    return light * ~knots, labels * ~knots


def find_structures(
    estimate: ImageEstimate, sigma: Array, sky: SkyGrid, under_mask: Array
) -> list[Structure]:
    """The point sources of the estimate's image, and the connected parts of the rest, by falling peak S/N.

    Extended light `under_mask` is kept apart.
    """
    light, labels = _points(estimate, sigma, sky)
    rest = estimate.image - light
    found = _split(light, sigma, sky, labels)
    for part in _split(rest * ~under_mask, sigma, sky):
        strong = part.is_point and part.peak_snr > _SHARP
        knot = strong and (
            _runs_under(under_mask, rest, Source(*part.peak), sky.fwhm)
            or _are_knots(rest, [Source(*part.peak)], sky)[0]
        )
        found.append(replace(part, is_point=False) if knot else part)
    found += [replace(part, under_mask=True) for part in _split(rest * under_mask, sigma, sky)]
    return sorted(found, key=lambda structure: -structure.peak_snr)[:_MOST]
