"""Each frame's changes as the sky shows them, and their cost under the speckles' own likelihood.

With m_t the light of the present image in frame t, the frames are modelled as

    (1 + δk_t) A_t x − δu_t·∇m_t + ½ δw_t ∇²m_t,

with a gain δk, a shift δu and a widening δw. A shift that is the same in all frames is an error in the centre
of rotation, and one that is fixed on the sky would only move the image.
"""

import itertools
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, ndimage

from rexpaco._numerics.arrays import Array, dot
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.weather.noisy_values import NoisyValues
from rexpaco.inverse.weather.patterns import rigid_shifts, small_changes

LEAST_SKY = 1.0  # peak `scaled_flux` below which the sky can show nothing of the weather
_SCALE_PROBE = 0.01  # share of the image by which it is changed to measure the cost's curvature
_PROBE = 0.01  # share of the noise by which the frames are changed, likewise
# The four entries of these arrays are the gain, the shifts in x and y (FWHM), and the widening (FWHM²).
_STEP = np.array([0.3, 0.15, 0.15, 0.1])  # σ of the prior on one round's change, in each frame
_COMMON_STEP = np.array([1.0, 0.4, 0.4, 0.1])  # the same for the change that all frames share
# True errors over those of the curvature. The two tilings count each sample twice, and the covariances and
# the image are fitted to the same samples. A widening is also confused with the speckles' own.
_ERRORS = np.array([2.5, 2.5, 2.5, 3.5])
# An image holds some speckles, and they change. This over its peak `scaled_flux` is the error that they add.
_SPECKLES_IN_IMAGE = np.array([0.3, 0.1, 0.1, 0.1])
_WIDENS = 2.0  # RMS of the widenings' slopes, in σ, from which they are fitted
_SMOOTHEST = 0.03  # FWHM²; a sky that measures them less well than this is too smooth to feel them


@dataclass(frozen=True, eq=False)
class SkyChanges:
    """What the sky shows of the errors in one band's present weather. Lengths are in its pixels."""

    gain: NoisyValues  # (T,) δk, less its mean
    shifts: NoisyValues  # (T, 2) δu
    widening: NoisyValues  # (T,) δw
    centre_variance: Array  # (2,) of the centre's error, which the `shifts` hold


class Term(Protocol):
    """A block's cost as a function of the image and of unknowns (B, T + 1, 4), for B bands of T frames.

    The last axis is δk, δu in x and y, and δw. The last of the T + 1 rows is common to all frames.
    """

    step: Array  # the σ of the unknowns' prior; 0 keeps an unknown fixed
    curvature: Array  # the diagonal of the cost's Hessian in them

    def cost(self, image: Array, unknowns: Array) -> tuple[float, Array, Array]:
        """Return the cost, its gradient in the image, and its gradient in the unknowns."""


class FluxScale:
    """The `Term` of a block whose only unknown is one gain for all frames, which is fitted if `free`."""

    def __init__(self, block: Block, image: Array, free: bool) -> None:
        self._term = block.data_term(block.likelihood(image))
        self.step, self.curvature = np.zeros((2, 1, 1, 4))
        self.step[..., 0] = _COMMON_STEP[0] * free
        rise = dot(self._term(image)[1] - self._term((1 - _SCALE_PROBE) * image)[1], image)
        self.curvature[..., 0] = abs(rise) / _SCALE_PROBE

    def cost(self, image: Array, unknowns: Array) -> tuple[float, Array, Array]:
        gain, slope = 1 + unknowns[0, 0, 0], np.zeros_like(unknowns)
        value, gradient = self._term(gain * image)
        slope[..., 0] = dot(gradient, image)
        return value, gain * gradient, slope


class FrameChanges:
    """The `Term` of a sequence, with the model above. `raw` is the `block` with its halo left in.

    `sky` is the part of the `image` that is surely no speckles. The four flags of `free` say which kinds of
    unknown are fitted.
    """

    def __init__(self, raw: AdiBlock, block: AdiBlock, image: Array, sky: Array, free: Array) -> None:
        self._operator, self._block, self._likelihood = raw.operator, block, block.likelihood(image)
        angles, bands = raw.band_angles, len(raw.band_factors)
        self._patterns = small_changes(raw.operator.forward(sky)[: bands * len(angles)])
        self._patterns = self._patterns.reshape(4, bands * len(angles), -1)
        rigid = rigid_shifts(angles).reshape(-1, 4)
        self._rigid = linalg.orth(rigid, 1e-6)
        # The centre moves with that shift of the image which hides it best, or the solver would crawl.
        self._centre = rigid[:, :2] - rigid[:, 2:] @ np.linalg.lstsq(rigid[:, 2:], rigid[:, :2])[0]
        steps = np.vstack([np.tile(_STEP, (len(angles), 1)), _COMMON_STEP])
        self._units = block.geometry.fwhm ** np.array([0, 1, 1, 2])
        self.step = np.tile(steps * free * self._units, (bands, 1, 1))
        self.step[:, -1, 0] = _COMMON_STEP[0]
        self._measure_curvature(image)

    def _own(self, changes: Array) -> Array:
        """Remove from `changes` (B, T, 4) what all frames share. This projection is its own transpose."""
        own = changes - changes.mean(axis=1, keepdims=True)
        shifts = changes[..., 1:3].reshape(len(own), -1)
        own[..., 1:3] = (shifts - shifts @ self._rigid @ self._rigid.T).reshape(len(own), -1, 2)
        return np.asarray(own)

    def in_each_frame(self, unknowns: Array) -> Array:
        """Return each frame's whole change (B, T, 4): its own, plus the one that all frames share."""
        changes = self._own(unknowns[:, :-1])
        changes[..., ::3] += unknowns[:, -1:, ::3]
        changes[..., 1:3] += (unknowns[:, -1, 1:3] @ self._centre.T).reshape(len(changes), -1, 2)
        return changes

    def _cost_of_light(self, light: Array, unknowns: Array) -> tuple[float, Array, Array]:
        """Compute `cost` from `light` = A x, which is overwritten. The first gradient is in the `light`."""
        changes, patterns = self.in_each_frame(unknowns).reshape(-1, 4).astype(np.float32), self._patterns
        rows = light[: len(changes)].reshape(patterns.shape[1:])
        patterns[0] = rows
        rows += np.einsum("tk,ktn->tn", changes, patterns)
        value, gradient = self._likelihood(self._block.as_frames(light))
        if self._block.halo_filter:
            gradient = self._block.halo_filter.adjoint_overwriting(gradient)
        rows, slope = gradient[: len(changes)].reshape(rows.shape), np.zeros_like(unknowns)
        each = np.einsum("tn,ktn->tk", rows, patterns).astype(float).reshape(len(slope), -1, 4)
        rows *= 1 + changes[:, :1]
        slope[:, :-1], slope[:, -1] = self._own(each), each.sum(axis=1)
        slope[:, -1, 1:3] = each[..., 1:3].reshape(len(each), -1) @ self._centre
        return value, gradient, slope

    def cost(self, image: Array, unknowns: Array) -> tuple[float, Array, Array]:
        value, gradient, slope = self._cost_of_light(self._operator.forward(image), unknowns)
        return value, self._operator.adjoint_overwriting(gradient), slope

    def _measure_curvature(self, image: Array) -> None:
        """Set `curvature` to that of least squares, scaled for each kind of unknown by finite differences."""
        light, shape = self._operator.forward(image), self.step.shape
        inverse_sigma = self._block.speckles.residuals.measure(self._block.as_frames(light.copy()))[1]
        energy = np.array([np.square(p * inverse_sigma).sum(axis=1, dtype=float) for p in self._patterns])
        energy = energy.T.reshape(shape[0], -1, 4) + 1e-12
        shares = np.array([1, *[np.mean(self._centre**2) + 1e-9] * 2, 1])
        self.curvature = np.concatenate([energy, shares * energy.sum(axis=1, keepdims=True)], axis=1)
        # The probe changes slowly, as weather does. Speckles hide a slow change better than a quick one.
        probes = ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal(shape), 1, axis=1)
        probes = probes * _PROBE * np.sqrt(inverse_sigma.size / self.curvature)
        probes = np.clip(probes, -self.step, self.step)
        self._first_slope = self._cost_of_light(light.copy(), np.zeros(shape))[2]
        for frames, kind in itertools.product(np.s_[:-1, -1:], np.s_[:1, 1:3, 3:]):
            probe = np.zeros(shape)
            probe[:, frames, kind] = probes[:, frames, kind]
            if probe.any():
                rise = dot(self._cost_of_light(light.copy(), probe)[2] - self._first_slope, probe)
                self.curvature[:, frames, kind] *= max(abs(rise) / dot(probe * self.curvature, probe), 0.1)

    @property
    def calls_for_widening(self) -> bool:
        """Whether the data ask for a widening. One that is not there would only spoil the gains."""
        curvature = self.curvature[:, :-1, 3]
        error = _ERRORS[3] / np.sqrt(np.median(curvature)) / self._units[3]
        slopes = np.mean(self._first_slope[:, :-1, 3] ** 2 / curvature)
        return bool(self.step[..., 3].any() and slopes >= _WIDENS**2 and error <= _SMOOTHEST)

    def changes(self, unknowns: Array, scaled_flux: float) -> list[SkyChanges]:
        """Return each band's changes with their errors, for an image of this peak `scaled_flux`."""
        variances = _ERRORS**2 / self.curvature
        variances[:, :-1] += (_SPECKLES_IN_IMAGE * self._units / scaled_flux) ** 2
        values = self.in_each_frame(unknowns)
        values[..., 0] -= unknowns[:, -1:, 0]
        found = NoisyValues(values, variances[:, :-1])
        return [
            SkyChanges(found[b, :, 0], found[b, :, 1:3], found[b, :, 3], variances[b, -1, 1:3])
            for b in range(len(values))
        ]


def scale_changes(term: Term, unknowns: Array) -> NoisyValues:
    """Return the gain δk (B,) that all frames of each band share, with its error."""
    return NoisyValues(unknowns[:, -1, 0], _ERRORS[0] ** 2 / np.maximum(term.curvature[:, -1, 0], 1e-12))
