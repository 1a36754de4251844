"""Speckles as a stationary noise: a smooth σ, and one power spectrum for the whole frame.

This model is far less sensitive than the patch covariances, but it cannot learn a sky, or a frame's gain or
shift, as one more mode of the speckles. So its cost is convex, and the weather can be fitted under it.
"""

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.speckles.rdi.matching import masked_blur

_SIGMA_WIDTH = 0.6  # FWHM over which the variance is averaged
# Cycles in a FWHM. Below the first lies the halo. Above the second the telescope passes nothing, and what is
# there is the detector's, which does not move with the star.
_BAND = (0.12, 0.8)
_OUTLIER = 5.0  # σ at which a cosmic ray or a satellite spot is clipped
_SAMPLE = 64  # frames from which the noise is learnt
_PIECES = 8


class StationaryNoise:
    """W = F diag(1 / σ), learnt from `residuals` (T, y, x) that are centred in time.

    F keeps the speckles' band of frequencies, over the root of their power. `used` (y, x) are the pixels that
    count, and `fwhm` is in pixels.
    """

    def __init__(self, residuals: Array, used: Array, fwhm: float) -> None:
        sample = residuals[:: -(-len(residuals) // _SAMPLE)]
        # The upper quartile is blind to a few bad frames. That of χ² with one degree of freedom is 1.323.
        variance = masked_blur(np.quantile(sample**2, 0.75, axis=0) / 1.323, used, _SIGMA_WIDTH * fwhm)
        floor = 1e-6 * np.median(variance[used]) + np.finfo(np.float32).tiny
        self.inverse_sigma = (used / np.sqrt(np.maximum(variance, floor))).astype(np.float32)
        self._grid = tuple(fft.next_fast_len(side + 4, real=True) for side in used.shape)
        spectra = fft.rfft2(self.clipped(sample) * self.inverse_sigma, self._grid)
        power = np.mean(abs(spectra) ** 2, axis=0) / used.sum()
        cycles = fwhm * np.hypot(fft.fftfreq(self._grid[0])[:, None], fft.rfftfreq(self._grid[1]))
        rings = np.rint(10 * cycles).astype(int).ravel()
        profile = np.bincount(rings, power.ravel()) / np.maximum(np.bincount(rings), 1)
        power = np.interp(10 * cycles, np.arange(len(profile)), ndimage.gaussian_filter1d(profile, 0.7))
        band = -np.expm1(-((cycles / _BAND[0]) ** 4)) * np.exp(-((cycles / _BAND[1]) ** 6))
        self._filter = np.asarray(band / np.sqrt(power + 0.01), np.float32)

    def clipped(self, residuals: Array) -> Array:
        """The `residuals` with their outliers clipped. A frame that is noisy all over has a wider limit."""
        standard = abs(residuals) * self.inverse_sigma
        spread = np.quantile(standard[:, ::2, ::2], 0.68, axis=(1, 2), keepdims=True).astype(np.float32)
        return np.asarray(residuals / np.maximum(standard / (_OUTLIER * np.maximum(spread, 1)), 1))

    def _filtered(self, frames: Array) -> Array:
        """Apply F to `frames` (k, y, x) that are in units of σ."""
        result = np.empty(frames.shape, np.float32)

        def work(piece: range) -> None:
            part = slice(piece.start, piece.stop)
            images = fft.irfft2(fft.rfft2(frames[part], self._grid) * self._filter, self._grid)
            result[part] = images[:, : frames.shape[1], : frames.shape[2]]

        parallel_map(work, split(len(frames), _PIECES))
        return result

    def whitened(self, frames: Array) -> Array:
        """Apply W to `frames` (k, y, x), and return them flattened, (k, N)."""
        return self._filtered(frames * self.inverse_sigma).reshape(len(frames), -1)
