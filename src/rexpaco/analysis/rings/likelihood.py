"""The speckle likelihood of any image, rescaled so that its width matches the true errors."""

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
    """Return seven stand-ins for a model's derivatives: its flux, two asymmetries and four linear warps."""
    y, x = np.indices(image.shape) - len(image) // 2
    by_y, by_x = (ndimage.gaussian_filter(image, fwhm / 6, order) for order in ((1, 0), (0, 1)))
    return np.array([image, x * image, y * image, x * by_x, y * by_y, x * by_y, y * by_x])


class Likelihood:
    """The log-likelihood of a sky image, as `speckle_likelihood` returns it. See there for an example.

    log L(image) = −(D(image) − D(reference)) / temperature, where D is the data term of the reconstruction.
    An image is (n, n) with n odd, in contrast per pixel and unblurred, north up and east left, with the star
    on its middle pixel. It is cropped or padded with zeros to `size`.

    Attributes
    ----------
    size : int
        The side of the reconstruction, in pixels.
    pixel_scale : float or None
        In mas per pixel.
    temperature : float
        The factor by which D overstates the evidence, since it takes the frames as independent.
    covariance : array (P, P) or None
        Of the model's parameters, if their derivatives were given. One temperature cannot suit every
        parameter, so trust this where a sampler's widths differ from it.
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
        self.covariance = None if derivatives is None else calibration.covariance(np.zeros(len(directions)))

    def _on_the_sky(self, image: Any, what: str) -> Array:
        array = plain(image, what)
        if array.ndim != 2 or array.shape[0] != array.shape[1] or not len(array) % 2:
            raise InputError(f"{what} must be an odd square with the star in its middle, not {array.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{what} has values that are not finite")
        return resize_centred(array, self.size)

    def __call__(self, image: Any) -> tuple[float, Array]:
        """Return log L of an image (n, n), and its gradient (n, n) with respect to the pixels."""
        sky = self._on_the_sky(image, "the image")
        with threads(self._cores):
            cost, gradient = self._term(sky)
        gradient = resize_centred(gradient, len(image))
        return (self._zero - cost) / self.temperature, -gradient / self.temperature

    def at(self, reference: Any, derivatives: Sequence[Any] | None = None) -> "Likelihood":
        """Return a new likelihood about a better model, without the cost of `speckle_likelihood`.

        `reference` (n, n) and `derivatives` take the place of that function's `image` and `derivatives`.
        """
        return Likelihood(self._problem, reference, derivatives, self._cores)
