"""Residuals as every likelihood takes them: weighted, centred in time and of unit variance."""

import numpy as np

from rexpaco.arrays import Array
from rexpaco.compiled import kernel
from rexpaco.parallel import parallel_map, split

_PIECES = 8
_STRIP = 1024  # pixels whose time series are in cache together


@kernel
def _standardise(
    model: Array, cube: Array, level: Array, weights: Array, share: Array, scale: Array, first: int, stop: int
) -> None:
    means = np.empty(_STRIP, np.float32)
    for start in range(first, stop, _STRIP):
        end = min(start + _STRIP, stop)
        mean, base, gain, part = means[: end - start], level[start:end], scale[start:end], share[start:end]
        mean[:] = 0
        for t in range(len(cube)):
            u, r, w = model[t, start:end], cube[t, start:end], weights[t, start:end]
            for i in range(len(u)):
                u[i] = (r[i] - base[i]) - u[i]
                mean[i] += u[i] * w[i] * part[i]
        for t in range(len(cube)):
            u, w = model[t, start:end], weights[t, start:end]
            for i in range(len(u)):
                u[i] = (u[i] - mean[i]) * np.sqrt(w[i]) * gain[i]


@kernel
def _transpose(slope: Array, weights: Array, share: Array, scale: Array, first: int, stop: int) -> None:
    totals = np.empty(_STRIP, np.float32)
    for start in range(first, stop, _STRIP):
        end = min(start + _STRIP, stop)
        total, gain, part = totals[: end - start], scale[start:end], share[start:end]
        total[:] = 0
        for t in range(len(slope)):
            g, w = slope[t, start:end], weights[t, start:end]
            for i in range(len(g)):
                g[i] *= np.sqrt(w[i]) * gain[i]
                total[i] += g[i] * part[i]
        for t in range(len(slope)):
            g, w = slope[t, start:end], weights[t, start:end]
            for i in range(len(g)):
                g[i] = w[i] * total[i] - g[i]


def _flat(cube: Array) -> Array:
    return cube.reshape(len(cube), -1)


class Residuals:
    """U = √w · (r − model − m) / σ, where m is the weighted temporal mean of r − model."""

    def __init__(self, cube: Array, weights: Array, even: bool = False) -> None:
        """With `even`, all pixels share one σ."""
        self.cube, self.weights, self.even = cube, weights, even
        total = weights.sum(axis=0)
        self._share = np.divide(1, total, out=np.zeros_like(total), where=total > 0).ravel()
        # Taken off first, so that float32 spends its digits on the fluctuations.
        self._level = self.mean(cube).ravel()
        self._pieces = split(total.size, _PIECES)

    def mean(self, frames: Array) -> Array:
        """The weighted temporal mean."""
        return np.einsum("tyx,tyx->yx", frames, self.weights) * self._share.reshape(frames.shape[1:])

    def standardise(self, model: Array, scale: Array) -> Array:
        """Overwrite the model's frames by U, as (T, N). `scale` is 1 / σ."""
        arrays = (_flat(model), _flat(self.cube), self._level, _flat(self.weights), self._share, scale)
        parallel_map(lambda piece: _standardise(*arrays, piece.start, piece.stop), self._pieces)
        return _flat(model)

    def measure(self, model: Array) -> tuple[Array, Array]:
        """Overwrite the model's frames by U with σ measured on them; return U and 1 / σ."""
        residuals = self.standardise(model, np.ones_like(self._level))
        sigma = np.sqrt(np.einsum("tn,tn->n", residuals, residuals, dtype=np.float64) / len(residuals))
        if self.even:
            sigma[:] = np.sqrt(np.mean(sigma**2))
        floor = 1e-3 * np.median(sigma[sigma > 0]) if sigma.any() else 1.0
        scale = np.where(self._share > 0, 1 / np.maximum(sigma, floor), 0).astype(np.float32)
        residuals *= scale
        return residuals, scale

    def pull_back(self, slope: Array, scale: Array) -> Array:
        """Overwrite a gradient in U by the gradient in the model's frames."""
        arrays = (_flat(slope), _flat(self.weights), self._share, scale)
        parallel_map(lambda piece: _transpose(*arrays, piece.start, piece.stop), self._pieces)
        return slope.reshape(self.cube.shape)
