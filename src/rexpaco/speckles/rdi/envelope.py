"""How much smooth starlight a frame holds beyond the references': the lower envelope of what they leave.

A smooth disk and a brighter halo look alike. But sky is never negative and seldom fills the field, so
each place is either empty, and then tells of the starlight, or holds sky and tells nothing. Where all
places hold sky, the references are believed. Fitting the halo with the image would not do: the penalties
act on every pixel, and would outweigh what is known of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from rexpaco._numerics.arrays import Array

BLUR = 0.7  # FWHM; the Gaussian σ at which the frame is looked at
_PLACE = 2.5  # FWHM between places whose noises are independent
_UNLIKELY, _BESIDE = 2.0, 1.5  # σ above what starlight can give, and FWHM around it, that count as sky
_SKY = 10.0  # σ; brighter sky is ever rarer
_STEPS = 25  # of reweighted least squares


@dataclass(frozen=True, eq=False)
class Envelope:
    """The smooth starlight (y, x), and patterns (K, y, x) whose amounts in it have a posterior σ of 1."""

    light: Array
    posterior_modes: Array


def _weights(z: Array) -> Array:
    """For residuals in σ: the chance that a place is empty, times its weight under Student's t₄."""
    empty = np.log(3 / 8) - 2.5 * np.log1p(z**2 / 4)
    sky = special.log_ndtr(z - 1) - np.log(_SKY + np.maximum(z, 0))
    return np.asarray(special.expit(empty - sky) * 5 / (4 + z**2))


def find_envelope(frame: Array, sigma: Array, patterns: Array, fwhm: float) -> Envelope:
    """Fit smooth `patterns` (K, y, x) to the places of a `frame` (y, x) that seem to hold no sky.

    Their amounts have a prior of σ = 1, and the first is the background. `sigma` (y, x) is the frame's noise
    after a blur of BLUR, and is infinite where masked.
    """
    used, step = np.isfinite(sigma), max(int(fwhm), 1)
    count = ndimage.gaussian_filter(used * 1.0, BLUR * fwhm)[::step, ::step]
    places = used[::step, ::step] & (count > 0.5)

    def look(image: Array) -> Array:
        blurred = ndimage.gaussian_filter(image * used, BLUR * fwhm)[::step, ::step]
        return np.asarray(blurred[places] / (count[places] * sigma[::step, ::step][places]))

    values, design = look(frame), np.array([look(pattern) for pattern in patterns])
    unlikely = np.zeros(places.shape, bool)
    unlikely[places] = values > _UNLIKELY * np.sqrt(1 + (design[1:] ** 2).sum(axis=0))
    beside = ndimage.distance_transform_edt(~unlikely) * step <= _BESIDE * fwhm
    clear = ~(beside[places] & unlikely.any())
    weights, z = np.ones_like(values), values
    for _ in range(_STEPS):
        # Even under sky, the starlight cannot exceed the frame.
        weights = weights * (step / (_PLACE * fwhm)) ** 2 * (clear | (z < 0))
        precision = (design * weights) @ design.T + np.eye(len(design))
        amounts = np.linalg.solve(precision, design @ (weights * values))
        z = values - amounts @ design
        weights = _weights(z)
    # The outer field set the background. Even if no place is surely empty, it is known as well as one is.
    precision[0, 0] += np.median(design[0] ** 2) if places.any() else 0
    root = np.linalg.inv(np.linalg.cholesky(precision)).astype(np.float32)
    return Envelope(np.tensordot(amounts.astype(np.float32), patterns, 1), np.tensordot(root, patterns, 1))
