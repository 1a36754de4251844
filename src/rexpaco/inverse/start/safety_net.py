"""Light that a classical reduction shows, and that our image lacks.

The cost is not convex, and sky that was once learnt as noise stays there. This finds such sky, so that the
pilot can start again from it, and so that the user is told if it is still lacking.

A bright disk that was lost also raises the classical image's noise, and digs troughs beside itself. The noise
is then measured once a least-squares fit of that disk has been taken out too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, MAD_TO_SIGMA, Array, dot
from rexpaco.inverse.blocks.classical import ClassicalImage
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import least_squares
from rexpaco.optics.coverage import ring_average
from rexpaco.optics.sky_grid import SkyGrid

_RING_WIDTH = 0.5  # FWHM over which the noise is averaged
_SUSPECT = 2.0  # mean square S/N from which a classical image may hold a disk that hides in its own noise
_MOSTLY_SKY = 0.5  # it does if least squares leaves less of the cost than this; of speckles, 0.64 or more
_ABOVE_TROUGH = 1.4  # times the deepest trough, which shows how far the speckles' tails reach
_OUTLINE = 2.0  # S/N down to which the light is followed from its peak
_LACKING = 1 / 3  # share of our image's own detail nearby; less is a misfit of sky that was found
_NEARBY = 2.0  # FWHM within which that detail is sought


@dataclass(frozen=True, eq=False)
class Unexplained:
    """The light that an image lacks, as maps (size, size) that are 0 where it lacks none."""

    snr: Array  # in the classical image that shows it best
    image: Array  # a rough estimate of it, in the image's units


def _level_and_noise(classical: ClassicalImage, usable: Array, sky: SkyGrid) -> tuple[Array | float, Array]:
    """The level and the σ of a classical image on each pixel's ring. σ is infinite unless `usable`."""
    level: Array | float = 0.0
    if classical.nulls:
        power = np.mean(np.square(classical.nulls, dtype=float), axis=0)
        sigma = np.sqrt(ring_average(power * usable, usable * 1.0, _RING_WIDTH * sky.fwhm))
    else:
        radius = sky.radius / (_RING_WIDTH * sky.fwhm)
        rings, values = np.rint(radius[usable]), classical.left[usable]
        known = np.unique(rings)
        samples = [values[abs(rings - ring) <= 1] for ring in known]
        level = np.interp(radius, known, [np.median(sample) for sample in samples])
        sigma = MAD_TO_SIGMA * np.interp(radius, known, [np.median(abs(s - np.median(s))) for s in samples])
    return level, np.where(usable & (sigma > 0), sigma, np.inf)


def _snr(classical: ClassicalImage, usable: Array, sky: SkyGrid) -> Array:
    level, sigma = _level_and_noise(classical, usable, sky)
    return np.asarray((classical.left - level) / sigma)


def _lacking(
    classical: ClassicalImage, image: Array, taken: Array, usable: Array, sky: SkyGrid
) -> Unexplained:
    """The light that `image` lacks, by a `classical` reduction of the frames less `image` and `taken`."""
    level, sigma = _level_and_noise(classical, usable, sky)
    left = classical.left - level
    trough = np.min(left / sigma)
    if taken.any():
        left = left + classical.response(taken)
    snr = left / sigma
    peaks = snr > max(DETECTION, -_ABOVE_TROUGH * trough)
    if peaks.any():
        own = classical.response(image)
        detail = abs(own - ndimage.gaussian_filter(own, sky.fwhm))
        peaks &= left > _LACKING * ndimage.maximum_filter(detail, round(2 * _NEARBY * sky.fwhm) | 1)
    if not peaks.any():
        return Unexplained(sky.zeros(), sky.zeros())
    region = ndimage.binary_propagation(peaks, mask=snr > _OUTLINE)
    shape = region * (snr - _OUTLINE) / sigma
    shape /= shape.max()
    amount = dot(left, shape) / dot(classical.response(shape), shape)  # by least squares
    return Unexplained(np.where(region, snr, 0), amount * shape)


def find_unexplained(problem: Problem, image: Array) -> Unexplained:
    """What cADI, PCA or RDI of any night show significantly, once `image` is taken out of the frames."""
    usable, sky = problem.judged_region() & ~problem.under_mask, problem.sky

    def reduced(image: Array) -> list[ClassicalImage]:
        return [classical for block in problem.blocks for classical in block.classical_images(image)]

    classicals, taken = reduced(image) if usable.any() else [], sky.zeros()
    if any(np.mean(_snr(classical, usable, sky)[usable] ** 2) > _SUSPECT for classical in classicals):
        fitted, left = least_squares(problem, image)
        if left < _MOSTLY_SKY:
            classicals, taken = reduced(fitted), fitted - image
    found = [Unexplained(sky.zeros(), sky.zeros())]
    found += [_lacking(classical, image, taken, usable, sky) for classical in classicals]
    return Unexplained(np.max([f.snr for f in found], axis=0), np.max([f.image for f in found], axis=0))
