"""The data's own scale for the image and the penalties, so that nothing depends on units."""

from dataclasses import dataclass

import numpy as np

from rexpaco.arrays import Array, dot, radii
from rexpaco.inverse.problem import Problem
from rexpaco.optics.coverage import ring_average

_REFERENCE_RADIUS = 9.0  # FWHM
_RING_WIDTH = 0.3  # FWHM
_LEAST_SENSITIVITY = 0.02  # of the reference; keeps the penalties alive under a coronagraph
_SEEN = 0.02
_REPLAYS = 3


@dataclass(frozen=True, eq=False)
class Scales:
    """`unit` is the typical error of one pixel's flux; a pixel's own is `unit / relative`."""

    unit: float
    relative: Array

    @property
    def sensitivity(self) -> Array:
        """The variance of the data term's gradient under speckles alone."""
        return (self.relative / self.unit) ** 2


def measure_scales(problem: Problem, image: Array) -> Scales:
    """From the gradient that the residuals at `image` give when played backwards."""
    _, slope = problem.likelihood(image)(problem.model.forward(image))
    if problem.residuals.even:
        # These residuals are far from white, and would say where the light is, not the sensitivity.
        gain = np.sqrt(dot(slope, slope) / slope.size)
        slope = np.random.default_rng(0).standard_normal(slope.shape, np.float32) * np.float32(gain)
        slope *= problem.residuals.weights
        slope -= slope.mean(axis=0)
    power, seen = problem.blank(), problem.in_frame
    for replay in range(_REPLAYS):
        replayed = np.roll(slope[::-1], replay * len(slope) // _REPLAYS, axis=0)
        power += problem.model.adjoint(replayed).astype(float) ** 2 / _REPLAYS
    fwhm = problem.observation.fwhm
    noise = np.sqrt(
        ring_average(power * (seen > _SEEN), np.maximum(seen, _SEEN), _RING_WIDTH * fwhm)
        * np.maximum(seen, 0.05)
    )
    reference = (radii(seen.shape) < _REFERENCE_RADIUS * fwhm) & (seen > 0.5 * seen.max())
    typical = max(float(np.median(noise[reference])), _LEAST_SENSITIVITY * float(noise.max()))
    return Scales(1 / typical, np.maximum(noise / typical, _LEAST_SENSITIVITY))
