"""An observation set up for reconstruction: its forward model, weights and patches."""

import copy
from collections.abc import Callable

import numpy as np

from rexpaco.arrays import Array, radii
from rexpaco.inverse.solver import DataTerm
from rexpaco.noise.likelihood import PatchLikelihood
from rexpaco.noise.residuals import Residuals
from rexpaco.noise.robust import sample_weights
from rexpaco.noise.statistics import PatchStatistics
from rexpaco.noise.tiling import Tiling, patch_side
from rexpaco.observation import Observation
from rexpaco.optics.coverage import coverage
from rexpaco.optics.forward import ForwardModel
from rexpaco.settings import Method

_CORE = 1.25  # FWHM; nothing can be told so near the star
_WIDE = 3  # patches; a tile this wide has enough pixels to learn how speckles vary in time


class Problem:
    """What all the reconstructions of one cube share."""

    def __init__(self, observation: Observation, method: Method, weights: Array | None = None) -> None:
        self.observation, self.method = observation, method
        self.model = ForwardModel(observation)
        weights = sample_weights(observation, method.robust) if weights is None else weights
        self.residuals = Residuals(observation.cube, weights)
        self.diagonal = method.covariance == "diagonal"
        used, side = np.asarray(weights.any(axis=0)), method.patch_size or patch_side(observation.fwhm)
        self.patches = Tiling.cover(used, observation.center, side, side // 2)
        self.tilings = [self.patches, Tiling.cover(used, observation.center, _WIDE * side + 1)]
        self.in_frame = coverage(observation, np.ones_like(used))
        self.support = self.in_frame > 0

    def with_cube(self, cube: Array) -> "Problem":
        """The same problem on other pixel values."""
        other = copy.copy(self)
        other.residuals = Residuals(np.ascontiguousarray(cube, np.float32), self.residuals.weights)
        return other

    def as_least_squares(self) -> "Problem":
        """The same problem under white noise of one variance."""
        other = copy.copy(self)
        other.diagonal, other.residuals = (
            True,
            Residuals(self.residuals.cube, self.residuals.weights, even=True),
        )
        return other

    def judged_region(self) -> Array:
        """Where images are compared: outside the core, and within most frames."""
        seen = self.in_frame
        return (radii(seen.shape) >= _CORE * self.observation.fwhm) & (seen >= 0.9 * seen.max())

    def blank(self) -> Array:
        """An empty sky."""
        return np.zeros(self.support.shape)

    def likelihood(self, image: Array, *, joint: bool = False, published: bool = False) -> PatchLikelihood:
        """With ρ and F measured at `image`; `published` keeps to the paper's single tiling."""
        tilings = [self.patches] if published or self.diagonal else self.tilings
        return PatchLikelihood(
            self.residuals,
            tilings,
            self.model.forward(image),
            joint=joint,
            diagonal=self.diagonal,
            published=published,
        )

    def statistics(self, image: Array) -> PatchStatistics:
        """Of the speckles that are left once `image` is taken out."""
        return PatchStatistics(
            self.residuals, self.patches, self.model.forward(image), diagonal=self.diagonal
        )

    def data_term(self, cost: Callable[[Array], tuple[float, Array]]) -> DataTerm:
        """A cost of the model's frames, as a cost of the image."""

        frames = np.empty(self.model.cube_shape, np.float32)

        def term(image: Array) -> tuple[float, Array]:
            value, slope = cost(self.model.forward(image, frames))
            return value, self.model.adjoint(slope).astype(float)

        return term

    def twin(self, image: Array, variant: int = 0, keep_sky: bool = True) -> "Problem":
        """`image` under this cube's own speckles, played backwards.

        That keeps their correlations in space and time, but smears any sky left in them.
        Odd variants negate the speckles; each further pair starts at another frame.
        """
        sky = self.model.forward(image)
        order = np.roll(np.arange(len(sky))[::-1], round(len(sky) * 0.382 * (variant // 2)))
        cube = self.residuals.cube[order]
        for frame, source in zip(cube, order, strict=True):
            frame -= sky[source]
        if variant % 2:
            cube *= -1
        if keep_sky:
            cube += sky
        other = copy.copy(self)
        other.residuals = Residuals(cube, self.residuals.weights[order])
        return other
