"""The disk's light beneath a point source, from the disk around it.

The frames cannot tell a point from a clump of the disk at the same place, and the penalties would give the
point all that lies beneath it. So the disk is carried across the source by kriging. Its square root is a
Gaussian process in coordinates that follow a ridge,

    s = d · t,    u = d · n − κ s² / 2,    k(r) = (1 + √3 r) exp(−√3 r),    r² = (Δs / ℓ_s)² + (Δu / ℓ_u)²,

where d is the offset from the source, and t and n lie along and across the ridge. Its direction, curvature κ
and lengths ℓ are the likeliest for the pixels around the source. The process's variance says how far the
disk may depart from that, which is an error of the source.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.optics.points import Source

# FWHM from a point, within which an image cannot be trusted: one that holds the point, and one without it.
WIDE, NARROW = 1.3, 0.75
_AROUND = 1.3  # FWHM beyond the hole, whose pixels are used
_MOST_PIXELS = 150
_GRAIN = 0.003  # of the process's variance, in each pixel alone
_BOUNDS = [(-np.inf, np.inf), (-1.0, 1.0), (np.log(0.3), np.log(30)), (np.log(0.3), np.log(5))]


@dataclass(frozen=True, eq=False)
class Beneath:
    """The disk's light at one source, expressed as the point source that would give the same signal."""

    flux: float  # contrast
    excess: float  # contrast that the image has there beyond that
    covariance: Array  # (3, 3): of the flux times its x and y in pixels, and of the flux

    @property
    def error(self) -> float:
        """1σ, of the flux."""
        return float(np.sqrt(self.covariance[2, 2]))


def _kernel(offsets: Array, shape: Array) -> Array:
    """(n, n), for complex `offsets` (n,) in FWHM. `shape` is the ridge's angle, κ, ln ℓ_s and ln ℓ_u."""
    turned = offsets * np.exp(-1j * shape[0])
    along, across = turned.real, turned.imag - shape[1] * turned.real**2 / 2
    scaled = np.sqrt(3) * (along / np.exp(shape[2]) + 1j * across / np.exp(shape[3]))
    r = abs(scaled[:, None] - scaled)
    return np.asarray((1 + r) * np.exp(-r) + _GRAIN * np.eye(len(r)))


def _likeliest_shape(offsets: Array, values: Array) -> Array:
    def cost(shape: Array) -> float:
        root = linalg.cholesky(_kernel(offsets, shape), lower=True, check_finite=False)
        white = linalg.solve_triangular(root, values, lower=True, check_finite=False)
        return float(np.log(root.diagonal()).sum() + len(values) / 2 * np.log(white @ white))

    starts = [np.array([a, k, 1.3, 0]) for a in np.arange(12) * np.pi / 12 for k in (-0.3, 0.0, 0.3)]
    start = min(starts, key=cost)
    steps = start + np.vstack([np.zeros(4), np.diag([0.15, 0.15, 0.5, 0.5])])
    options = {"initial_simplex": steps, "maxfev": 60}
    return np.asarray(optimize.minimize(cost, start, method="Nelder-Mead", bounds=_BOUNDS, options=options).x)


def _krige(values: Array, around: Array, inside: Array) -> tuple[Array, Array]:
    """The mean (m,) and covariance (m, m) of the light at `inside`, from its `values` (n,) at `around`."""
    if not values.any():
        return np.zeros(len(inside)), np.zeros((len(inside),) * 2)
    roots, n = np.sqrt(values.astype(float)), len(values)
    kernel = _kernel(np.r_[around, inside], _likeliest_shape(around, roots))
    solved = linalg.solve(kernel[:n, :n], np.column_stack([roots, kernel[:n, n:]]), assume_a="pos")
    mean = np.maximum(roots @ solved[:, 1:], 0)
    spread = (kernel[n:, n:] - kernel[n:, :n] @ solved[:, 1:]) * (roots @ solved[:, 0] / n)
    return mean**2, 4 * np.outer(mean, mean) * spread + 2 * spread**2


def falls_to(image: Array, place: Source, fwhm: float) -> float:
    """The brightest light a FWHM from `place`, over that at it, in the `image` (size, size) slightly blurred.

    It is near 0 for a point, and near 1 on a ridge, even one that turns back or ends there. Kriging falls
    short at such places, by more than its error.
    """
    smooth, half = ndimage.gaussian_filter(image, fwhm / 4), len(image) // 2
    away = radii(image.shape, (half + place.x, half + place.y))
    around, peak = (smooth[where].max(initial=0) for where in (abs(away - fwhm) < 0.5, away < 1))
    return float(around / peak) if peak > 0 else np.inf


def carry_across(
    image: Array, seen: Array, places: Sequence[Source], fwhm: float, hole: float
) -> tuple[Array, list[Beneath]]:
    """A disk (size, size) with the pixels within `hole` FWHM of each place interpolated, and what lies there.

    Only the pixels that are `seen`, and in no hole, are used.
    """
    y, x = np.indices(image.shape) - len(image) // 2
    each: list[Array] = [np.asarray((x - place.x + 1j * (y - place.y)) / fwhm) for place in places]
    known = seen & np.all([abs(offsets) > hole for offsets in each], axis=0)
    carried, found = image.copy(), []
    for offsets in each:
        inside, around = abs(offsets) <= hole, np.flatnonzero(known & (abs(offsets) <= hole + _AROUND))
        around = np.random.default_rng(0).permutation(around)[:_MOST_PIXELS]
        d = offsets[inside]
        light, covariance = _krige(image.flat[around], offsets.flat[around], d)
        carried[inside] = light
        # Light at d passes for a point as far as their images overlap, and draws it by d times as much.
        overlap: Array = np.power(0.25, abs(d) ** 2)
        weights = np.array([d.real * fwhm, d.imag * fwhm, np.ones(len(d))]) * overlap
        flux, total = (dot(overlap, part) for part in (light, image[inside]))
        found.append(Beneath(flux, total - flux, weights @ covariance @ weights.T))
    return carried, found
