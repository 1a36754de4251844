"""The mean and the dense patch covariances of the speckles, for a given model of the sky."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.speckles.adi.patch_kernels import LEAST_SHRINKAGE
from rexpaco.speckles.adi.patch_likelihood import chi_square, measure_shrinkage
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.tiling import Tiling

_CHUNK_VALUES = 1_000_000  # in the matrices that are made at once: all together they can outweigh the cube


class PatchStatistics:
    """The statistics Ω = {m, Ĉ} of r − `model` (T, y, x), which is overwritten. For each patch's K pixels,

        m = Σₜ (rₜ − modelₜ) / T     Eq. (6)
        S = Σₜ uₜ uₜᵀ / T            Eq. (8), with the residuals u of `Residuals`
        Ĉ = (1 − ρ) S + ρ diag(S)    Eq. (7)

    Eq. (10) writes the last as W ⊙ S, where W, Eq. (11), is 1 on the diagonal and 1 − ρ off it.
    """

    def __init__(self, residuals: Residuals, tiling: Tiling, model: Array, *, diagonal: bool = False) -> None:
        self._residuals, self._tiling = residuals, tiling
        self.mean = residuals.mean(residuals.cube) - residuals.mean(model)
        self.standardised, self.inverse_sigma = residuals.measure(model)
        self.shrinkage = measure_shrinkage(self.standardised, self.inverse_sigma, tiling, diagonal)
        self.pixels = tiling.padded()
        self.sigma = np.divide(
            1, self.inverse_sigma, out=np.zeros_like(self.inverse_sigma), where=self.inverse_sigma > 0
        )

    def _samples(self, frames: Array, chunk: slice) -> Array:
        pixels = self.pixels[chunk]
        return np.ascontiguousarray((frames[:, pixels] * (pixels >= 0)).transpose(1, 2, 0))

    def _correlations(self) -> Iterator[tuple[slice, Array]]:
        """Yield slices of the patches and their Ĉ (n, K, K) in units of σ, padded with the identity."""
        frames, size = len(self.standardised), self.pixels.shape[1]
        step = max(1, _CHUNK_VALUES // (size * max(size, frames)))
        for start in range(0, len(self.pixels), step):
            chunk = slice(start, start + step)
            samples = self._samples(self.standardised, chunk)
            kept = 1 - np.maximum(self.shrinkage[chunk], LEAST_SHRINKAGE)
            matrices = samples @ samples.mT * (kept / frames).astype(np.float32)[:, None, None]
            matrices[:, np.arange(size), np.arange(size)] = 1
            yield chunk, matrices

    def covariances(self) -> Array:
        """Ĉ of every patch (P, K, K), in the cube's units squared. A small patch is padded with zeros."""
        result = np.empty((*self.pixels.shape, self.pixels.shape[1]), np.float32)
        for chunk, matrices in self._correlations():
            sigma = self.sigma[self.pixels[chunk]] * (self.pixels[chunk] >= 0)
            result[chunk] = matrices * sigma[:, :, None] * sigma[:, None, :]
        return result

    def _decorrelate(self, standardised: Array) -> Array:
        """Ĉ⁻¹ times residuals (T, N), both in units of σ."""
        result = standardised.copy()
        for chunk, precision in self._precisions:
            pixels = self.pixels[chunk]
            result[:, pixels[pixels >= 0]] = (precision @ self._samples(result, chunk))[pixels >= 0].T
        return result

    @cached_property
    def _precisions(self) -> list[tuple[slice, Array]]:
        return [(chunk, np.linalg.inv(matrices)) for chunk, matrices in self._correlations()]

    def chi_square(self, model: Array) -> float:
        """Σ uᵀĈ⁻¹u of the frames less `model` (T, y, x), which is overwritten. No matrix is kept."""
        standardised = self._residuals.standardise(model, self.inverse_sigma)
        return chi_square(self.standardised, self._tiling, self.shrinkage, standardised)

    def fixed_cost(self, model: Array) -> tuple[float, Array]:
        """Eq. (13) less its constant log det, ½ Σ uᵀĈ⁻¹u, and its gradient in the `model` (T, y, x).

        The gradient is the data's part of Eq. (A.1), where the paper prints Ĉ for Ĉ⁻¹.
        """
        gain = np.sqrt(self._residuals.weights) * self.inverse_sigma.reshape(self.mean.shape)
        standardised = ((self._residuals.cube - self.mean - model) * gain).reshape(len(model), -1)
        gradient = self._decorrelate(standardised)
        cost = 0.5 * float((standardised * gradient).sum(dtype=np.float64))
        return cost, -gain * gradient.reshape(model.shape)
