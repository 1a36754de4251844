"""Makes white noise of what is left in one frame once a model of the star is taken off.

One frame cannot give patch covariances. Its noise is described by a σ for each pixel, a power in each
octave of spatial frequency on each ring, and a few patterns B that it may hold in any amount:

    W = (I + B̃ B̃ᵀ)^(−1/2) Σ_b diag(g_b) F_b diag(1 / σ),

where F_b keeps one octave, g_b is 1 over its noise, and B̃ is B after the second factor.
"""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.optics.operators.linear import Operator
from rexpaco.speckles.rdi.octaves import FINE, Gaps, Octaves

_NEGLIGIBLE = 0.1  # a pattern's variance, over the noise's


@dataclass(frozen=True, eq=False)
class FrameNoise:
    """The noise of one frame, from which W is built."""

    inverse_sigma: Array  # (y, x), smooth; 0 where masked
    fine_gain: Array  # (y, x): how 1 / σ departs from that on each bright speckle
    power: Array  # (OCTAVES, R) spectral density of the frame over σ, at each whole radius
    patterns: Array  # (K, y, x) orthogonal columns of B̃

    def blurred_sigma(self, width: float, radius: Array) -> Array:
        """σ after a Gaussian blur of `width` pixels, about a FWHM; infinite where masked."""
        density = np.interp(radius, np.arange(self.power.shape[1]), 2 * self.power[FINE][-1])
        with np.errstate(divide="ignore"):
            return np.asarray(np.sqrt(density / (4 * np.pi * width**2)) / self.inverse_sigma)


class OctaveFilter(Operator):
    """Σ_b diag(g_b) F_b diag(1 / σ), from a frame (y, x) to a frame."""

    def __init__(self, inverse_sigma: Array, gains: Array, octaves: Octaves) -> None:
        self.input_shape = self.output_shape = octaves.shape
        self._inverse_sigma, self._octaves, self._gaps = inverse_sigma, octaves, Gaps(inverse_sigma > 0)
        self._gains = (gains * (inverse_sigma > 0)).astype(np.float32)

    @classmethod
    def of(cls, noise: FrameNoise, octaves: Octaves) -> "OctaveFilter":
        """W without the patterns' factor."""
        radius = np.arange(noise.power.shape[1])
        gains = np.array([np.interp(octaves.radius, radius, power**-0.5) for power in noise.power])
        gains[FINE] *= noise.fine_gain
        return cls(noise.inverse_sigma, gains, octaves)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        parts = self._octaves.split(self._gaps.fill(x * self._inverse_sigma))
        return np.asarray((parts * self._gains).sum(axis=0))

    def adjoint(self, y: Array) -> Array:
        joined = self._octaves.join(y.astype(np.float32) * self._gains)
        return np.asarray(self._gaps.transpose(joined) * self._inverse_sigma)


def orthogonal(patterns: Array) -> Array:
    """Orthogonal patterns, largest first, with the same B Bᵀ as white `patterns` (K, y, x)."""
    flat = patterns.reshape(len(patterns), -1).astype(float)
    variances, mixtures = np.linalg.eigh(flat @ flat.T)
    kept = mixtures[:, variances > _NEGLIGIBLE][:, ::-1]
    return (kept.T @ flat).reshape(-1, *patterns.shape[1:]).astype(np.float32)


class WithoutPatterns(Operator):
    """(I + B Bᵀ)^(−1/2), for orthogonal patterns B (K, y, x)."""

    def __init__(self, patterns: Array) -> None:
        self.input_shape = self.output_shape = height, width = patterns.shape[1:]
        self._basis = patterns.reshape(len(patterns), height * width)
        root = np.sqrt(1 + np.einsum("kn,kn->k", self._basis, self._basis, dtype=float))
        self._factors = (1 / (root * (1 + root))).astype(np.float32)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        x = x.astype(np.float32, copy=False)
        # Not BLAS, whose sums depend on the number of threads.
        amounts = np.einsum("kn,n->k", self._basis, x.ravel()) * self._factors
        return np.asarray(x - np.einsum("k,kn->n", amounts, self._basis).reshape(x.shape))

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)


def whitening(noise: FrameNoise, octaves: Octaves) -> Operator:
    """The operator W that turns this `noise` into white noise of unit variance."""
    return WithoutPatterns(noise.patterns) @ OctaveFilter.of(noise, octaves)
