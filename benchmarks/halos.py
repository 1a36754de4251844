"""Wind-driven halos of many shapes, strengths and tempers, to lay over any star's frames."""

import numpy as np
from scipy import ndimage

from rexpaco import Observation
from rexpaco._numerics.arrays import Array

KINDS = ("butterfly", "narrow", "ellipse", "one-sided", "two layers")


def wander(rng: np.random.Generator, count: int, memory: float) -> Array:
    """Unit variance, and a correlation of `memory` from one frame to the next."""
    values = rng.standard_normal(count)
    for t in range(1, count):
        values[t] = memory * values[t - 1] + np.sqrt(1 - memory**2) * values[t]
    return values


def _shape(kind: str, radius: Array, azimuth: Array, reach: float, skew: float) -> Array:
    """`radius` and `reach` are in FWHM; `azimuth` counts from the wind."""
    along, across = radius * np.cos(azimuth), radius * np.sin(azimuth)
    if kind == "ellipse":
        return (1 + (along / (0.6 * reach)) ** 2 + (across / (0.3 * reach)) ** 2) ** -1.5
    if kind == "one-sided":
        return np.exp(1.5 * (np.cos(azimuth) - 1) - radius / (0.5 * reach)) * np.tanh(radius / 1.5)
    lobes = np.cos(azimuth) ** (6 if kind == "narrow" else 2) * (1 + skew * np.cos(azimuth))
    return lobes * np.tanh(radius / 2) ** 2 * np.exp(-((radius / reach) ** 2)) / (1 + radius / 3)


def add_wind(star: Observation, kind: str, strength: float, seed: int) -> Observation:
    """`strength` is the halo's peak at 4 FWHM over the speckles' frame-to-frame RMS there."""
    rng, count = np.random.default_rng(seed), len(star.cube)
    y, x = np.indices(star.mask.shape) - np.array(star.center)[::-1, None, None]
    radius, azimuth = np.hypot(x, y) / star.fwhm, np.arctan2(y, x)
    ring, halo = abs(radius - 4) < 0.5, np.zeros(star.cube.shape)
    for _ in range(1 + (kind == "two layers")):
        memory, reach, skew = rng.uniform(0.5, 0.9), rng.uniform(6, 14), rng.uniform(0, 0.5)
        gusts = np.exp(rng.uniform(0.2, 0.45) * wander(rng, count, memory))
        # On the detector it follows 70 to 100 % of the sky's rotation, and veers by a few degrees.
        bearings = rng.uniform(0, 360) - rng.uniform(0.7, 1) * star.angles
        bearings += rng.uniform(1, 6) * wander(rng, count, memory)
        reaches = reach * np.exp(0.05 * wander(rng, count, memory))
        for t in range(count):
            halo[t] += gusts[t] * _shape(kind, radius, azimuth - np.deg2rad(bearings[t]), reaches[t], skew)
    halo = ndimage.gaussian_filter(halo, (0, 1, 1))
    speckles = np.median(np.diff(star.cube, axis=0)[:, ring].std(axis=0)) / np.sqrt(2)
    return star.with_cube(star.cube + halo * strength * speckles / halo.mean(axis=0)[ring].max())
