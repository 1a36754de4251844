"""The star's place, from the point symmetry of its speckles."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, parabola_vertex, radii
from rexpaco.data.observation import Observation
from rexpaco.inverse.weather.noisy_values import NoisyValues
from rexpaco.inverse.weather.weather_model import Weather, registered
from rexpaco.optics.geometry import Geometry

SYMMETRIC = 0.75  # least correlation of the star's pattern with itself turned by 180°
_PATTERN_RADIUS = 8.0  # FWHM from the star, within which the symmetry is measured
_SYMMETRY_ERROR = 0.2  # pixels; aberrations of phase and amplitude together make speckles lopsided


def _compressed(mean: Array, mask: Array) -> Array:
    """Return the mean frame on an arcsinh scale, so that the whole halo counts and not its core alone."""
    low, middle = np.quantile(mean[mask], [0.05, 0.5])
    return np.arcsinh((mean - low) / max(middle - low, 1e-6 * np.ptp(mean), 1e-300))


def _flip_correlation(first: Array, second: Array) -> Array:
    shape = (2 * first.shape[0], 2 * first.shape[1])
    return np.fft.irfft2(np.fft.rfft2(first, shape) * np.fft.rfft2(second, shape), shape)


def centre_of_symmetry(mean: Array, geometry: Geometry) -> tuple[tuple[float, float], float]:
    """Return the x, y about which a `mean` frame is most symmetric, and the correlation there (up to 1)."""
    pattern, mask, fwhm = _compressed(mean.astype(float), geometry.mask), geometry.mask * 1.0, geometry.fwhm

    def smooth(width: float) -> Array:
        total, count = (ndimage.gaussian_filter(values, width) for values in (pattern * mask, mask))
        return total / np.maximum(count, 1e-6)

    halo = smooth(2 * fwhm) * mask
    row, column = np.unravel_index(halo.argmax(), halo.shape)
    window = mask * (radii(mask.shape, (float(column), float(row))) < _PATTERN_RADIUS * fwhm)
    detail = (smooth(0.2 * fwhm) - smooth(1.5 * fwhm)) * window
    energy = _flip_correlation(detail**2, window)
    symmetry = np.where(
        energy > 0.5 * energy.max(), _flip_correlation(detail, detail) / np.maximum(energy, 1e-300), -1
    )
    y, x = np.unravel_index(symmetry.argmax(), symmetry.shape)
    near = np.pad(symmetry, 1, mode="edge")[y : y + 3, x : x + 3]
    dx, dy = parabola_vertex(*near[1]), parabola_vertex(*near[:, 1])
    return (float(x + dx) / 2, float(y + dy) / 2), float(symmetry[y, x])


def turns_with_the_sky(offset: Array, night: Observation, jumps: Array) -> bool:
    """Test whether the centre of symmetry, at `offset` (2,) pixels, moves as a bright companion would.

    It compares the first and last thirds of the rotation, with the frames moved back by `jumps` (T, 2).
    """
    ends = np.array_split(np.argsort(np.unwrap(night.geometry.angles, period=360)), 3)[::2]
    turns = [np.mean(np.exp(-1j * np.deg2rad(night.geometry.angles[times]))) for times in ends]
    expected = complex(*offset) * (turns[1] - turns[0]) / np.mean(turns)
    if abs(expected) < 3 * _SYMMETRY_ERROR:
        return False
    steady = registered(night, replace(Weather.steady(night), shifts=jumps))
    means = (steady.cube[times].mean(axis=0) for times in ends)
    first, last = (complex(*centre_of_symmetry(mean, steady.geometry)[0]) for mean in means)
    return bool(abs(last - first - expected) < abs(last - first))


def offset_by_symmetry(mean: Array, starlight: Array, geometry: Geometry) -> NoisyValues:
    """Return the offset (2,) in pixels from the geometry's centre to the speckles' centre of symmetry.

    `mean` (y, x) is the mean frame, and `starlight` the same without the image's light. The two must agree,
    or the symmetry may be that of a bright disk.
    """
    (first, one), (second, other) = (centre_of_symmetry(frame, geometry) for frame in (mean, starlight))
    if min(one, other) < SYMMETRIC or math.dist(first, second) > _SYMMETRY_ERROR:
        return NoisyValues.unknown(2)
    return NoisyValues(np.subtract(second, geometry.center), np.full(2, _SYMMETRY_ERROR**2))
