"""The null test of ADI: the same frames, paired with the wrong angles."""

import numpy as np

from rexpaco._numerics.arrays import Array


def null_order(frames: int, shift: int = 0) -> Array:
    """Indices that run a sequence backwards, rolled by `shift` frames.

    The speckles keep their correlations in space and time, while the sky turns the wrong way
    and is smeared.
    """
    return np.roll(np.arange(frames)[::-1], shift)
