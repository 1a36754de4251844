"""Data terms whose covariances follow the residuals, as functions of the model's frames."""

from collections.abc import Callable
from enum import Enum, auto
from functools import partial

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.speckles.adi import patch_kernels
from rexpaco.speckles.adi.batches import Patches
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.tiling import Tiling
from rexpaco.speckles.blur import local_mean

_PIECES = 16  # of work for the threads; fixed, so that sums do not depend on their number
_FEW_FRAMES = 16  # with fewer, a variance that is low by chance would let the image fit noise
_POOL = 2.0  # pixels; the Gaussian σ over which such variances are averaged

# Takes a model's frames (T, y, x), which it may overwrite; returns a cost and its gradient in them,
# which the caller may overwrite.
FrameCost = Callable[[Array], tuple[float, Array]]


class Cost(Enum):
    """The forms of the co-log-likelihood. docs/method.md has their gradients."""

    DEFAULT = auto()  # Σ T / (2 (1 − ρ)) log det((1 − ρ) S + ρ F), over patches and wide tiles
    JOINT = auto()  # Eq. (15) less a constant, Σ T / 2 log det(W ⊙ S), over both
    ALGORITHM_1 = auto()  # as DEFAULT, over the patches alone: its minimum is Algorithm 1's fixed point
    ALGORITHM_2 = auto()  # as JOINT, over the patches alone
    FIXED = auto()  # Eq. (13) less a constant, ½ Σ uᵀĈ⁻¹u with m and Ĉ fixed: one step of Algorithm 1

    @property
    def as_published(self) -> bool:
        return self not in (Cost.DEFAULT, Cost.JOINT)


def _patches(tiling: Tiling, piece: range) -> Patches:
    runs, edges = tiling.runs
    return runs, edges[piece.start : piece.stop + 1], tiling.side**2


def measure_shrinkage(
    residuals: Array, inverse_sigma: Array, tiling: Tiling, diagonal: bool = False
) -> Array:
    """The ρ of Eq. (12) for each patch of the standardised `residuals` (T, N); 1 if `diagonal`."""
    shrinkage = np.ones(len(tiling))

    def work(piece: range) -> None:
        times, out = tiling.times(len(residuals)), shrinkage[piece.start : piece.stop]
        patch_kernels.patch_shrinkage(residuals, times, inverse_sigma, _patches(tiling, piece), out)

    if not diagonal:
        parallel_map(work, split(len(tiling), _PIECES))
    return shrinkage


def chi_square(residuals: Array, tiling: Tiling, shrinkage: Array, others: Array) -> float:
    """Σ uᵀĈ⁻¹u of `others` (T, N), with the Ĉ of `residuals`."""

    def work(piece: range) -> float:
        times, rho = tiling.times(len(residuals)), shrinkage[piece.start : piece.stop]
        return patch_kernels.patch_chi_square(residuals, times, _patches(tiling, piece), rho, others)

    return sum(parallel_map(work, split(len(tiling), _PIECES)))


def _pool(inverse_sigma: Array) -> Array:
    """Raise each variance to its neighbours' mean at least. Takes and returns 1 / σ (y, x)."""
    used = inverse_sigma > 0
    variance = np.divide(1, inverse_sigma.astype(float) ** 2, out=np.zeros(inverse_sigma.shape), where=used)
    sigma = np.sqrt(np.maximum(variance, local_mean(variance, used, _POOL)))
    return np.divide(1, sigma, out=np.zeros(sigma.shape), where=used).astype(np.float32)


class PatchLikelihood:
    """The co-log-likelihood with m and S re-estimated at every call, averaged over tile sizes.

    ρ, and the variances F unless the cost is a joint one, are fixed at those of the `model`
    (T, y, x) given here. That array is overwritten, and kept as room for the gradient.
    """

    def __init__(
        self, residuals: Residuals, tilings: list[Tiling], model: Array, cost: Cost, diagonal: bool = False
    ) -> None:
        self._joint = cost in (Cost.JOINT, Cost.ALGORITHM_2)
        self._residuals, self._tilings = residuals, tilings
        self._sides = len({tiling.side for tiling in tilings})
        standardised, self.inverse_sigma = residuals.measure(model)
        self._gradient = standardised  # reused, since fresh pages cost as much as the arithmetic
        self.shrinkage = [
            measure_shrinkage(standardised, self.inverse_sigma, tiling, diagonal) for tiling in tilings
        ]
        if len(model) < _FEW_FRAMES and not cost.as_published:
            self.inverse_sigma = _pool(self.inverse_sigma.reshape(model.shape[1:])).ravel()

    def __call__(self, model: Array) -> tuple[float, Array]:
        """The cost and its gradient in the model's frames, which are overwritten.

        The gradient is valid until the next call.
        """
        standardised = self._residuals.standardise(model, self.inverse_sigma)
        gradient = self._gradient
        parallel_map(lambda piece: gradient[piece.start : piece.stop].fill(0), split(len(gradient), 4))

        def work(tiling: Tiling, shrinkage: Array, piece: range) -> float:
            patches, rho = _patches(tiling, piece), shrinkage[piece.start : piece.stop]
            times, share = tiling.times(len(model)), tiling.share / self._sides
            return patch_kernels.patch_cost(standardised, times, patches, rho, self._joint, share, gradient)

        cost = 0.0
        for tiling, shrinkage in zip(self._tilings, self.shrinkage, strict=True):
            cost += sum(parallel_map(partial(work, tiling, shrinkage), split(len(tiling), _PIECES)))
        return cost, self._residuals.adjoint(gradient, self.inverse_sigma)
