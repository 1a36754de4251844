"""The data's own scale for the image and the penalties, so that nothing depends on units."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.constants import (
    BROAD_NOISE,
    BROAD_WIDTH,
    LEAST_SENSITIVITY,
    NULL_COPIES,
    REFERENCE_RADIUS,
    RING_WIDTH,
    SAMPLING,
)
from rexpaco.inverse.problem import Problem
from rexpaco.optics.coverage import ring_average


@dataclass(frozen=True, eq=False)
class Scales:
    """`unit` is u, the typical error of one pixel's flux; a pixel's own is `unit / relative`."""

    unit: float
    relative: Array  # (size, size)
    # The noise of a broad structure's gradient over that of a pixel's, about 1 at mid-field. It falls
    # near the star, where rotation hardly moves such a structure, and rises where a halo drifts.
    broad: Array
    sampling: float  # pixels in a FWHM, over the usual number
    sees_round_light: bool  # whether light that is the same all round the star is seen

    @property
    def sensitivity(self) -> Array:
        """s², the variance of the data term's gradient under speckles alone."""
        return (self.relative / self.unit) ** 2


def measure_scales(problem: Problem, image: Array) -> Scales:
    """From the RMS, on rings, of the gradients that null copies of the residuals at `image` give."""
    gradients = problem.null_gradients(image, NULL_COPIES)
    power, seen, fwhm = np.mean(np.square(gradients), axis=0), problem.in_frame, problem.sky.fwhm
    # The variance grows as the number of frames that hold a pixel.
    each = ring_average(power * (seen > 0.02), np.maximum(seen, 0.02), RING_WIDTH * fwhm)
    noise = np.sqrt(each * np.maximum(seen, 0.05))
    reference = (problem.sky.radius < REFERENCE_RADIUS * fwhm) & (seen > 0.5 * seen.max())
    typical = max(float(np.median(noise[reference])), LEAST_SENSITIVITY * float(noise.max()))
    relative = np.maximum(noise / typical, LEAST_SENSITIVITY)
    smoothed = gaussian_filter(gradients / (typical * relative), BROAD_WIDTH * fwhm, axes=(1, 2))
    inside = (seen > 0.5 * seen.max()) * 1.0
    broad = np.sqrt(ring_average(np.mean(smoothed**2, axis=0) * inside, inside, 2 * RING_WIDTH * fwhm))
    return Scales(1 / typical, relative, broad / BROAD_NOISE, fwhm / SAMPLING, problem.sees_round_light)
