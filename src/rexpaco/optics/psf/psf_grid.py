"""From PSFs at several places in the field to the few modes of a `Variation`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from scipy import fft, interpolate, ndimage, spatial

from rexpaco._numerics.arrays import Array, radii
from rexpaco.errors import InputError
from rexpaco.optics.psf.varying_psf import Variation

_ERROR = 0.01  # RMS over the grid of what the modes leave, over the norm of the PSF
_MOST_MODES = 48  # each costs a convolution in every frame
_CLEAR = 0.95  # share of the highest peak, from which a source counts as clear of the mask
# Most sources have this share of their image's peak within so many pixels of their offset.
_ON_PEAK, _NEAR = 0.7, 2
_EDGE = 2  # pixels at an image's edge, which its shift spoils


def principal_components(changes: Array, psf: Array) -> tuple[Array, Array]:
    """Return the modes (K, M, M) and amounts (N, K) that give a `psf`'s `changes` (N, M, M) to `_ERROR`."""
    flat = changes.reshape(len(changes), -1)
    variances, mixtures = (part[..., ::-1] for part in np.linalg.eigh(flat @ flat.T))
    left = np.cumsum(variances[::-1])[::-1] / len(flat)
    mixtures = mixtures[:, : min(int(np.sum(left > _ERROR**2 * np.sum(psf**2))), _MOST_MODES)]
    return (mixtures.T @ flat).reshape(-1, *changes.shape[1:]), mixtures


def _on_source(image: Array, offset: Array, side: int) -> tuple[Array, Array]:
    """Cut a stamp (side, side) about the source at `offset` from the image's middle, with its valid mask."""
    source = (np.array(image.shape) - 1) / 2 + offset[::-1]
    shape = [fft.next_fast_len(max(n, side) + 2 * _EDGE) for n in image.shape]
    moved = fft.ifft2(ndimage.fourier_shift(fft.fft2(image, shape), side // 2 - source)).real[:side, :side]
    rows, columns = (
        abs(np.arange(side) - side // 2 + at - (n - 1) / 2) <= (n - 1) / 2 - _EDGE
        for at, n in zip(source, image.shape, strict=True)
    )
    known = np.outer(rows, columns)
    return moved * known, known


@dataclass(frozen=True, eq=False)
class PsfGrid:
    """Images of one source at N places. They include the coronagraph's transmission."""

    images: Array  # (N, y, x), with the star's place in the middle of each
    offsets: Array  # (N, 2) x and y of the source from there, in pixels

    def __post_init__(self) -> None:
        if self.offsets.shape != (len(self.images), 2) or not np.isfinite(self.offsets).all():
            raise InputError(
                f"OFFSETS must hold a finite x and y for each of the {len(self.images)} PSFs, "
                f"but has the shape {self.offsets.shape}"
            )
        if not np.isfinite(self.images).all():
            raise InputError("a grid of PSFs must be finite everywhere")
        if len(np.unique(self.offsets, axis=0)) < len(self.offsets):
            raise InputError("OFFSETS names one place twice")
        if (abs(self.offsets) > np.array(self.images.shape[:0:-1]) / 2 - 2 * _EDGE).any():
            raise InputError(
                "a source of OFFSETS lies outside its image, or on its edge: they are x and y in pixels "
                "from the images' middle"
            )

    @cached_property
    def _stamps(self) -> tuple[Array, Array]:
        side = max(self.images.shape[1:]) // 2 * 2 + 1
        stamps, known = zip(*map(_on_source, self.images, self.offsets, repeat(side)), strict=True)
        return np.array(stamps), np.array(known)

    @cached_property
    def clear(self) -> Array:
        """The mean PSF (M, M) of the sources that the mask dims least, centred on them."""
        stamps, known = self._stamps
        peaks = stamps[:, radii(stamps.shape[1:]) <= _NEAR].max(axis=1)
        best = peaks >= _CLEAR * peaks.max()
        if not np.median(peaks - _ON_PEAK * self.images.max(axis=(1, 2))) > 0:
            raise InputError(
                "the PSFs have no peak at their OFFSETS: these are x and y in pixels from the images' "
                "middle, and each image is centred on the star's place, not on its source"
            )
        return np.asarray(stamps[best].sum(axis=0) / np.maximum(known[best].sum(axis=0), 1))

    @cached_property
    def _hull(self) -> Array | None:
        """For each edge of the grid, n (E, 2) such that n·p ≤ 1 within it. None if the star is outside."""
        if np.linalg.matrix_rank(self.offsets - self.offsets[0], tol=0.1) < 2:
            return None
        edges = spatial.ConvexHull(self.offsets).equations
        return edges[:, :2] / -edges[:, 2:] if (edges[:, 2] < -0.1).all() else None

    @property
    def surrounds_star(self) -> bool:
        return self._hull is not None

    def on_frames(
        self, psf: Array, shape: tuple[int, ...], center: tuple[float, float]
    ) -> tuple[Array, Variation | None]:
        """Return Γ (y, x) and the variation about `psf`, which is `clear` but for its centring.

        A place beyond the grid has the PSF of the grid's edge in its direction. If the grid does not surround
        the star, the mask is taken to be round and only to dim the PSF.
        """
        stamps, known = self._stamps
        psf = psf * known
        passed = np.clip(stamps.sum(axis=(1, 2)) / psf.sum(axis=(1, 2)), 0, 1)
        if self._hull is None:
            separations, same = np.unique(np.hypot(*self.offsets.T).round(1), return_inverse=True)
            profile = np.bincount(same, passed) / np.bincount(same)
            return np.interp(radii(shape, center), separations, profile), None
        places = np.indices(shape)[::-1].reshape(2, -1).T - center
        beyond = np.ones(len(places))
        for normal in self._hull:
            beyond = np.maximum(beyond, places @ normal)
        modes, amounts = principal_components(stamps - passed[:, None, None] * psf, self.clear)
        spline = interpolate.RBFInterpolator(self.offsets, np.column_stack([passed, amounts]))
        maps = spline(places / beyond[:, None]).T.reshape(-1, *shape)
        return maps[0].clip(0, 1), Variation(modes, maps[1:].astype(np.float32)) if len(modes) else None
