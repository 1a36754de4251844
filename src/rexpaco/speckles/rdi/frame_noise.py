"""Learns the noise of one frame from the frame itself, in the octaves that a disk hardly reaches."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from rexpaco._numerics.arrays import Array
from rexpaco.speckles.blur import local_mean
from rexpaco.speckles.rdi.octaves import CLIP, FINE, OCTAVES, SPECKLES, Gaps, Octaves
from rexpaco.speckles.rdi.whitening import FrameNoise, OctaveFilter, orthogonal

_OUTLIER = 5.0  # σ from which a pixel may be faulty
_ROUNDS = 3  # of fitting the patterns, and measuring the noise on what they leave
_LEVEL_WIDTH = 0.7  # FWHM over which σ is smoothed; it can fall tenfold from one Airy ring to the next


@dataclass(frozen=True, eq=False)
class Patterns:
    """Frames (K, y, x) whose amounts share a prior of σ = 1, or more if the data ask for it."""

    frames: Array
    tied: float = 0.0  # from 0 to 1: how far their finest and their smooth parts go with their speckles


def _variance(squares: Array, predictors: Array, used: Array) -> Array:
    """Fit a variance (y, x) to `squares`, as a sum of `predictors` (P, y, x) with no negative factor."""
    design, values = predictors[:, used].T.astype(float), squares[used].astype(float)
    design /= np.maximum(design.mean(axis=0), 1e-300)
    step, unit = 1 + len(values) // 20_000, values.mean() or 1.0
    values /= unit
    variance = ndimage.gaussian_filter(squares * used, 3)[used] / unit + 1e-3 * np.median(values) + 1e-12
    for _ in range(5):
        clipped = np.minimum(values / variance, CLIP**2)
        variance = design @ optimize.nnls((design / variance[:, None])[::step], clipped[::step])[0]
        variance += 1e-2 * np.median(variance) + 1e-12
    result = np.full(used.shape, np.inf)
    result[used] = variance * unit
    return result


def _amounts(gram: Array, overlap: Array, sizes: Array) -> tuple[Array, Array]:
    """The posterior mean of the patterns' amounts, whose priors' σ are `sizes`, and its covariance's root."""
    variances, mixtures = np.linalg.eigh(gram * sizes * sizes[:, None])
    root = sizes[:, None] * mixtures / np.sqrt(1 + np.maximum(variances, 0))
    return root @ (root.T @ overlap), root


def _sizes(gram: Array, overlap: Array, groups: list[Patterns]) -> Array:
    """The σ of each pattern's prior: for each group, that of highest evidence (MacKay 1992)."""
    member = np.repeat(np.arange(len(groups)), [len(group.frames) for group in groups])
    sizes = np.ones(len(member))
    for _ in range(6):
        amounts, root = _amounts(gram, overlap, sizes)
        known = np.bincount(member, 1 - (root**2).sum(axis=1) / sizes**2)
        sizes = np.sqrt(np.maximum(np.bincount(member, amounts**2) / np.maximum(known, 0.5), 1))[member]
    return sizes


def _faults(z: Array) -> Array:
    """The pixels of a residual, in σ, that are sharper than any sky or far below zero."""
    spike = abs(z - ndimage.median_filter(z, 3))
    return np.asarray(((spike > _OUTLIER) & (spike > 0.8 * abs(z))) | (z < -_OUTLIER))


class NoiseLearner:
    """Learns the noise of a `frame` (y, x), whose variance is sought as a sum of `predictors` (P, y, x).

    Until the sky is taken out of it (`sky_free`), only its finest octave is believed, which no sky reaches.
    That is too little noise, but a compact disk that was once learnt as noise would never be found.
    """

    def __init__(
        self, frame: Array, predictors: Array, used: Array, octaves: Octaves, sky_free: bool
    ) -> None:
        self._frame, self._predictors, self._used, self._octaves = frame, predictors, used, octaves
        self._gaps, self._finest = Gaps(used), FINE if sky_free else slice(1)
        detail = octaves.keep(self._gaps.fill(frame * used), self._finest)
        self._level = self._inverse_level(_variance(detail**2, predictors, used))

    def _inverse_level(self, variance: Array) -> Array:
        used, width = self._used, _LEVEL_WIDTH * self._octaves.fwhm
        logs = np.log(variance, out=np.zeros_like(variance), where=used)
        return np.asarray(used * np.exp(-0.5 * local_mean(logs, used, width)), np.float32)

    def band(self, frame: Array, octaves: slice) -> Array:
        """Keep some octaves of a frame. It is divided by its σ meanwhile, or the bright core would ring."""
        kept = self._octaves.keep(self._gaps.fill(frame * self._level), octaves)
        return np.asarray(np.divide(kept, self._level, out=np.zeros_like(kept), where=self._used))

    def measure(self, fitted: Array | float = 0.0, taken: Array | None = None) -> FrameNoise:
        """The noise of the frame less `fitted`, plus `taken`: a draw of the noise that the fit absorbed."""
        left = self._frame - fitted
        detail, others = self.band(left, self._finest), [] if taken is None else [taken]
        variance = _variance(detail**2 + sum(a**2 for a in others), self._predictors, self._used)
        inverse_sigma = self._inverse_level(variance)
        if others:
            inverse_sigma[_faults(detail / np.sqrt(variance))] = 0
        good = inverse_sigma > 0
        fine_gain = np.divide(variance**-0.5, inverse_sigma, out=np.zeros_like(inverse_sigma), where=good)
        parts = (self._octaves.split(Gaps(good).fill(a * inverse_sigma))[FINE] for a in (left, *others))
        power = self._octaves.ring_power(np.sum([part**2 for part in parts], axis=0) * fine_gain**2, good)
        if self._finest != FINE:
            power[1:] = power[0]
        # Smooth starlight beyond this is the envelope's business.
        power = power[np.minimum(np.arange(OCTAVES), len(power) - 1)]
        return FrameNoise(inverse_sigma, fine_gain, power, np.zeros((0, *good.shape), np.float32))

    def fit(self, groups: list[Patterns]) -> tuple[FrameNoise, Array]:
        """Fit the patterns to the frame's speckles. Returns the noise, which includes them, and the fit."""
        patterns = [frame for group in groups for frame in group.frames]
        tied = np.repeat([group.tied for group in groups], [len(group.frames) for group in groups])
        basis = np.array([self.band(pattern, SPECKLES) for pattern in patterns])
        full = basis.astype(float)  # what is subtracted: the speckles, and the other octaves as far as tied
        for k in np.flatnonzero(tied):
            full[k] += np.float32(tied[k]) * (patterns[k] * self._used - full[k])
        speckles, random, noise = self.band(self._frame, SPECKLES), np.random.default_rng(0), self.measure()
        for round_ in range(1, _ROUNDS + 1):
            even = OctaveFilter.of(noise, self._octaves)
            white = np.array([even.forward(pattern).ravel() for pattern in basis], float)
            gram, overlap = white @ white.T, white @ even.forward(speckles).ravel()
            sizes = _sizes(gram, overlap, groups)
            amounts, root = _amounts(gram, overlap, sizes)
            draw = root @ random.standard_normal(len(root))
            fitted = np.tensordot(amounts.astype(np.float32), full, 1)
            taken = np.tensordot(draw.astype(np.float32), basis, 1)
            noise = self.measure(fitted, taken) if round_ < _ROUNDS else noise
        for k in np.flatnonzero(tied):
            white[k] = even.forward(full[k]).ravel()
        return replace(noise, patterns=orthogonal((white * sizes[:, None]).reshape(basis.shape))), fitted
