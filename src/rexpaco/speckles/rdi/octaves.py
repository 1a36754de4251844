"""Splits one frame into octaves of spatial frequency, and measures the noise in each."""

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.optics.geometry import Geometry

OCTAVES = 6  # of periods from 1 FWHM and less, to 32 and more
# A disk hardly reaches the fine octaves, so the noise is measured there.
FINE, SPECKLES, SMOOTH = slice(3), slice(1, 3), slice(3, None)
CLIP = 3.0  # σ at which residuals are clipped, so that a planet does not raise the noise


class Octaves:
    """Band-pass filters that add up to 1, for frames of one geometry."""

    def __init__(self, geometry: Geometry) -> None:
        self.shape, self.fwhm = geometry.mask.shape, geometry.fwhm
        along_y, along_x = (np.arange(n) / (2 * n) for n in self.shape)
        octave = np.clip(-np.log2(np.hypot(along_y[:, None], along_x) * self.fwhm + 1e-9), 0, OCTAVES - 1)
        apart = np.minimum(abs(octave - np.arange(OCTAVES)[:, None, None]), 1)
        self._filters = np.cos(np.pi / 2 * apart).astype(np.float32) ** 2
        self._white = np.mean(self._filters**2, axis=(1, 2)) + 1e-12  # the variance left of white noise
        self.radius = radii(self.shape, geometry.center)

    def split(self, frame: Array) -> Array:
        """The frame's octaves (OCTAVES, y, x). The cosine transform mirrors it, so its edges are no steps."""
        spectrum = fft.dctn(frame.astype(np.float32), norm="ortho")
        return np.asarray(fft.idctn(spectrum * self._filters, axes=(1, 2), norm="ortho"))

    def join(self, parts: Array) -> Array:
        """The transpose of `split`."""
        spectra = fft.dctn(parts, axes=(1, 2), norm="ortho")
        return np.asarray(fft.idctn((spectra * self._filters).sum(axis=0), norm="ortho"))

    def keep(self, frame: Array, octaves: slice) -> Array:
        """The frame with only these `octaves` of spatial frequency."""
        spectrum = fft.dctn(frame.astype(np.float32), norm="ortho")
        return np.asarray(fft.idctn(spectrum * self._filters[octaves].sum(axis=0), norm="ortho"))

    def ring_power(self, squares: Array, used: Array) -> Array:
        """The clipped spectral density (n, R) on each ring, from the first n octaves' `squares` (n, y, x)."""
        rings, powers = np.rint(self.radius).astype(int), []
        radius = np.arange(rings.max() + 1)
        for octave, square in enumerate(squares):
            width = np.maximum(0.6 * self.fwhm * 1.5**octave, 0.1 * radius)[:, None]
            window = np.exp(-0.5 * ((radius[:, None] - radius) / width) ** 2) + 1e-12
            count = window @ np.bincount(rings.ravel(), used.ravel())
            power = np.full(len(radius), np.inf)
            for _ in range(3):
                clipped = np.minimum(square, CLIP**2 * power[rings]) * used
                power = np.maximum(window @ np.bincount(rings.ravel(), clipped.ravel()) / count, 1e-30)
            powers.append(power / self._white[octave])
        return np.maximum(powers, 1e-6)


class Gaps:
    """Fills the masked pixels next to `used` ones with their neighbours' mean: a hole is a sharp feature."""

    def __init__(self, used: Array) -> None:
        count = self._around(used.astype(np.float32))
        self._share = np.where(used | (count < 1e-3), 0, 1 / np.maximum(count, 1e-3)).astype(np.float32)
        self._any = bool(self._share.any())

    @staticmethod
    def _around(frame: Array) -> Array:
        return np.asarray(ndimage.gaussian_filter(frame, 1.0, mode="constant"))

    def fill(self, frame: Array) -> Array:
        """Return the `frame`, which must be 0 where masked, with the rims of its gaps filled."""
        return frame + self._share * self._around(frame) if self._any else frame

    def transpose(self, frame: Array) -> Array:
        return frame + self._around(self._share * frame) if self._any else frame
