"""The speckle likelihood of any image, scaled so that its errors can be believed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco._numerics.parallel import threads
from rexpaco._numerics.quantities import plain
from rexpaco.analysis.rings.error_calibration import Calibration, null_gradients
from rexpaco.errors import InputError
from rexpaco.inverse.problem import Problem


def _deformations(image: Array, fwhm: float) -> Array:
    """(7, size, size): the image brighter, lopsided in two directions, and stretched or turned in four."""
    y, x = np.indices(image.shape) - len(image) // 2
    by_y, by_x = (ndimage.gaussian_filter(image, fwhm / 6, order) for order in ((1, 0), (0, 1)))
    return np.array([image, x * image, y * image, x * by_x, y * by_y, x * by_y, y * by_x])


class Likelihood:
    """log L(image) = −(D(image) − D(reference)) / `temperature`, with D the speckles' data term.

    An image is an odd square of contrast in each pixel, north up and east left, with the star on its
    middle pixel. It is cropped or padded with zeros to `size`.
    """

    def __init__(
        self, problem: Problem, reference: Any, derivatives: Sequence[Any] | None, cores: int
    ) -> None:
        self._problem, self._cores = problem, cores
        self.size, self.pixel_scale = problem.sky.size, problem.sky.pixel_scale
        image = self._on_the_sky(reference, "the reference image")
        if derivatives is None:
            directions = _deformations(image, problem.sky.fwhm)
        else:
            directions = np.array([self._on_the_sky(way, "a derivative") for way in derivatives])
        if not len(directions) or not (directions * problem.support).any(axis=(1, 2)).all():
            raise InputError("the likelihood cannot be calibrated on an image or a derivative that is empty")
        with threads(cores):
            self._term = problem.data_term(image)
            self._zero = self._term(image)[0]
            calibration = Calibration.at(problem, image, directions, null_gradients(problem, image))
        self.temperature = calibration.temperature
        # The sandwich, of the amplitude of each derivative: one temperature cannot suit them all exactly.
        self.covariance = None if derivatives is None else calibration.covariance(np.zeros(len(directions)))

    def _on_the_sky(self, image: Any, what: str) -> Array:
        array = plain(image, what)
        if array.ndim != 2 or array.shape[0] != array.shape[1] or not len(array) % 2:
            raise InputError(f"{what} must be an odd square with the star in its middle, not {array.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{what} has values that are not finite")
        return resize_centred(array, self.size)

    def __call__(self, image: Any) -> tuple[float, Array]:
        """The log-likelihood, and its gradient in the image's pixels."""
        sky = self._on_the_sky(image, "the image")
        with threads(self._cores):
            cost, gradient = self._term(sky)
        gradient = resize_centred(gradient, len(image))
        return (self._zero - cost) / self.temperature, -gradient / self.temperature

    def at(self, reference: Any, derivatives: Sequence[Any] | None = None) -> "Likelihood":
        """With the speckles measured on what another image leaves, and calibrated along its `derivatives`."""
        return Likelihood(self._problem, reference, derivatives, self._cores)
