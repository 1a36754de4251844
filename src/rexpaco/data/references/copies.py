"""Recognising the science frames among the references, whatever their scale, level or file."""

import numpy as np

from rexpaco._numerics.arrays import Array

_SIDE = 16  # of the grid of pixels that is compared
_LEAST_PIXELS = 32
_SAME = 1e-10  # share of the variance; rounding to float32 leaves 1e-14, and any noise far more
_PAIRS = 2**20  # compared at a time


def fingerprint(frame: Array) -> Array:
    """A grid of the frame's pixels, less their mean."""
    rows, columns = (np.linspace(0, n - 1, _SIDE + 2)[1:-1].round().astype(int) for n in frame.shape)
    values = frame[np.ix_(rows, columns)].ravel().astype(float)
    good = np.isfinite(values)
    return np.where(good, values - values[good].sum() / max(good.sum(), 1), np.nan)


def are_copies(prints: Array, own: Array) -> Array:
    """Whether each of the fingerprints (J, P) is a linear function of one of `own` (T, P)."""
    found = np.zeros(len(prints), bool)
    b, has_b = np.nan_to_num(own).T, np.isfinite(own).T.astype(float)
    step = max(_PAIRS // max(len(own), 1), 1)
    for start in range(0, len(prints) * bool(len(own)), step):
        part = prints[start : start + step]
        a, has_a = np.nan_to_num(part), np.isfinite(part).astype(float)
        count, sum_a, sum_b = np.maximum(has_a @ has_b, 1), a @ has_b, has_a @ b
        variances = (a**2 @ has_b - sum_a**2 / count) * (has_a @ b**2 - sum_b**2 / count)
        same = (a @ b - sum_a * sum_b / count) ** 2 > (1 - _SAME) * variances
        found[start : start + step] = (same & (variances > 0) & (count >= _LEAST_PIXELS)).any(axis=1)
    return found
