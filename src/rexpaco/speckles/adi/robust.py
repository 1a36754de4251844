"""Weights that keep ruined frames and cosmic rays out of the likelihood."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import MAD_TO_SIGMA, Array, radii
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.rotation import to_detector

_RUINED = 4.0  # times the usual variance; ordinary changes of seeing stay below it
_OUTLIER = 6.0  # σ from which a sample may be a cosmic ray
_ISOLATED = 3.0  # an outlier is this many times its neighbours in time
_ZONE_EDGES = 3.0 * 2.0 ** np.arange(9)  # FWHM; a frame can be ruined near the star and sound further out
_LEAST_ZONE = 50  # pixels; a smaller annulus gives no reliable variance


def _deviations(observation: Observation) -> tuple[Array, Array]:
    """Each sample's departure (T, y, x) from its pixel's median, in robust σ, and that σ (y, x)."""
    deviations, sigma = observation.cube.copy(), np.zeros(observation.mask.shape, np.float32)
    for y in range(len(sigma)):
        row, valid = deviations[:, y], observation.valid[:, y]
        middle = np.maximum(valid.sum(axis=0) - 1, 0)[None] // 2
        row -= np.take_along_axis(np.sort(np.where(valid, row, np.inf), axis=0), middle, 0)
        row[~valid] = 0
        sigma[y] = np.take_along_axis(np.sort(np.where(valid, abs(row), np.inf), axis=0), middle, 0)[0]
    sigma[~observation.mask] = 0
    # A median of few frames can be far too small; the neighbours know better.
    sigma = MAD_TO_SIGMA * np.maximum(sigma, ndimage.median_filter(sigma, 5))
    deviations *= np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    return deviations, sigma


def _zone_excess(deviations: Array, observation: Observation, radius: Array) -> tuple[Array, Array]:
    """The radii (Z,) of a few annuli, and each frame's variance (T, Z) in them over the median frame's."""
    zones = np.digitize(radius, _ZONE_EDGES * observation.fwhm)
    members = [observation.mask & (zones == zone) for zone in range(zones.max() + 1)]
    members = [member for member in members if member.sum() >= _LEAST_ZONE] or [observation.mask]
    # A quartile is blind to a planet or a ring, which fill little of an annulus.
    energy = np.array([[np.quantile(frame[member] ** 2, 0.75) for member in members] for frame in deviations])
    usual = np.median(energy, axis=0)
    excess = np.divide(energy, usual, out=np.ones_like(energy), where=usual > 0)
    return np.array([radius[member].mean() for member in members]), excess


def _isolated(deviations: Array, sigma: Array, observation: Observation, t: int, y: Array, x: Array) -> Array:
    """Which outliers (y, x) of frame t are absent from the nearest frames, on the detector and the sky."""
    nearby = range(max(t - 3, 0), min(t + 4, len(deviations)))
    others = sorted(nearby, key=lambda s: abs(s - t))[1:]  # the other frames, nearest first
    level = deviations[t, y, x] * sigma[y, x]
    on_detector = np.max([deviations[s, y, x] * sigma[y, x] / level for s in others[:2]], axis=0)
    (x0, y0), on_sky = observation.center, []
    for s in others[:3]:
        dx, dy = to_detector(x - x0, y - y0, observation.angles[s] - observation.angles[t])
        column, row = np.rint(dx + x0).astype(int), np.rint(dy + y0).astype(int)
        row, column = row.clip(0, sigma.shape[0] - 1), column.clip(0, sigma.shape[1] - 1)
        on_sky.append(deviations[s, row, column] * sigma[row, column] / level)
    return np.asarray(np.maximum(on_detector, np.max(on_sky, axis=0)) < 1 / _ISOLATED)


def sample_weights(observation: Observation, robust: bool = True) -> Array:
    """The weight (T, y, x), from 0 to 1, of every sample. Masked samples and cosmic rays have none.

    Where a frame's variance is e times the usual one, its weight is min(1, 4 / e)².
    """
    weights = observation.valid.astype(np.float32)
    if not robust or len(weights) < MIN_FRAMES:
        return weights
    deviations, sigma = _deviations(observation)
    radius = radii(sigma.shape, observation.center)
    zone_radii, excess = _zone_excess(deviations, observation, radius)
    for t, frame in enumerate(deviations):
        local = np.exp(np.interp(radius, zone_radii, np.log(np.maximum(excess[t], 1))))
        weights[t] *= np.minimum(_RUINED / local, 1) ** 2
        y, x = np.nonzero(frame**2 > _OUTLIER**2 * local)
        hit = _isolated(deviations, sigma, observation, t, y, x)
        weights[t, y[hit], x[hit]] = 0
    return weights


def frame_weights(weights: Array, valid: Array) -> Array:
    """The mean weight of each frame's valid samples."""
    return np.asarray(weights.sum(axis=(1, 2), dtype=np.float64) / np.maximum(valid.sum(axis=(1, 2)), 1))
