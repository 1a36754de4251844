"""Which parts of the sky the sequence sees, and where its rotation tells sky from speckles."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.rotation import sum_derotated

_BLIND = 0.5  # `diversity` below which ADI subtracts most of a point source from itself


def coverage(geometry: Geometry, pixels: Array | None = None) -> Array:
    """The share of frames in which each sky pixel falls on a used pixel, or one of `pixels`."""
    pixels = geometry.mask if pixels is None else pixels
    seen = sum_derotated(pixels, geometry.angles, geometry.center, geometry.sky_size)
    return np.minimum(seen / len(geometry.angles), 1)


def diversity(geometry: Geometry, separations: Array) -> Array:
    """The share of a point source's signal energy that the mean speckle field cannot absorb.

    It is 1 less the mean overlap of the source's images in two frames, for a Gaussian PSF.
    """
    angles = np.deg2rad(geometry.angles[:: 1 + len(geometry.angles) // 200])
    chords = 2 * np.sin((angles[:, None] - angles) / 2)
    rate = 2 * np.log(2) * (chords / geometry.fwhm) ** 2
    return np.array([1 - np.exp(-rate * separation**2).mean() for separation in separations])


def diversity_map(geometry: Geometry, radius: Array) -> Array:
    """Interpolate `diversity` at each separation in `radius`, in pixels."""
    knots = np.r_[0, np.geomspace(0.5, radius.max(), 150)]
    return np.interp(radius, knots, diversity(geometry, knots))


def blind_radius(diversities: Array) -> float:
    """Return the separation in pixels within which the mean frame absorbs most of even a point source."""
    profile = diversities[len(diversities) // 2, len(diversities) // 2 :]
    return float(np.interp(_BLIND, profile, np.arange(len(profile))))


def ring_average(values: Array, weights: Array, width: float) -> Array:
    """Σ values / Σ weights over rings about the image's centre, `width` pixels thick (Gaussian σ)."""
    radius = radii(values.shape)
    rings = np.rint(radius).astype(int).ravel()
    total, count = (
        ndimage.gaussian_filter1d(np.bincount(rings, a.ravel()), width) for a in (values, weights)
    )
    known = np.flatnonzero(count > 1e-3)
    return np.interp(radius, known, total[known] / count[known])
