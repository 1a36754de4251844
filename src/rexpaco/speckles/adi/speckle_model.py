"""The speckle model of one sequence: a mean, and a covariance for each patch."""

from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.optics.geometry import Geometry, Window
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost, PatchLikelihood
from rexpaco.speckles.adi.patch_statistics import PatchStatistics
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.tiling import Tiling, patch_side

_WIDE = 3  # patches; a tile this wide has enough pixels to learn how speckles vary in time
# A wide tile costs as the square of its frames. Beyond so many it takes them in blocks of at most so many.
_WHOLE, _BLOCK = 256, 128


@dataclass(frozen=True, eq=False)
class SpeckleModel:
    """Eq. (5): each patch of each frame is an independent Gaussian, of mean m and covariance C."""

    residuals: Residuals  # the frames and their weights
    patches: Tiling  # the paper's partition into patches of K pixels
    wide_tiles: Tiling
    diagonal: bool = False  # variances alone
    independent: Array | None = None  # (y, x) share of the frames that are not padding copied from others

    @classmethod
    def of(
        cls, frames: Array, weights: Array, geometry: Geometry, side: int | None, diagonal: bool
    ) -> "SpeckleModel":
        """Model frames and weights (T, y, x) with patches `side` pixels wide, by default twice the FWHM."""
        used, side = np.asarray(weights.any(axis=0)), side or patch_side(geometry.fwhm)
        return cls(
            Residuals(frames, weights),
            Tiling.cover(used, geometry.center, side, side // 2),
            Tiling.cover(used, geometry.center, _WIDE * side + 1),
            diagonal,
        )

    def with_frames(self, frames: Array, order: Array | None = None) -> "SpeckleModel":
        """The model for other pixel values. If they are in another `order`, the weights follow."""
        return replace(self, residuals=self.residuals.with_cube(frames, order))

    def cropped(self, window: Window, geometry: Geometry) -> "SpeckleModel":
        frames, weights = (cube[:, *window].copy() for cube in (self.residuals.cube, self.residuals.weights))
        return SpeckleModel.of(frames, weights, geometry, self.patches.side, self.diagonal)

    def as_white_noise(self) -> "SpeckleModel":
        """The model with one variance for all pixels and no correlation, which gives least squares."""
        white = self.residuals.with_cube(self.residuals.cube, white=True)
        return replace(self, residuals=white, diagonal=True)

    def near(self, region: Array) -> "SpeckleModel":
        """The model with only the patches that touch a `region` (y, x) of the detector."""
        patches, wide_tiles = self.patches.touching(region), self.wide_tiles.touching(region)
        return replace(self, patches=patches, wide_tiles=wide_tiles)

    def statistics(self, model: Array) -> PatchStatistics:
        """m and Ĉ of the frames less `model` (T, y, x), which is overwritten."""
        return PatchStatistics(self.residuals, self.patches, model, diagonal=self.diagonal)

    def likelihood(self, model: Array, cost: Cost = Cost.DEFAULT) -> FrameCost:
        """The co-log-likelihood. Its fixed statistics are measured on r − `model`, which is overwritten."""
        if cost is Cost.FIXED:
            return self.statistics(model).fixed_cost
        one = cost.as_published or self.diagonal
        tilings = [self.patches] if one else [self.patches, self.wide_tiles]
        if self.independent is not None:
            tilings = [group for tiling in tilings for group in tiling.by_share(self.independent)]
        elif not one and len(model) > _WHOLE:
            tilings[1:] = self.wide_tiles.in_blocks(-(-len(model) // _BLOCK))
        return PatchLikelihood(self.residuals, tilings, model, cost, self.diagonal)
