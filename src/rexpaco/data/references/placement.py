"""Moving a reference frame so that its star lies on the science star."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.data.references.windows import Rectangle

_LOBES = 5  # of the Lanczos kernel; fewer blur a PSF of 2.3 pixels
_WHOLE = 0.005  # pixels; a smaller shift is not worth resampling
_TOUCHED = 0.07  # share of a pixel's value that may come from filled-in pixels
_LONE = 0.25  # what a lone bad pixel counts toward that, since it is filled that much better
_CURVED = np.array([[-1, 2, -1], [2, 0, 2], [-1, 2, -1]]) / 4  # unlike a mean, it follows a speckle's peak


def _kernel(fraction: float) -> Array:
    """Weights of the neighbours of a point `fraction` beyond a pixel. Their sum of 1 conserves flux."""
    if abs(fraction) < _WHOLE:
        return np.ones(1)
    distance = np.arange(-_LOBES, _LOBES + 1) - fraction
    weights = np.sinc(distance) * np.sinc(distance / (_LOBES + 0.5))
    return weights / weights.sum()


def _filled(frame: Array, bad: Array) -> Array:
    """Replace each bad pixel by the mean of its good neighbours, or else by the nearest good pixel."""
    if not bad.any() or bad.all():
        return np.where(bad, 0, frame)
    total, count = (ndimage.uniform_filter(a, 3) for a in (np.where(bad, 0, frame), 1.0 - bad))
    lonely = count < 0.05
    frame = np.where(bad, total / np.maximum(count, 0.05), frame)
    if lonely.any():
        nearest = ndimage.distance_transform_edt(lonely, return_distances=False, return_indices=True)
        frame = frame[tuple(nearest)]
    return frame


@dataclass(frozen=True, eq=False)
class Placement:
    """A shift by Lanczos interpolation and an optional flip, with the stored pixels that they need."""

    pixels: Rectangle  # the nearest ones
    kernels: tuple[Array, Array]  # along y and x
    mirror: bool

    @classmethod
    def of(
        cls, star: tuple[float, float], mirror: bool, shape: tuple[int, ...], center: tuple[float, float]
    ) -> "Placement":
        """Place frames whose star is at `star` so that, after any flip, they have `shape` and `center`."""
        left = star[0] - (shape[1] - 1 - center[0] if mirror else center[0])
        top = star[1] - center[1]
        kernels = _kernel(top - round(top)), _kernel(left - round(left))
        return cls(Rectangle(round(top), round(left), shape[0], shape[1]), kernels, mirror)

    @property
    def margin(self) -> int:
        return max(map(len, self.kernels)) // 2

    @property
    def window(self) -> Rectangle:
        """The stored pixels that must be read, with the kernels' margin."""
        return self.pixels.grown(self.margin)

    def nearest(self, frame: Array) -> Array:
        """Move a frame that was read in `window` by whole pixels alone."""
        inner = frame[self.margin : frame.shape[0] - self.margin, self.margin : frame.shape[1] - self.margin]
        return inner[:, ::-1] if self.mirror else inner

    def _filtered(self, frame: Array, kernels: tuple[Array, ...]) -> Array:
        for axis, kernel in enumerate(kernels):
            frame = ndimage.correlate1d(frame, kernel, axis)
        return self.nearest(frame)

    def image(self, frame: Array) -> Array:
        """Move a frame that was read in `window`. Pixels that depend much on a NaN become NaN."""
        if not self.margin:
            return self.nearest(frame)
        bad = ~np.isfinite(frame)
        if not bad.any():
            return self._filtered(frame, self.kernels)
        lone = bad & (ndimage.uniform_filter(bad.astype(float), 3) < 1.5 / 9)
        filled = _filled(frame, bad)
        moved = self._filtered(np.where(lone, ndimage.correlate(filled, _CURVED), filled), self.kernels)
        moved[np.abs(self._filtered(np.where(lone, _LONE, bad), self.kernels)) > _TOUCHED] = np.nan
        return moved

    def error(self, sigma: Array) -> Array:
        """Propagate a frame's σ through `image`, for noise that is independent between pixels."""
        if not self.margin:
            return self.nearest(sigma)
        variance = _filled(sigma**2, ~np.isfinite(sigma))
        return np.sqrt(self._filtered(variance, tuple(map(np.square, self.kernels))).clip(0))
