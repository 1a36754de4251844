"""The image of an optically thin ring, and its exact derivatives.

The density is √(2 / (u^(−2 α_in) + u^(−2 α_out))) exp(−(z / (h r))²), with u = r / R (Augereau et al.
1999). Each grain sends p(φ) / d², with p a Henyey-Greenstein function of the scattering angle.

The integral is a sum over a fixed lattice of grains in (log u, azimuth, z / h r), each spread over nine
pixels. Unlike lines of sight, that needs no more work for a thin or an edge-on ring. On four pixels the
derivatives would be grainy, and their grain would pass for information.
"""

import math
from dataclasses import astuple, dataclass, fields
from functools import lru_cache
from numbers import Integral

import numpy as np
from scipy import ndimage, special

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.errors import InputError

_GRAINS_IN_A_PIXEL, _FINEST = 6, 16  # the usual density of grains, and the most by which it is multiplied
_STEEPEST = 100  # slope; the density's powers overflow not far beyond
_LOG_U = (-3.0, 2.5)  # the grains lie from 0.05 R to 12 R
_MIDDLE, _CORE = 0.25, 0.45  # of the Cauchy law that spaces the grains in log u
_GENERATOR = (1, 665923, 174213)  # of a rank-1 lattice that is even for any power of two
_SOFTENING = 0.25  # pixels²; keeps 1 / d² finite where an offset ring's dust passes the star
_SHAPES = 11  # parameters, the contrast aside
_PIECES = 2  # parts of the lattice for the threads; fixed, so that the sum does not depend on the cores


@dataclass(frozen=True)
class Ring:
    """An optically thin ring of dust in scattered light, with the density of Augereau et al. (1999).

    Attributes
    ----------
    radius_px, alpha_in, alpha_out, aspect : float
        R in pixels, α_in, α_out and h of the density √(2 / (u^(−2 α_in) + u^(−2 α_out))) exp(−(z / h r)²),
        where u = r / R.
    inclination_deg, pa_deg : float
        The inclination, 0 if face-on, and the major axis, east of north. The near side is at `pa_deg` − 90°.
    g, g2, weight2 : float
        The phase function is (1 − weight2) HG(g) + weight2 HG(g2), where HG is Henyey and Greenstein's.
    offset_major_px, offset_minor_px : float
        The centre's offset from the star in the ring's plane, toward `pa_deg` and toward the near side.
    contrast : float
        The sum of the image, over the star's flux.

    Examples
    --------
    >>> rexpaco.Ring(radius_px=20, inclination_deg=60, pa_deg=30, contrast=1e-3).image(101).shape
    (101, 101)
    """

    radius_px: float
    inclination_deg: float
    pa_deg: float
    g: float = 0.3
    alpha_in: float = 10.0
    alpha_out: float = -10.0
    aspect: float = 0.04
    offset_major_px: float = 0.0
    offset_minor_px: float = 0.0
    g2: float = 0.0
    weight2: float = 0.0
    contrast: float = 1.0

    def image(self, size: int) -> Array:
        """Draw the ring on (size, size) pixels, unblurred and in contrast per pixel.

        `size` must be odd. North is up and east left, and the star is on the middle pixel.
        """
        if not (isinstance(size, Integral) and size > 0 and size % 2):
            raise InputError(f"an image's size must be an odd whole number, not {size}")
        if not np.isfinite(astuple(self)).all():
            raise InputError(f"a ring needs finite numbers: {self}")
        if self.radius_px <= 0 or max(abs(self.g), abs(self.g2)) >= 1:
            raise InputError(f"a ring needs a radius above 0, and g between -1 and 1: {self}")
        if not (0 < self.alpha_in <= _STEEPEST and 0 < -self.alpha_out <= _STEEPEST):
            raise InputError(
                f"alpha_in must be positive, alpha_out negative, both within {_STEEPEST}: {self}"
            )
        return render(self, size, 4 * usual_grains(size))

    def phase_function(self, angles: Array) -> Array:
        """Return the phase function, per steradian, at scattering `angles` in degrees (0 is forward)."""
        cos = np.cos(np.deg2rad(angles))
        first, second = ((1 - g**2) / (1 + g**2 - 2 * g * cos) ** 1.5 for g in (self.g, self.g2))
        return np.asarray(((1 - self.weight2) * first + self.weight2 * second) / (4 * np.pi))


NAMES = tuple(field.name for field in fields(Ring))


def usual_grains(size: int) -> int:
    """Return the number of grains, a power of two, that is enough to start a fit in an image of this size."""
    return 1 << min(max(round(math.log2(_GRAINS_IN_A_PIXEL * size**2)), 14), 19)


def most_grains(size: int) -> int:
    """Return the larger number of grains that is used for the errors and the products."""
    return min(_FINEST * usual_grains(size), 2**21)


@lru_cache(maxsize=3)
def _lattice(count: int) -> Array:
    """Return (count, 6): log u, u, the azimuth's cosine and sine, z / h r, and the volume of each grain."""
    pairs = count // 2
    around, out, up = ((np.arange(pairs) * step % pairs + 0.5) / pairs for step in _GENERATOR)
    low, high = np.arctan((np.array(_LOG_U) - _MIDDLE) / _CORE)
    log_u, azimuth = _MIDDLE + _CORE * np.tan(low + (high - low) * out), 2 * np.pi * around
    volume = np.exp(3 * log_u) * (_CORE**2 + (log_u - _MIDDLE) ** 2) / count
    above = [log_u, np.exp(log_u), np.cos(azimuth), np.sin(azimuth), special.erfinv(2 * up - 1), volume]
    # Each grain has a twin across the midplane, or the lattice's noise would pass for thickness.
    grains = np.empty((pairs, 2, len(above)), np.float32)
    for k, column in enumerate(above):
        grains[:, :, k] = column[:, None]
    grains[:, 1, 4] *= -1
    return grains.reshape(count, -1)


@kernel
def _lobe(g: float, cos: float) -> tuple[float, float, float]:
    """4π times the Henyey-Greenstein function, and its derivatives in g and in cos φ."""
    inverse = 1 / (1 + g * g - 2 * g * cos)
    power = inverse * math.sqrt(inverse)
    value = (1 - g * g) * power
    return value, -2 * g * power - 3 * value * inverse * (g - cos), 3 * value * inverse * g


@kernel
def _spline(offset: float, weights: Array, slopes: Array) -> None:
    """A quadratic B-spline's shares of three pixels, and their derivatives, `offset` from the middle one."""
    weights[0], weights[1], weights[2] = (
        0.5 * (0.5 - offset) ** 2,
        0.75 - offset**2,
        0.5 * (0.5 + offset) ** 2,
    )
    slopes[0], slopes[1], slopes[2] = offset - 0.5, -2 * offset, offset + 0.5


@kernel
def _drop(grains: Array, ring: Array, lowest: float, highest: float, out: Array) -> None:
    """Add the grains with `lowest` < cos φ ≤ `highest` to `out` (y, x, 1), or with derivatives (y, x, 12)."""
    radius, tilt, angle, g, inner, outer, aspect, shift_a, shift_b, g2, share = ring[:_SHAPES]
    degree, size = math.pi / 180, len(out)
    cos_i, sin_i = math.cos(tilt * degree), math.sin(tilt * degree)
    cos_p, sin_p = math.cos(angle * degree), math.sin(angle * degree)
    # For the image and each parameter: the change in log(light), and the moves along and across the
    # major axis and toward us.
    gain, along, across, toward = np.zeros((4, _SHAPES + 1))
    change, dx, dy = np.zeros((3, _SHAPES + 1))  # in the light, and the moves in x and y times the light
    wx, wy, sx, sy = np.zeros((4, 3))
    for k in range(len(grains)):
        log_u, r = grains[k, 0], radius * grains[k, 1]
        a, b, z = r * grains[k, 2] + shift_a, r * grains[k, 3] + shift_b, aspect * r * grains[k, 4]
        m, depth = b * cos_i - z * sin_i, b * sin_i + z * cos_i
        x, y = m * cos_p - a * sin_p + size // 2, m * sin_p + a * cos_p + size // 2
        if not (0.5 <= x < size - 1.5 and 0.5 <= y < size - 1.5):
            continue
        squared = a * a + b * b + z * z + 1e-12
        inverse = 1 / math.sqrt(squared)
        cos = depth * inverse
        if not lowest < cos <= highest:
            continue
        inside, outside = math.exp(-2 * inner * log_u), math.exp(-2 * outer * log_u)
        first, first_g, first_cos = _lobe(g, cos)
        second, second_g, second_cos = _lobe(g2, cos)
        phase = (1 - share) * first + share * second
        light = grains[k, 5] * phase / (math.sqrt(inside + outside) * (squared + _SOFTENING))
        column, row = int(x - 0.5), int(y - 0.5)
        _spline(x - column - 1, wx, sx)
        _spline(y - row - 1, wy, sy)
        if out.shape[2] == 1 or light == 0:
            for i in range(9):
                out[row + i // 3, column + i % 3, 0] += light * wy[i // 3] * wx[i % 3]
            continue
        along[1] = (a - shift_a) / radius
        across[1], toward[1] = (m - shift_b * cos_i) / radius, (depth - shift_b * sin_i) / radius
        across[2], toward[2] = -depth * degree, m * degree
        along[3], across[3] = m * degree, -a * degree
        gain[4] = (1 - share) * first_g / phase
        gain[5], gain[6] = log_u * inside / (inside + outside), log_u * outside / (inside + outside)
        across[7], toward[7] = -r * grains[k, 4] * sin_i, r * grains[k, 4] * cos_i
        along[8], across[9], toward[9] = 1, cos_i, sin_i
        gain[10], gain[11] = share * second_g / phase, (second - first) / phase
        by_cos = ((1 - share) * first_cos + share * second_cos) / phase * inverse
        by_distance = -2 / (squared + _SOFTENING) - by_cos * cos * inverse
        for j in range(_SHAPES + 1):
            outward = a * along[j] + m * across[j] + depth * toward[j]
            change[j] = light * (gain[j] + by_cos * toward[j] + by_distance * outward)
            dx[j] = light * (across[j] * cos_p - along[j] * sin_p)
            dy[j] = light * (across[j] * sin_p + along[j] * cos_p)
        change[0] = light
        for v in range(3):
            for h in range(3):
                share_of, by_x, by_y = wy[v] * wx[h], wy[v] * sx[h], sy[v] * wx[h]
                for j in range(_SHAPES + 1):
                    out[row + v, column + h, j] += share_of * change[j] + by_x * dx[j] + by_y * dy[j]


def _planes(
    ring: Ring, size: int, grains: int | None, planes: int, cosines: tuple[float, float] = (-2, 2)
) -> Array:
    """Return the image, and any derivatives, as (planes, size, size), not yet scaled to a contrast."""
    lattice, values = _lattice(grains or usual_grains(size)), np.array(astuple(ring), float)

    def work(piece: range) -> Array:
        # A margin lets grains leave the image smoothly.
        out = np.zeros((size + 8, size + 8, planes))
        _drop(lattice[piece.start : piece.stop], values, float(cosines[0]), float(cosines[1]), out)
        return out

    total = np.moveaxis(np.sum(parallel_map(work, split(len(lattice), _PIECES)), axis=0), 2, 0)
    # The spline blurs by 1/4 px², where the mean over a pixel would by 1/12.
    for axis in (1, 2):
        total = ndimage.convolve1d(total, [-1 / 12, 7 / 6, -1 / 12], axis=axis)
    return np.asarray(total[:, 4:-4, 4:-4])


def _total(image: Array) -> float:
    return max(float(image.sum()), 1e-200)


def render(ring: Ring, size: int, grains: int | None = None) -> Array:
    """Return the ring's image (size, size), whose sum is its contrast."""
    image = _planes(ring, size, grains, 1)[0]
    return np.asarray(image * (ring.contrast / _total(image)))


def shape_derivatives(ring: Ring, size: int, grains: int | None = None) -> tuple[Array, Array]:
    """Return the image at unit contrast, and its derivatives (11, size, size) in the first 11 `NAMES`."""
    planes = _planes(ring, size, grains, _SHAPES + 1)
    planes = planes / _total(planes[0])
    return planes[0], planes[1:] - planes[1:].sum(axis=(1, 2), keepdims=True) * planes[0]


def by_scattering_angle(ring: Ring, size: int, edges: Array, grains: int | None = None) -> Array:
    """Return (len(edges) − 1, size, size): the light scattered between each two `edges`, in degrees."""
    cosines = np.cos(np.deg2rad(edges))
    parts = [_planes(ring, size, grains, 1, (cosines[n + 1], cosines[n]))[0] for n in range(len(edges) - 1)]
    return np.array(parts) * (ring.contrast / _total(_planes(ring, size, grains, 1)))
