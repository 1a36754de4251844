"""The data's own scale for the image and the penalties, so that nothing depends on units."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.constants import NULL_COPIES, SAMPLING
from rexpaco.inverse.problem import Problem
from rexpaco.optics.coverage import ring_average

_REFERENCE_RADIUS = 9.0  # FWHM; u is the median noise within it, so that it does not follow the frame's size
_RING_WIDTH = 0.3  # FWHM over which the noise is averaged in radius
_LEAST_SENSITIVITY = 0.02  # of the median; without it the penalties would vanish under a coronagraph
_BROAD_WIDTH = 2.0  # FWHM; the Gaussian σ of what counts as a broad structure
_BROAD_NOISE = 0.1  # the usual noise of such a structure's gradient over a pixel's, which makes `broad` 1


@dataclass(frozen=True, eq=False)
class Scales:
    """The noise levels by which the penalties are weighted."""

    unit: float  # u, the typical error of one pixel's flux, in the image's units
    relative: Array  # (size, size): the sensitivity over its typical value, so a pixel's error is u over this
    # The noise of a broad structure's gradient over that of a pixel's, about 1 at mid-field. It falls
    # near the star, where rotation hardly moves such a structure, and rises where a halo drifts.
    broad: Array
    sampling: float  # pixels in a FWHM, over SAMPLING
    sees_round_light: bool  # whether light that is the same all round the star is seen

    @property
    def sensitivity(self) -> Array:
        """s², the variance of the data term's gradient under speckles alone."""
        return (self.relative / self.unit) ** 2


def measure_scales(problem: Problem, image: Array) -> Scales:
    """Measure the scales from the RMS, on rings, of the null gradients of r − A `image`."""
    gradients = problem.null_gradients(image, NULL_COPIES)
    power, seen, fwhm = np.mean(np.square(gradients), axis=0), problem.in_frame, problem.sky.fwhm
    # The variance grows as the number of frames that hold a pixel.
    each = ring_average(power * (seen > 0.02), np.maximum(seen, 0.02), _RING_WIDTH * fwhm)
    noise = np.sqrt(each * np.maximum(seen, 0.05))
    reference = (problem.sky.radius < _REFERENCE_RADIUS * fwhm) & (seen > 0.5 * seen.max())
    typical = max(float(np.median(noise[reference])), _LEAST_SENSITIVITY * float(noise.max()))
    relative = np.maximum(noise / typical, _LEAST_SENSITIVITY)
    smoothed = gaussian_filter(gradients / (typical * relative), _BROAD_WIDTH * fwhm, axes=(1, 2))
    inside = (seen > 0.5 * seen.max()) * 1.0
    broad = np.sqrt(ring_average(np.mean(smoothed**2, axis=0) * inside, inside, 2 * _RING_WIDTH * fwhm))
    return Scales(1 / typical, relative, broad / _BROAD_NOISE, fwhm / SAMPLING, problem.sees_round_light)
