"""Turns a blurred image by three shears (Paeth 1986), each a shift of whole rows or columns.

A shift interpolates with the polynomial through six pixels, which keeps flux, centroid and width, and
its transpose is the opposite shift. The images are held on *sheets*: their rows, between borders of zeros.
"""

import math
import threading

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES, aligned, load, splat, store, window

_TAPS = 6
_BORDER = LANES  # so that a load may cross the end of a row
_MOST_TAPS = _TAPS + LANES  # that neighbouring columns need between them

_kept = threading.local()  # fresh pages cost as much as the arithmetic


def sheets(use: str, count: int, height: int, width: int) -> Array:
    """Room for `count` images, each followed by an empty row. A thread keeps it for its next such `use`."""
    shape = (height + 1, _BORDER + -(-width // LANES) * LANES)
    kept = getattr(_kept, use, None)
    if kept is None or kept.shape[1:] != shape or len(kept) < count:
        kept = aligned(np.zeros(count * math.prod(shape) + LANES, np.float32)).reshape(count, *shape)
        setattr(_kept, use, kept)
    return np.asarray(kept[:count])


def lay(image: Array, sheet: Array) -> None:
    """Put an image on a sheet, or each of a stack on its own."""
    on_sheet(sheet, image.shape[-1])[:] = image
    sheet[..., _BORDER + image.shape[-1] :] = 0


def on_sheet(sheet: Array, width: int) -> Array:
    """The images themselves."""
    return sheet[..., :-1, _BORDER : _BORDER + width]


@kernel
def _weights(position: float) -> tuple[int, tuple[float, ...]]:
    """The first of the six pixels that give the value at a position, and their weights."""
    whole = np.floor(position)
    f = position - whole
    inner, middle, outer = f * (f - 1), (f + 1) * (f - 2), (f + 2) * (f - 3)
    a, b, c = inner * middle / 120, inner * outer / 24, middle * outer / 12
    return int(whole) - 2, (a * (3 - f), b * (f - 2), c * (1 - f), c * f, -b * (f + 1), a * (f + 2))


@kernel
def _shift_rows(source: Array, offset: float, slope: float, target: Array) -> None:
    """target[y, x] = source[y, x + offset + slope y]."""
    width = source.shape[1] - _BORDER
    for y in range(len(target) - 1):
        first, w = _weights(offset + slope * y)
        w0, w1, w2, w3, w4, w5 = splat(w[0]), splat(w[1]), splat(w[2]), splat(w[3]), splat(w[4]), splat(w[5])
        at, to = y * source.shape[1] + _BORDER + first, y * target.shape[1] + _BORDER
        low = load(source, at) if -LANES < first < width else splat(0)
        for x in range(0, target.shape[1] - _BORDER, LANES):
            high = load(source, at + x + LANES) if -LANES < first + x + LANES < width else splat(0)
            value = w0 * low + w1 * window(low, high, 1) + w2 * window(low, high, 2)
            value += w3 * window(low, high, 3) + w4 * window(low, high, 4) + w5 * window(low, high, 5)
            store(target, to + x, value)
            low = high


@kernel
def _column_weights(groups: int, offset: float, slope: float) -> tuple[Array, Array, Array]:
    """For each group of LANES columns: the first row that it needs, how many, and their weights."""
    firsts, counts = np.empty(groups, np.int64), np.zeros(groups, np.int64)
    weights = aligned(np.zeros((groups * _MOST_TAPS + 1) * LANES, np.float32)).reshape(groups, -1, LANES)
    rows, values = np.empty(LANES, np.int64), np.empty((LANES, _TAPS))
    for group in range(groups):
        for lane in range(LANES):
            rows[lane], w = _weights(offset + slope * (group * LANES + lane))
            for tap in range(_TAPS):
                values[lane, tap] = w[tap]
        firsts[group], counts[group] = rows.min(), rows.max() - rows.min() + _TAPS
        for lane in range(LANES):
            for tap in range(_TAPS):
                weights[group, rows[lane] - firsts[group] + tap, lane] = values[lane, tap]
    return firsts, counts, weights


@kernel
def _shift_columns(source: Array, offset: float, slope: float, target: Array) -> None:
    """target[y, x] = source[y + offset + slope x, x], for a slope of at most 1."""
    stride, empty, last = source.shape[1], len(source) - 1, len(target) - 2
    firsts, counts, weights = _column_weights((stride - _BORDER) // LANES, offset, slope)

    def at(row: int, x: int) -> int:
        return (row if 0 <= row < empty else empty) * stride + x

    for y in range(0, last + 1, 4):  # four rows share their loads
        for group in range(len(firsts)):
            x, row = _BORDER + group * LANES, y + firsts[group]
            a, b, c = load(source, at(row, x)), load(source, at(row + 1, x)), load(source, at(row + 2, x))
            sum0 = sum1 = sum2 = sum3 = splat(0)
            for tap in range(counts[group]):
                d, w = load(source, at(row + tap + 3, x)), load(weights, (group * _MOST_TAPS + tap) * LANES)
                sum0, sum1, sum2, sum3 = sum0 + w * a, sum1 + w * b, sum2 + w * c, sum3 + w * d
                a, b, c = b, c, d
            # Upwards, so that a row beyond the last is overwritten.
            store(target, min(y + 3, last) * stride + x, sum3)
            store(target, min(y + 2, last) * stride + x, sum2)
            store(target, min(y + 1, last) * stride + x, sum1)
            store(target, y * stride + x, sum0)


@kernel
def _turn(skies: Array, times: Array, shifts: Array, between: tuple[Array, ...], frames: Array) -> None:
    first, second, third = between
    for n, t in enumerate(times):
        _shift_rows(skies[n], shifts[t, 0, 0], shifts[t, 0, 1], first)
        _shift_columns(first, shifts[t, 1, 0], shifts[t, 1, 1], second)
        _shift_rows(second, shifts[t, 2, 0], shifts[t, 2, 1], third)
        for y in range(frames.shape[1]):
            row, values = frames[t, y], third[y, _BORDER:]
            for x in range(len(row)):
                row[x] = values[x]


@kernel
def _turn_back(frames: Array, times: Array, shifts: Array, between: tuple[Array, ...], skies: Array) -> None:
    first, second, third = between
    third[:, _BORDER + frames.shape[2] :] = 0
    for n, t in enumerate(times):
        for y in range(frames.shape[1]):
            row, values = frames[t, y], third[y, _BORDER:]
            for x in range(len(row)):
                values[x] = row[x]
        _shift_rows(third, -shifts[t, 2, 0], -shifts[t, 2, 1], second)
        _shift_columns(second, -shifts[t, 1, 0], -shifts[t, 1, 1], first)
        _shift_rows(first, -shifts[t, 0, 0], -shifts[t, 0, 1], skies[n])


class Shears:
    """From a sky of `size` pixels to frames of `shape`, with the star at `center` (x, y).

    Shears take up to 45°. The sky of frame t must first be turned by `quarters[t]`, with `np.rot90`.
    """

    def __init__(self, angles: Array, size: int, shape: tuple[int, ...], center: tuple[float, float]) -> None:
        quarters = np.rint(np.asarray(angles) / 90)
        theta, self.quarters = np.deg2rad(angles - 90 * quarters), quarters.astype(int) % 4
        across, up, (x0, y0), half = -np.tan(theta / 2), np.sin(theta), center, size // 2
        lean = np.outer(across, [-y0, shape[0] - 1 - y0])
        star = np.ceil(x0 - lean.min(axis=1)) + _TAPS // 2  # its column on the two sheets between
        width = int(np.ceil((star + lean.max(axis=1)).max() + shape[1] - x0)) + _TAPS // 2
        shifts = [
            (half - star - across * half, across),
            (half - y0 - up * star, up),
            (star - x0 - across * y0, across),
        ]
        self._shifts = np.ascontiguousarray(np.transpose(shifts, (2, 0, 1)))
        self._shapes = {"first": (size, width), "second": (shape[0], width), "third": shape}

    def _between(self) -> tuple[Array, ...]:
        return tuple(sheets(use, 1, *shape)[0] for use, shape in self._shapes.items())

    def forward(self, skies: Array, times: Array, frames: Array) -> None:
        """Fill the frames (T, y, x) at these `times`, each from its sheet of `skies`."""
        _turn(skies, times, self._shifts, self._between(), frames)

    def adjoint(self, frames: Array, times: Array, skies: Array) -> None:
        """Fill the sheets of `skies` by the transpose of `forward`."""
        _turn_back(frames, times, self._shifts, self._between(), skies)
