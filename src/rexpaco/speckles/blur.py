"""The blur of a frame that has masked pixels."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array


def local_mean(frame: Array, valid: Array, width: float, mode: str = "reflect") -> Array:
    """The mean of the `valid` pixels around each pixel, under a Gaussian of σ = `width` pixels."""
    total, count = (ndimage.gaussian_filter(a, width, mode=mode) for a in (frame * valid, valid * 1.0))
    return np.asarray(total / np.maximum(count, 1e-6))
