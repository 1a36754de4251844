"""Frames and pixels that hold no measurement, though nothing flags them."""

import numpy as np

from rexpaco._numerics.arrays import Array


def flat_or_blank(frame: Array) -> bool:
    """Whether a frame holds no image: nothing finite, or one value throughout."""
    values = frame[np.isfinite(frame)]
    return values.size == 0 or values.min() == values.max()


def zeroed(frame: Array) -> Array:
    """True where a pixel was set to 0. Whole counts are 0 by chance too, so there it takes a 3 × 3 block."""
    zero = frame == 0
    if not zero.any() or (frame[np.isfinite(frame)] % 1).any():
        return zero
    height, width = zero.shape
    views = [np.s_[i : height - 2 + i, j : width - 2 + j] for i in range(3) for j in range(3)]
    blocks, found = np.logical_and.reduce([zero[view] for view in views]), np.zeros_like(zero)
    for view in views:
        found[view] |= blocks
    return found
