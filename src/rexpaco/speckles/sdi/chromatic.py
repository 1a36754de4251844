"""Takes out the ways in which the star's smooth light differs from band to band."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.spectral_model import Padding
from rexpaco.speckles.halo.halo_model import radial_splines

_ZONE, _ZONES = 2.0, 5  # FWHM between the inner zones, and their number


class ChromaticFilter(Operator):
    """Removes from the stack's frames the best fit of each band's background, speckles and halo.

    They are fitted to each band's mean less the mean of all, so the speckles' own mean plays no part.
    """

    def __init__(self, frames: Array, valid: Array, padding: Padding, geometry: Geometry) -> None:
        self.input_shape = self.output_shape = frames.shape
        self._shape = bands, times, *_ = padding.shape
        stacked, used = frames[: bands * times].reshape(self._shape), valid[: bands * times].all(axis=0)
        star, fwhm = stacked.mean(axis=(0, 1)) * used, geometry.fwhm
        variance = ndimage.gaussian_filter(stacked.var(axis=(0, 1)) * used, fwhm) + 1e-30
        halo = ndimage.gaussian_filter(star, 1.5 * fwhm)
        # A coronagraph's mask does not grow with wavelength, so it dims other speckles in each band.
        radius = radii(star.shape, geometry.center)
        rings = np.arange(int(radius.max()) + 2)
        zones = [star * np.interp(radius, rings, s) for s in radial_splines(len(rings), fwhm, _ZONE)[:_ZONES]]
        self._patterns = np.array([np.ones_like(star), star, halo, *zones], np.float32)
        self._padding, self._precision = padding, (used / variance).astype(np.float32)
        units = np.eye(bands * len(self._patterns))
        gram = np.array([self._amounts(self._light(unit.reshape(bands, -1))).ravel() for unit in units])
        scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        self._inverse = scale[:, None] * np.linalg.pinv(gram * scale * scale[:, None], 1e-5, True) * scale

    def _light(self, amounts: Array) -> Array:
        """Each band's image (B, y, x) that holds these `amounts` (B, K) of the patterns."""
        return self._padding.fill(np.tensordot(amounts.astype(np.float32), self._patterns, 1))

    def _overlaps(self, means: Array) -> Array:
        """The transpose of `_light`."""
        return np.asarray(np.tensordot(self._padding.gather(means), self._patterns, ((1, 2), (1, 2))), float)

    def _weighted(self, means: Array) -> Array:
        return np.asarray((means - means.mean(axis=0)) * self._precision)

    def _amounts(self, means: Array) -> Array:
        return self._overlaps(self._weighted(means))

    def _bands(self, frames: Array) -> Array:
        return frames[: self._shape[0] * self._shape[1]].reshape(self._shape)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        amounts = self._amounts(self._bands(x).mean(axis=1))
        frames = x if out is x else x.copy()
        light = self._light((self._inverse @ amounts.ravel()).reshape(amounts.shape))
        self._bands(frames)[...] -= light[:, None]
        return frames

    def adjoint(self, y: Array) -> Array:
        overlaps, frames = self._overlaps(self._bands(y).mean(axis=1)), y.copy()
        light = self._light((self._inverse @ overlaps.ravel()).reshape(overlaps.shape))
        self._bands(frames)[...] -= self._weighted(light)[:, None]
        return frames
