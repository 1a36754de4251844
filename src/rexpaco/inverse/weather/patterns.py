"""How an image changes with the weather, to first order."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.optics.operators.rotation import to_detector

_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # central differences, of sixth and fourth order
_CURVATURE = np.array([-1, 16, -30, 16, -1]) / 12


def small_changes(images: Array) -> Array:
    """Return the stack (4, ..., y, x) of I, −∂I/∂x, −∂I/∂y and ½ ∇²I.

    They are the changes of `images` I under a unit of gain, a shift of one pixel in x and in y, and a blur
    whose variance is one pixel².
    """
    patterns = np.empty((4, *images.shape), np.float32)
    patterns[0], patterns[3] = images, 0
    for axis in (-1, -2):
        patterns[-axis] = ndimage.correlate1d(images, -_SLOPE, axis, mode="nearest")
        patterns[3] += ndimage.correlate1d(images, _CURVATURE / 2, axis, mode="nearest")
    return patterns


def rigid_shifts(angles: Array) -> Array:
    """Return the sky's shifts (T, 2, 4) for a move of one pixel: of the centre in x, y, then the image."""
    turning = np.array([to_detector(x, y, angles) for x, y in np.eye(2)]).transpose(2, 1, 0)
    return np.concatenate([np.broadcast_to(np.eye(2), turning.shape), turning], axis=2)


def fit_rigid(shifts: Array, angles: Array) -> Array:
    """Return the moves (4,) of the centre and of the image that best explain the sky's `shifts` (T, 2)."""
    return np.asarray(np.linalg.lstsq(rigid_shifts(angles).reshape(-1, 4), shifts.ravel(), rcond=1e-6)[0])


def jitter(shifts: Array, angles: Array) -> Array:
    """The part of the sky's `shifts` (T, 2) that no move of the centre or of the image gives."""
    return np.asarray(shifts - rigid_shifts(angles) @ fit_rigid(shifts, angles))
