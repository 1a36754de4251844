"""Shrinks a channel's frames about the star, so that its speckles lie on those of a shorter wavelength."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.optics.geometry import Geometry

_LOBES = 4  # of Lanczos's kernel; a cubic would blur each channel's speckles differently
_EDGE = 1.5  # pixels at a frame's edge, where the kernel is cut
_MOSTLY = 0.75  # share of a new pixel that valid pixels must give


def lanczos(distance: Array) -> Array:
    """Return the kernel sinc(d) sinc(d / a) at a `distance` d in pixels. It is 0 beyond a = `_LOBES`."""
    return np.asarray(np.sinc(distance) * np.sinc(distance / _LOBES) * (abs(distance) < _LOBES))


def _matrix(old: int, old_star: float, new: int, new_star: float, factor: float) -> Array:
    """Return the matrix (new, old) that rescales one axis about the star. Each row adds up to 1."""
    distance = (np.arange(new) - new_star)[:, None] - factor * (np.arange(old) - old_star)
    kernel = lanczos(distance)
    total = kernel.sum(axis=1, keepdims=True)
    return np.divide(kernel, total, out=np.zeros_like(kernel), where=total > 0.3).astype(np.float32)


class Rescaling:
    """Shrinks the frames of `geometry` onto those of `target` by a `factor` ≤ 1, keeping their brightness."""

    def __init__(self, geometry: Geometry, target: Geometry, factor: float) -> None:
        self._geometry, self._target, self._factor = geometry, target, factor
        old, new = (geometry.mask.shape, geometry.center[::-1]), (target.mask.shape, target.center[::-1])
        axes = list(zip(*old, *new, strict=True))
        self._rows, self._columns = (_matrix(*axis, factor) for axis in axes)
        rows, columns = ((np.arange(size) - star) / factor + old_star for _, old_star, size, star in axes)
        height, width = geometry.mask.shape
        edge = _EDGE if factor < 1 else -0.5
        self.inside = np.outer(
            (rows > edge) & (rows < height - 1 - edge), (columns > edge) & (columns < width - 1 - edge)
        )

    def _apply(self, frames: Array) -> Array:
        return np.asarray(self._rows @ frames.astype(np.float32, copy=False) @ self._columns.T)

    def frames(self, frames: Array, valid: Array) -> tuple[Array, Array]:
        """The new frames (T, y, x), and where they are valid."""
        if valid.all():
            return self._apply(frames), np.broadcast_to(self.inside, (len(frames), *self.inside.shape))
        # A hole would ring, so its neighbours fill it first.
        total, count = (
            ndimage.gaussian_filter(a, 1.0, axes=(1, 2)) for a in (frames * valid, valid * np.float32(1))
        )
        filled = np.where(valid, frames, total / np.maximum(count, 1e-6))
        return self._apply(filled), (self._apply(valid) > _MOSTLY) & self.inside

    def geometry(self) -> Geometry:
        """Return the geometry of the new frames, for a sky that is shrunk alike and keeps its flux."""

        def shrunk(images: Array) -> Array:
            old, new = images.shape[-1], self._target.psf.side
            matrix = _matrix(old, old // 2, new, new // 2, self._factor)
            matrix *= abs(np.arange(new) - new // 2)[:, None] <= self._factor * (old // 2) + 1e-6
            return np.asarray(matrix @ images @ matrix.T)

        psf = self._geometry.psf.changed(shrunk).on_pixels(self._apply)
        transmission = np.where(self.inside, self._apply(self._geometry.transmission), 1).clip(0)
        return replace(self._target, psf=psf, transmission=transmission)
