"""Array aliases, and the small image tools that every package needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

MAD_TO_SIGMA = 1.4826  # a Gaussian's σ over its median absolute deviation
DETECTION = 5.0  # the S/N from which anything counts as detected


def radii(shape: tuple[int, ...], center: tuple[float, float] | None = None) -> Array:
    """Distance of each pixel from `center` (x, y), which defaults to N // 2."""
    x0, y0 = center if center is not None else (shape[1] // 2, shape[0] // 2)
    y, x = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(x - x0, y - y0)


def resize_centred(image: Array, size: int, fill: float = 0) -> Array:
    """Crop or pad an odd square image to an odd `size`, keeping its centre."""
    excess = (image.shape[-1] - size) // 2
    if excess < 0:
        return np.pad(image, -excess, constant_values=fill)
    return image[excess : excess + size, excess : excess + size]


def robust_sigma(values: Array) -> float:
    """Standard deviation from the median absolute deviation."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def parabola_vertex(before: float, top: float, after: float) -> float:
    """Where three evenly spaced values peak, within half a step of the middle one."""
    curvature = before - 2 * top + after
    return float(np.clip(0.5 * (before - after) / curvature, -0.5, 0.5)) if curvature < 0 else 0.0


def dot(a: Array, b: Array) -> float:
    """Inner product summed in float64, in an order that no thread count changes."""
    return float(np.einsum("i,i->", a.ravel(), b.ravel(), dtype=np.float64))
