"""The field rotation, the Q of Eq. (4), and its transpose.

Each sky pixel is dropped on its four nearest detector pixels. Unlike sampling the sky at the
detector's pixels, this keeps every pixel's flux and centroid, so no fine pattern of the sky
can alias into a smooth moiré that a solver could feed on.
"""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel

_EDGE = 0.01  # keeps float32 rounding from stepping outside the canvas


@kernel
def _clip_span(start: float, step: float, limit: int, low: float, high: float) -> tuple[float, float]:
    """Narrow [low, high] to the i for which start + step * i lies inside the canvas."""
    if abs(step) < 1e-9:
        return (low, high) if _EDGE <= start <= limit - 1 - _EDGE else (1.0, 0.0)
    first, last = (_EDGE - start) / step, (limit - 1 - _EDGE - start) / step
    return max(low, min(first, last)), min(high, max(first, last))


@kernel
def _trace_row(
    row: int, size: int, pose: Array, stride: int, corner: Array, right: Array, up: Array
) -> tuple[int, int]:
    """Where a sky row lands: its first column, its length, and each pixel's cell and weights."""
    cos, sin, half = pose[0], pose[1], size // 2
    x0 = pose[2] - cos * half + sin * (row - half)
    y0 = pose[3] + sin * half + cos * (row - half)
    low, high = _clip_span(x0, cos, int(pose[4]), 0.0, size - 1.0)
    low, high = _clip_span(y0, -sin, int(pose[5]), low, high)
    if low > high:
        return 0, 0
    first = int(np.ceil(low))
    count = int(np.floor(high)) + 1 - first
    x_first, y_first = np.float32(x0 + cos * first), np.float32(y0 - sin * first)
    x_step, y_step = np.float32(cos), np.float32(-sin)
    for i in range(count):
        x = x_first + x_step * np.float32(np.int32(i))
        y = y_first + y_step * np.float32(np.int32(i))
        column, line = np.floor(x), np.floor(y)
        right[i], up[i] = x - column, y - line
        corner[i] = np.int32(line) * np.int32(stride) + np.int32(column)
    return first, count


@kernel
def drop(sky: Array, poses: Array, gain: Array, canvases: Array) -> None:
    """Apply Γ Q_t of Eq. (4): fill each canvas with the sky turned to its pose, times the map `gain`.

    A pose is (cos θ, sin θ, star's x, star's y, usable width, usable height).
    """
    size, stride = sky.shape[0], canvases.shape[2]
    corner = np.empty(size, np.uint32)
    right, up = np.empty(size, np.float32), np.empty(size, np.float32)
    one, above, gains = np.uint64(1), np.uint64(stride), gain.ravel()
    for t in range(len(poses)):
        canvas = canvases[t].ravel()
        for i in range(canvas.size):
            canvas[i] = 0
        for row in range(size):
            first, count = _trace_row(row, size, poses[t], stride, corner, right, up)
            values = sky[row, first:]
            for i in range(count):
                if values[i] != 0:
                    at = np.uint64(corner[i])
                    top = values[i] * up[i]
                    bottom = values[i] - top
                    canvas[at] += bottom - bottom * right[i]
                    canvas[at + one] += bottom * right[i]
                    canvas[at + above] += top - top * right[i]
                    canvas[at + above + one] += top * right[i]
        for i in range(canvas.size):
            canvas[i] *= gains[i]


@kernel
def collect(canvases: Array, poses: Array, gain: Array, sky: Array) -> None:
    """Add the transpose of `drop` to `sky`. The canvases are overwritten."""
    size, stride = sky.shape[0], canvases.shape[2]
    corner = np.empty(size, np.uint32)
    right, up = np.empty(size, np.float32), np.empty(size, np.float32)
    cells = np.empty((4, size), np.float32)
    one, above, gains = np.uint64(1), np.uint64(stride), gain.ravel()
    for t in range(len(poses)):
        canvas = canvases[t].ravel()
        for i in range(canvas.size):
            canvas[i] *= gains[i]
        for row in range(size):
            first, count = _trace_row(row, size, poses[t], stride, corner, right, up)
            for i in range(count):
                at = np.uint64(corner[i])
                cells[0, i], cells[1, i] = canvas[at], canvas[at + one]
                cells[2, i], cells[3, i] = canvas[at + above], canvas[at + above + one]
            values = sky[row, first:]
            for i in range(count):
                bottom = cells[0, i] + right[i] * (cells[1, i] - cells[0, i])
                top = cells[2, i] + right[i] * (cells[3, i] - cells[2, i])
                values[i] += bottom + up[i] * (top - bottom)


def make_poses(angles: Array, center: tuple[float, float], shape: tuple[int, ...]) -> Array:
    """Poses of frames of `shape` with the star at `center` (x, y)."""
    theta = np.deg2rad(np.asarray(angles, float))
    fixed = np.tile([*center, shape[1], shape[0]], (len(theta), 1))
    return np.column_stack([np.cos(theta), np.sin(theta), fixed])


def sum_derotated(frames: Array, angles: Array, center: tuple[float, float], size: int) -> Array:
    """Sum of the frames turned north up (bilinear), on a sky of `size` pixels.

    One frame stands for the same map at every angle.
    """
    sky = np.zeros((size, size), np.float32)
    shape = frames.shape[-2:]
    poses = make_poses(angles, (center[0] + 1, center[1] + 1), (shape[0] + 2, shape[1] + 2))
    gain = np.ones((shape[0] + 2, shape[1] + 2), np.float32)
    for t, frame in enumerate(np.broadcast_to(frames, (len(poses), *shape))):
        collect(np.pad(frame.astype(np.float32), 1)[None], poses[t : t + 1], gain, sky)
    return sky


def to_detector(east_left: Array, north: Array, angles: Array) -> tuple[Array, Array]:
    """Rotate x and y offsets from the star on the north-up image into each frame, by `angles` in degrees."""
    theta = np.deg2rad(angles)
    cos, sin = np.cos(theta), np.sin(theta)
    return cos * east_left + sin * north, cos * north - sin * east_left
