"""The penalties at μ = (1, 1) in data units. docs/method.md explains the constants."""

import numpy as np
from scipy.ndimage import gaussian_filter

from rexpaco.arrays import Array
from rexpaco.inverse.penalties import Penalty, isotropic_metric
from rexpaco.inverse.scales import Scales

PLAIN_SMOOTH, PLAIN_SPARSE = 2.0, 0.14
ADAPTIVE_SMOOTH, ADAPTIVE_SPARSE = 12.5, 0.5
_ADAPTIVE_EPSILON = 0.4
_SMOOTH_KNEE, _SPARSE_KNEE = 0.2, 0.14  # significance at which a weight has fallen by half
_SPARSE_FLOOR = 0.03
_BRIGHT = 0.6  # significance above which the penalties grow as a logarithm
_LEVEL_WIDTH, _SLOPE_WIDTH, _DIRECTION_WIDTH = 0.5, 0.2, 0.85  # FWHM
_FAINTEST_SLOPE = 0.025  # below it no direction is favoured
_ANISOTROPY = 4.2  # log of the metric's largest eigenvalue
# Powers of the local sensitivity; that of the level distrusts the noisy centre a little more.
_LEVEL_POWER, _RIDGE_POWER = 1.2, 0.75


def plain_penalty(scales: Scales, uniform: bool = False) -> Penalty:
    """Isotropic, and weighted by the local sensitivity unless `uniform`, as in the paper."""
    weight = (np.ones_like(scales.relative) if uniform else scales.relative) / scales.unit
    return Penalty(PLAIN_SMOOTH * weight, PLAIN_SPARSE * weight, scales.unit, isotropic_metric(len(weight)))


def _level(scales: Scales, guide: Array, fwhm: float) -> Array:
    """The guide's local brightness, in units of its noise."""
    return gaussian_filter(guide, _LEVEL_WIDTH * fwhm) * scales.relative**_LEVEL_POWER / scales.unit


def _relief(level: Array) -> Array:
    """The likelihood grows as a misfit's logarithm, so a linear penalty would erase a bright source."""
    return 1 / np.hypot(1, level / _BRIGHT)


def starting_penalty(scales: Scales, guide: Array, fwhm: float) -> Penalty:
    """The plain penalty, relieved where `guide` is far above the noise."""
    relief = _relief(_level(scales, guide, fwhm))
    return plain_penalty(scales).scaled(relief, relief)


def _ridge_metric(significance: Array, fwhm: float) -> Array:
    """Stiff along the image's contours and soft across them, with determinant 1."""
    dy, dx = np.gradient(gaussian_filter(significance, _SLOPE_WIDTH * fwhm))
    xx, xy, yy = (gaussian_filter(v, _DIRECTION_WIDTH * fwhm) for v in (dx * dx, dx * dy, dy * dy))
    energy = xx + yy + _FAINTEST_SLOPE**2
    cos, sin = (xx - yy) / energy, 2 * xy / energy
    coherence = np.hypot(cos, sin) + 1e-12
    even, odd = np.cosh(_ANISOTROPY * coherence), np.sinh(_ANISOTROPY * coherence) / coherence
    return np.array([even - odd * cos, -odd * sin, even + odd * cos])


def adaptive_penalty(scales: Scales, guide: Array, fwhm: float) -> Penalty:
    """Weaker where `guide` is significant, and smoothing along its ridges."""
    level = _level(scales, guide, fwhm)
    smooth = ADAPTIVE_SMOOTH * scales.relative / (1 + level / _SMOOTH_KNEE)
    sparse = (
        ADAPTIVE_SPARSE
        * scales.relative
        * (_SPARSE_FLOOR * _relief(level) + 1 / (1 + (level / _SPARSE_KNEE) ** 2))
    )
    metric = _ridge_metric(guide * scales.relative**_RIDGE_POWER / scales.unit, fwhm)
    return Penalty(smooth / scales.unit, sparse / scales.unit, _ADAPTIVE_EPSILON * scales.unit, metric)
