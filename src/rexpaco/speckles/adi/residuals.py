"""Residuals as every likelihood takes them: weighted, centred in time and of unit variance."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.parallel import parallel_map, split

_PIECES = 8
_STRIP = 1024  # pixels whose time series are in cache together


@kernel
def _standardise(
    model: Array,
    cube: Array,
    level: Array,
    weights: Array,
    order: Array,
    share: Array,
    inverse_sigma: Array,
    first: int,
    stop: int,
) -> None:
    """The loop of `Residuals.standardise`, for the pixels from `first` to `stop`. `share` is 1 / Σₜ w."""
    means = np.empty(_STRIP, np.float32)
    for start in range(first, stop, _STRIP):
        end = min(start + _STRIP, stop)
        mean, base, gain, part = (
            means[: end - start],
            level[start:end],
            inverse_sigma[start:end],
            share[start:end],
        )
        mean[:] = 0
        for t in range(len(cube)):
            u, r, w = model[t, start:end], cube[t, start:end], weights[order[t], start:end]
            for i in range(len(u)):
                u[i] = (r[i] - base[i]) - u[i]
                mean[i] += u[i] * w[i] * part[i]
        for t in range(len(cube)):
            u, w = model[t, start:end], weights[order[t], start:end]
            for i in range(len(u)):
                u[i] = (u[i] - mean[i]) * np.sqrt(w[i]) * gain[i]


@kernel
def _transpose(
    gradient: Array, weights: Array, order: Array, share: Array, inverse_sigma: Array, first: int, stop: int
) -> None:
    """The loop of `Residuals.adjoint`, for the pixels from `first` to `stop`."""
    totals = np.empty(_STRIP, np.float32)
    for start in range(first, stop, _STRIP):
        end = min(start + _STRIP, stop)
        total, gain, part = totals[: end - start], inverse_sigma[start:end], share[start:end]
        total[:] = 0
        for t in range(len(gradient)):
            g, w = gradient[t, start:end], weights[order[t], start:end]
            for i in range(len(g)):
                g[i] *= np.sqrt(w[i]) * gain[i]
                total[i] += g[i] * part[i]
        for t in range(len(gradient)):
            g, w = gradient[t, start:end], weights[order[t], start:end]
            for i in range(len(g)):
                g[i] = w[i] * total[i] - g[i]


@kernel
def _root_mean_square(residuals: Array, out: Array, first: int, stop: int) -> None:
    total = out[first:stop]
    for t in range(len(residuals)):
        u = residuals[t, first:stop]
        for i in range(len(u)):
            total[i] += np.float64(u[i]) ** 2
    for i in range(len(total)):
        total[i] = np.sqrt(total[i] / len(residuals))


def _scale(frames: Array, gain: Array, piece: range) -> None:
    frames[piece.start : piece.stop] *= gain


def _flat(cube: Array) -> Array:
    return cube.reshape(len(cube), -1)


class Residuals:
    """The residuals of Eq. (9), weighted and standardised: U = √w (r − model − m) / σ, for each of N pixels.

    `model` is A x, m is the weighted temporal mean of r − model, Eq. (6), and w are the robust weights.
    """

    def __init__(self, cube: Array, weights: Array, white: bool = False, order: Array | None = None) -> None:
        """`cube` is r and `weights[order]` w, both (T, y, x). With `white`, all pixels share one σ."""
        self.cube, self.white, self._weights, self._reordered = cube, white, weights, order is not None
        self._order = np.arange(len(cube)) if order is None else order  # a reordered copy would be a cube
        total = weights.sum(axis=0)
        self._share = np.divide(1, total, out=np.zeros_like(total), where=total > 0).ravel()
        # Taken off first, so that float32 spends its digits on the fluctuations.
        self._level = self.mean(cube).ravel()
        self._pieces = split(total.size, _PIECES)

    @property
    def weights(self) -> Array:
        """The weights w (T, y, x), from 0 to 1."""
        return self._weights[self._order] if self._reordered else self._weights

    def with_cube(self, cube: Array, order: Array | None = None, white: bool = False) -> "Residuals":
        """The residuals of other pixel values. If they are in another `order`, the weights follow."""
        if self._reordered:
            order = self._order if order is None else self._order[order]
        return Residuals(np.ascontiguousarray(cube, np.float32), self._weights, white, order)

    def mean(self, frames: Array) -> Array:
        """The weighted temporal mean (y, x) of `frames` (T, y, x). That of r − A x is m, Eq. (6)."""
        total = np.zeros(frames.shape[1:], np.result_type(frames, self._weights))
        for frame, t in zip(frames, self._order, strict=True):
            total += frame * self._weights[t]
        return np.asarray(total * self._share.reshape(total.shape))

    def centred(self, model: Array | None = None) -> Array:
        """r − model − m in the cube's units, as a new array that is zero where there is no weight."""
        frames = self.cube.copy() if model is None else self.cube - model
        frames -= self.mean(frames)
        for frame, t in zip(frames, self._order, strict=True):
            frame *= self._weights[t] > 0
        return frames

    def standardise(self, model: Array, inverse_sigma: Array) -> Array:
        """Overwrite `model` (T, y, x) by U, and return it as (T, N). `inverse_sigma` is (N,)."""
        arrays = (
            _flat(model),
            _flat(self.cube),
            self._level,
            _flat(self._weights),
            self._order,
            self._share,
            inverse_sigma,
        )
        parallel_map(lambda piece: _standardise(*arrays, piece.start, piece.stop), self._pieces)
        return _flat(model)

    def measure(self, model: Array) -> tuple[Array, Array]:
        """Overwrite the model's frames by U with σ measured on them; return U and 1 / σ."""
        residuals = self.standardise(model, np.ones_like(self._level))
        sigma = np.zeros(residuals.shape[1])
        parallel_map(lambda piece: _root_mean_square(residuals, sigma, piece.start, piece.stop), self._pieces)
        if self.white:
            sigma[:] = np.sqrt(np.mean(sigma**2))
        floor = 1e-3 * np.median(sigma[sigma > 0]) if sigma.any() else 1.0
        inverse_sigma = np.where(self._share > 0, 1 / np.maximum(sigma, floor), 0).astype(np.float32)
        parallel_map(lambda piece: _scale(residuals, inverse_sigma, piece), split(len(residuals), _PIECES))
        return residuals, inverse_sigma

    def adjoint(self, gradient: Array, inverse_sigma: Array) -> Array:
        """Overwrite a gradient in U (T, N) by that in the model, and return it as (T, y, x)."""
        arrays = (_flat(gradient), _flat(self._weights), self._order, self._share, inverse_sigma)
        parallel_map(lambda piece: _transpose(*arrays, piece.start, piece.stop), self._pieces)
        return gradient.reshape(self.cube.shape)
