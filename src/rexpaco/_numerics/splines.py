"""Cubic B-splines with mirrored edges, as in `scipy.ndimage`, whose general code is ten times slower."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel

_POLE = np.sqrt(3) - 2
_MEMORY = 14  # samples, after which the pole's powers are below rounding


@kernel
def filter_columns(image: Array) -> None:
    """Turn each column into its spline's coefficients."""
    height, width = image.shape
    pole = np.float32(_POLE)
    for y in range(1, min(_MEMORY, height)):
        power = pole**y
        for x in range(width):
            image[0, x] += power * image[y, x]
    for y in range(1, height):
        row, before = image[y], image[y - 1]
        for x in range(width):
            row[x] += pole * before[x]
    for x in range(width):
        image[-1, x] = 6 * pole / (pole**2 - 1) * (image[-1, x] + pole * image[-2, x])
    for y in range(height - 2, -1, -1):
        row, after = image[y], image[y + 1]
        for x in range(width):
            row[x] = pole * (after[x] - np.float32(6) * row[x])


@kernel
def _taps(position: float, size: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The four coefficients about a position from 0 to size − 1, and six times their weights."""
    at, last = int(position), size - 1
    u, v = position - at, 1 - (position - at)
    return (
        (abs(at - 1), at, last - abs(last - at - 1), last - abs(last - at - 2)),
        (v * v * v, 4 + 3 * u * u * (u - 2), 4 + 3 * v * v * (v - 2), u * u * u),
    )


@kernel
def sample_tracks(
    splines: Array, valid: Array, turns: Array, star: tuple[float, float], left: int, bottom: int, out: Array
) -> None:
    """out[j, i, t]: frame t at the sky offset (left + i, bottom + j), or NaN. `turns` is (cos, sin)."""
    frames, height, width = splines.shape
    for t in range(frames):
        cos, sin = turns[0, t], turns[1, t]
        for j in range(out.shape[0]):
            for i in range(out.shape[1]):
                x = cos * (left + i) + sin * (bottom + j) + star[0]
                y = cos * (bottom + j) - sin * (left + i) + star[1]
                total = np.nan
                if 0 <= x <= width - 1 and 0 <= y <= height - 1 and valid[t, int(y + 0.5), int(x + 0.5)]:
                    (columns, across), (rows, up), total = _taps(x, width), _taps(y, height), 0.0
                    for m in range(4):
                        line = 0.0
                        for n in range(4):
                            line += across[n] * splines[t, np.uintp(rows[m]), np.uintp(columns[n])]
                        total += up[m] * line
                out[j, i, t] = total / 36
