"""Finding the frames and pixels that hold no measurement though unflagged, and averaging the rest."""

import numpy as np

from rexpaco._numerics.arrays import Array


class RunningMean:
    """Each pixel's mean over its finite samples, gathered a frame at a time."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.total, self.count = np.zeros(shape), np.zeros(shape)

    def add(self, frame: Array, hidden: Array | None = None) -> None:
        good = np.isfinite(frame) if hidden is None else np.isfinite(frame) & ~hidden
        self.total += np.where(good, frame, 0)
        self.count += good

    @property
    def image(self) -> Array:
        """The mean, which is NaN where no frame had a sample."""
        return np.where(self.count > 0, self.total / np.maximum(self.count, 1), np.nan)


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
