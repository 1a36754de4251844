"""The ways in which one star's image differs from another's."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.optics.geometry import Geometry
from rexpaco.speckles.halo.halo_model import radial_splines
from rexpaco.speckles.rdi.frame_noise import Patterns
from rexpaco.speckles.rdi.matching import masked_blur

_MOST_MODES = 40  # principal components that are kept, which bounds the time of the fit
_FREE = 100.0  # times the star's typical light: a prior that says nothing
# The σ of the halo's brightness, of its profile and of its lobes, over `unlike`.
_HALO, _ANY_HALO = (1.0, 0.1, 0.5), (6.0, 3.0, 3.0)


def leading_modes(frames: Array, level: Array) -> Array:
    """The principal components (K, y, x) of `frames` (J, y, x) weighted by 1 / `level`, largest first."""
    flat = (frames / level.astype(np.float32)).reshape(len(frames), -1)
    variances, mixtures = np.linalg.eigh((flat @ flat.T).astype(float))
    kept = mixtures[:, variances > 1e-6 * variances[-1]][:, ::-1][:, :_MOST_MODES]
    return np.tensordot(kept.T.astype(np.float32), frames, 1)


class Star:
    """Patterns that follow from a star's `image` (y, x) alone, whatever frames there are to show them.

    `unlike` is 1 less the correlation of the two stars' speckles.
    """

    def __init__(self, image: Array, used: Array, unlike: float, geometry: Geometry) -> None:
        self._fwhm, self._unlike = geometry.fwhm, unlike
        self._y, self._x = np.indices(image.shape) - np.array(geometry.center)[::-1, None, None]
        radius, azimuth = np.hypot(self._x, self._y), np.arctan2(self._y, self._x)
        image = np.where(used, image, masked_blur(image, used, 1.0))
        self._image = image - np.quantile(image[used], 0.05)
        self._typical, rings = float(np.mean(abs(self._image[used]))), int(radius.max()) + 2
        splines = radial_splines(rings, self._fwhm, 5.0)
        self._zones = np.array([self._image * np.interp(radius, np.arange(rings), s) for s in splines], "f4")
        waves = np.array([wave(m * azimuth) for m in (1, 2) for wave in (np.cos, np.sin)], "f4")
        self._lobes = (self._zones[:, None] * waves).reshape(-1, *image.shape)

    def speckle_patterns(self, tied: float) -> list[Patterns]:
        """Three groups of ways in which the speckles may differ from the references'.

        They are their amplitude in each zone; the centring, colour and sharpness, which are `tied` as in
        `Patterns`; and the lobes of a star that is off the coronagraph's centre.
        """
        image, fwhm, (dy, dx) = self._image, self._fwhm, np.gradient(self._image)
        stretch = (self._x * dx + self._y * dy) / (10 * fwhm)
        return [
            Patterns((self._unlike + 0.003) * np.array([image, *self._zones])),
            Patterns(0.02 * fwhm * np.array([dx, dy, stretch, ndimage.laplace(image)]), tied),
            Patterns(0.003 * self._lobes),
        ]

    def halo_patterns(self, conservative: bool = False) -> Array:
        """The background, then the halo's brightness, profile and lobes (K, y, x), each at its prior's σ."""
        whole, profile, lobes = np.array(_ANY_HALO if conservative else _HALO) * (self._unlike + 0.005)
        background = np.full_like(self._image, _FREE * self._typical)
        return np.array([background, whole * self._image, *profile * self._zones, *lobes * self._lobes], "f4")
