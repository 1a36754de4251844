"""Data terms whose covariances follow the residuals, as functions of the model's frames."""

from functools import partial

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array
from rexpaco.noise import kernels
from rexpaco.noise.residuals import Residuals
from rexpaco.noise.tiling import Tiling
from rexpaco.parallel import parallel_map, split

_PIECES = 16
_FEW_FRAMES = 16
_POOL = 2.0  # pixels


def _patches(tiling: Tiling, piece: range) -> kernels.Patches:
    return tiling.pixels, tiling.offsets[piece.start : piece.stop + 1], tiling.side**2


def measure_shrinkage(residuals: Array, scale: Array, tiling: Tiling, diagonal: bool = False) -> Array:
    """ρ of each patch; 1 for the diagonal model."""
    shrinkage = np.ones(len(tiling))

    def work(piece: range) -> None:
        kernels.patch_shrinkage(
            residuals, scale, _patches(tiling, piece), shrinkage[piece.start : piece.stop]
        )

    if not diagonal:
        parallel_map(work, split(len(tiling), _PIECES))
    return shrinkage


def _pool(scale: Array) -> Array:
    """Raise each σ to its neighbours' at least. From a few frames, some come out far too small."""
    used = scale > 0
    variance = np.divide(1, scale.astype(float) ** 2, out=np.zeros(scale.shape), where=used)
    local = ndimage.gaussian_filter(variance, _POOL) / np.maximum(
        ndimage.gaussian_filter(used * 1.0, _POOL), 1e-9
    )
    return np.divide(1, np.sqrt(np.maximum(variance, local)), out=np.zeros(scale.shape), where=used).astype(
        np.float32
    )


class PatchLikelihood:
    """The co-log-likelihood with m and S re-estimated at every call, averaged over tilings.

    ρ and the variances F are those of the `model` given here, which is kept as scratch space.

    - By default, Σ T / (2 (1 − ρ)) log det((1 − ρ) S + ρ F). Its gradient is Ĉ⁻¹U, so its
      minimum is Algorithm 1's fixed point.
    - With `joint`, Algorithm 2's Σ T / 2 log det(W ⊙ S), in which F follows too.
    """

    def __init__(
        self,
        residuals: Residuals,
        tilings: list[Tiling],
        model: Array,
        *,
        joint: bool = False,
        diagonal: bool = False,
        published: bool = False,
    ) -> None:
        self._residuals, self._tilings = residuals, tilings
        self._cost = kernels.joint_cost if joint else kernels.held_cost
        standard, self.scale = residuals.measure(model)
        self._slope = standard  # reused, since fresh pages cost as much as the arithmetic
        self.shrinkage = [measure_shrinkage(standard, self.scale, tiling, diagonal) for tiling in tilings]
        if len(model) < _FEW_FRAMES and not published:
            self.scale = _pool(self.scale.reshape(model.shape[1:])).ravel()

    def __call__(self, model: Array) -> tuple[float, Array]:
        """The cost and its gradient in the model's frames, which are overwritten.

        The gradient is valid until the next call.
        """
        standard = self._residuals.standardise(model, self.scale)
        slope = self._slope
        parallel_map(lambda piece: slope[piece.start : piece.stop].fill(0), split(len(slope), 4))

        def work(tiling: Tiling, shrinkage: Array, piece: range) -> float:
            share = 1 / len(self._tilings)
            return self._cost(
                standard, _patches(tiling, piece), shrinkage[piece.start : piece.stop], share, slope
            )

        cost = 0.0
        for tiling, shrinkage in zip(self._tilings, self.shrinkage, strict=True):
            cost += sum(parallel_map(partial(work, tiling, shrinkage), split(len(tiling), _PIECES)))
        return cost, self._residuals.pull_back(slope, self.scale)
