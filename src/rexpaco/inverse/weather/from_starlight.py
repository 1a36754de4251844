"""Each frame's gain and shift as the star's own light shows them, by linear least squares.

With m_t the sky's light in frame t and M the mean of what it leaves, a small error in the weather leaves

    r_t − m_t − M = δc_t M − δs_t·∇M.

The patch covariances cannot weigh this fit, since they would learn these very changes as modes of the
speckles. So the noise is taken to be stationary.
"""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.data.observation import Observation
from rexpaco.inverse.weather.noisy_values import NoisyValues
from rexpaco.inverse.weather.patterns import small_changes
from rexpaco.optics.geometry import Geometry
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.stationary import StationaryNoise
from rexpaco.speckles.halo.halo_model import polar
from rexpaco.speckles.rdi.matching import masked_blur

_SECTORS, _ZONES = 4, 4  # parts of a frame in azimuth and in radius, whose scatter gives the errors
_DOMINANT = 25.0  # the sky dominates if its RMS is this many times that of M's speckles beneath it


@dataclass(frozen=True, eq=False)
class StarlightChanges:
    """What the starlight shows of the errors in one channel's present weather."""

    gain: NoisyValues  # (T,) δc, by the speckles
    halo_gain: Array  # (T,) δc by the round halo, which the seeing changes too
    shifts: NoisyValues  # (T, 2) δs, x and y in pixels
    sky_dominates: bool  # so far that M is mostly the image's errors


def _profiles(images: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Return the integer radii (R,) that the mask covers, and the radial profiles (k, R) of `images`."""
    rings = np.rint(radii(geometry.mask.shape, geometry.center)).astype(int)[geometry.mask]
    seen, count = np.unique(rings, return_counts=True)
    return seen, np.array([np.bincount(rings, image[geometry.mask])[seen] for image in images]) / count


def _halo_gain(residuals: Array, mean: Array, geometry: Geometry) -> Array:
    """Fit each frame's δc (T,) to its radial profile, with a free constant background."""
    (radius, (profile,)), (_, changes) = _profiles(mean[None], geometry), _profiles(residuals, geometry)
    profile = profile - np.average(profile, weights=radius)
    return np.asarray(changes @ (radius * profile) / (radius @ profile**2 + 1e-300))


def _speckle_patterns(mean: Array, geometry: Geometry) -> Array:
    """Return (3, y, x): M less its radial profile, −∂M/∂x and −∂M/∂y."""
    patterns = small_changes(np.where(geometry.mask, mean, masked_blur(mean, geometry.mask, 1.0)))
    # The round part of M may be a disk that the rotation leaves in place.
    radius, (profile,) = _profiles(mean[None], geometry)
    patterns[0] -= np.interp(radii(mean.shape, geometry.center), radius, profile)
    return patterns[:3]


def _parts(geometry: Geometry, information: Array, period: float) -> list[Array]:
    """Split the frame into masks (N,) with independent speckles, and equal shares of `information` (N,).

    A part takes every sector whose azimuth is the same modulo a `period`.
    """
    radius, azimuth = polar(geometry)
    order, zones = np.argsort(radius), np.empty(len(radius), int)
    zones[order] = np.cumsum(information[order], dtype=float) / (information.sum() * 1.001 + 1e-30) * _ZONES
    labels = zones * _SECTORS + (azimuth % period / period * _SECTORS).astype(int) % _SECTORS
    return [labels == label for label in np.unique(labels)]


def measure_starlight(observation: Observation, light: Array | None = None) -> StarlightChanges:
    """Fit the model above to one channel, corrected for the present weather. `light` (T, y, x) is m."""
    geometry, valid = observation.geometry, observation.valid
    rest = observation.cube if light is None else observation.cube - light
    mean = Residuals(rest, valid.astype(np.float32)).mean(rest)
    residuals = (rest - mean) * valid
    noise = StationaryNoise(residuals, geometry.mask, geometry.fwhm)
    speckles = _speckle_patterns(mean, geometry)
    white, patterns = noise.whitened(noise.clipped(residuals)), noise.whitened(speckles)
    sizes = np.sqrt(np.sum(np.square(patterns, dtype=float), axis=1)) + 1e-30
    patterns /= sizes[:, None]
    solve = np.linalg.inv(patterns @ patterns.T + np.float32(1e-5) * np.eye(3, dtype=np.float32)) @ patterns
    values = white @ solve.T
    white -= values @ patterns
    # The errors come from how far the parts of a frame disagree, and follow each frame's noise.
    # Speckles come in pairs, which errs alike on both sides of the star; a turning sky errs in opposite ways.
    level, excess = np.mean(np.square(white), axis=1, keepdims=True, dtype=float) + 1e-12, np.ones(3)
    for period in (np.pi, 2 * np.pi):
        parts = _parts(geometry, patterns[1] ** 2 + patterns[2] ** 2, period)
        scatter = np.sum([np.square(white[:, p] @ solve[:, p].T, dtype=float) for p in parts], axis=0)
        excess = np.maximum(excess, np.mean(scatter / level, axis=0))
    # M has noise of its own, which shows nothing. Alternate signs leave a mean frame of that noise alone.
    alternate = residuals[::2].sum(axis=0) - residuals[1::2].sum(axis=0)
    chance = noise.whitened(_speckle_patterns(alternate / len(residuals), geometry))
    real = np.maximum(1 - np.sum(np.square(chance, dtype=float), axis=1) / sizes**2, 0.03)
    variances = level * excess / real**2
    found = NoisyValues(values / sizes, variances / sizes**2)
    sky = np.zeros_like(mean) if light is None else light.mean(axis=0) * geometry.mask
    sky_dominates = dot(sky, sky**2) > _DOMINANT**2 * dot(abs(sky), speckles[0] ** 2)
    return StarlightChanges(found[:, 0], _halo_gain(residuals, mean, geometry), found[:, 1:3], sky_dominates)
