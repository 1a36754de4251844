"""The sky's colour: how each pixel's flux is shared among the channels.

    x_c(p) = x(p) · colour_c(p),    colour_c(p) ∝ exp(g_c + u_c s(p) + q_c(p)),    with a mean of 1 over c.

g is the spectrum of the whole sky, u_c = ln λ_c, s a power that varies slowly over the sky, and q a spectrum
of its own on each point source. Each has a Gaussian prior. The penalties act on x, so all channels share
its edges, and a channel is never left to its own noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem

# The σ of the power of λ; of bumps, and their width in ln λ; and of each channel alone.
_SKY, _POINT = (3.0, 0.1, 0.15, 0.02), (3.0, 0.6, 0.05, 0.1)
_POWER, _NODES = 0.3, 5.0  # the σ of s, and the FWHM between the nodes that give it
_FLUX = 0.3  # σ of the image's own error in ln x, which must not pass for colour
_STEPS = 10  # iterations; the next round goes on from where this one ends


def _root(u: Array, power: float, bumps: float, width: float, alone: float) -> Array:
    """A square root (C, C) of a spectrum's prior covariance, at the log-wavelengths `u`."""
    covariance = power**2 * np.outer(u, u) + bumps**2 * np.exp(-0.5 * ((u - u[:, None]) / width) ** 2)
    variances, modes = np.linalg.eigh(covariance + alone**2 * np.eye(len(u)) + _FLUX**2)
    return np.asarray(modes * np.sqrt(variances))


class ColourModel:
    """Turns numbers whose prior is a unit Gaussian into ln(x_c / x), before it is normalised."""

    def __init__(self, wavelengths: Array, estimate: ImageEstimate, varying: bool) -> None:
        self._u = u = np.log(wavelengths) - np.log(wavelengths).mean()
        size, spacing = len(estimate.image), _NODES * estimate.fwhm
        nodes = np.linspace(0, size - 1, 2 + int(size / spacing))
        bumps = np.exp(-2 * ((np.arange(size)[:, None] - nodes) / nodes[1]) ** 2)
        self._spread = bumps / np.linalg.norm(bumps, axis=1, keepdims=True)
        self._fields = np.array([varying * _POWER * u, np.full(len(u), _FLUX)])  # (2, C)
        # Near the star, starlight that changes with wavelength would pass for a change of colour.
        self._freedom = np.array([np.minimum(estimate.scales.relative, 1) ** 3, np.ones((size, size))])
        # A point's light spills a little beyond the pixels that are spared.
        labels, count = ndimage.label(ndimage.binary_dilation(estimate.points))
        self._regions = [np.ones(labels.shape, bool), *(labels == n for n in range(1, count + 1))]
        self._roots = [_root(u, *_SKY), *[_root(u, *_POINT)] * count]
        self.size = len(self._regions) * len(u) + 2 * len(nodes) ** 2

    def logarithm(self, numbers: Array) -> Array:
        """ln(x_c / x), of shape (C, size, size), for a vector of `self.size` numbers."""
        spectra, nodes = np.split(numbers, [len(self._regions) * len(self._u)])
        fields = self._freedom * (self._spread @ nodes.reshape(2, self._spread.shape[1], -1) @ self._spread.T)
        total = np.tensordot(self._fields.T.astype(np.float32), fields.astype(np.float32), 1)
        spectra = spectra.reshape(-1, len(self._u))
        for region, root, spectrum in zip(self._regions, self._roots, spectra, strict=True):
            total[:, region] += (root @ spectrum)[:, None]
        return total

    def transpose(self, cube: Array, power: int = 1) -> Array:
        """Apply the transpose of `logarithm` to a `cube`. A `power` of 2 squares its factors."""
        spectra = [
            (root**power).T @ cube[:, region].sum(axis=1)
            for region, root in zip(self._regions, self._roots, strict=True)
        ]
        fields = self._freedom**power * np.tensordot(self._fields**power, cube, 1)
        nodes = self._spread.T**power @ fields @ self._spread**power
        return np.r_[np.ravel(spectra), nodes.ravel()]


@dataclass(frozen=True, eq=False)
class ColourFit:
    """The numbers of a `ColourModel`, and the colour (C, size, size) that they give."""

    numbers: Array
    colour: Array


def fit_colour(problem: Problem, estimate: ImageEstimate, last: ColourFit | None, varying: bool) -> ColourFit:
    """The most probable colour of the estimate's image, sought from the `last`. s is 0 unless `varying`."""
    model, image = ColourModel(problem.sky.wavelengths, estimate, varying), estimate.image.astype(np.float32)
    data = problem.cube_term(image * np.asarray(problem.colour))
    start = np.zeros(model.size) if last is None else last.numbers
    # Roughly each pixel's share of the information, which sets the size of each number's steps.
    area = np.pi * estimate.fwhm**2 / 4
    information = area * estimate.scales.sensitivity * image * ndimage.uniform_filter(image, 3)
    count = len(problem.sky.wavelengths)
    step = (1 + model.transpose(np.broadcast_to(information / count, (count, *image.shape)), 2)) ** -0.5

    def cost(scaled: Array) -> tuple[float, Array]:
        numbers = scaled * step
        cube = image * np.exp(np.minimum(model.logarithm(numbers), 10))
        value, gradient = data(cube)
        return value + numbers @ numbers / 2, (model.transpose(gradient * cube) + numbers) * step

    options = {"maxfun": _STEPS, "maxiter": _STEPS, "maxls": 5}
    numbers = optimize.minimize(cost, start / step, jac=True, method="L-BFGS-B", options=options).x * step
    colour = np.exp(model.logarithm(numbers))
    return ColourFit(numbers, colour / colour.mean(axis=0))
