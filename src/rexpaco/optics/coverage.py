"""Which parts of the sky the sequence sees, and where its rotation tells sky from speckles."""

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array, radii
from rexpaco.observation import Observation
from rexpaco.optics.rotation import sum_derotated

_BLIND = 0.5


def coverage(observation: Observation, pixels: Array | None = None) -> Array:
    """The share of frames in which each sky pixel falls on a used pixel, or one of `pixels`."""
    pixels = observation.mask if pixels is None else pixels
    seen = sum_derotated(pixels, observation.angles, observation.center, observation.sky_size)
    return np.minimum(seen / len(observation.angles), 1)


def diversity(observation: Observation, separations: Array) -> Array:
    """The share of a point source's signal energy that the mean speckle field cannot absorb.

    It is 1 less the mean overlap of the source's images in two frames, for a Gaussian PSF.
    """
    angles = np.deg2rad(observation.angles[:: 1 + len(observation.angles) // 200])
    chords = 2 * np.sin((angles[:, None] - angles) / 2)
    rate = 2 * np.log(2) * (chords / observation.fwhm) ** 2
    return np.array([1 - np.exp(-rate * separation**2).mean() for separation in separations])


def diversity_map(observation: Observation) -> Array:
    """`diversity` at each sky pixel."""
    radius = radii((observation.sky_size,) * 2)
    knots = np.r_[0, np.geomspace(0.5, radius.max(), 150)]
    return np.interp(radius, knots, diversity(observation, knots))


def blind_radius(observation: Observation) -> float:
    """Pixels from the star within which the mean absorbs most of even a point source."""
    knots = np.geomspace(0.5, observation.sky_size / 2, 150)
    return float(np.interp(_BLIND, diversity(observation, knots), knots))


def ring_average(values: Array, weights: Array, width: float) -> Array:
    """Σ values / Σ weights over rings about the image's centre, `width` pixels thick (Gaussian σ)."""
    radius = radii(values.shape)
    rings = np.rint(radius).astype(int).ravel()
    total, count = (
        ndimage.gaussian_filter1d(np.bincount(rings, a.ravel()), width) for a in (values, weights)
    )
    known = np.flatnonzero(count > 1e-3)
    return np.interp(radius, known, total[known] / count[known])
