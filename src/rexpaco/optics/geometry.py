"""How one sequence of frames looks at the sky."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco.arrays import Array, radii
from rexpaco.optics.psf import measure_fwhm

Window = tuple[slice, slice]  # rows and columns of a frame


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that the forward model needs of a sequence, without its frames."""

    angles: Array  # (T,) θ in degrees
    psf: Array  # (M, M) or (T, M, M); M is odd and the peak central
    center: tuple[float, float]  # the star's x, y
    transmission: Array  # (y, x) Γ
    mask: Array  # (y, x) bool; True for the pixels that are used

    @property
    def cube_shape(self) -> tuple[int, int, int]:
        return (len(self.angles), self.mask.shape[0], self.mask.shape[1])

    @cached_property
    def mean_psf(self) -> Array:
        return self.psf if self.psf.ndim == 2 else self.psf.mean(axis=0)

    @cached_property
    def sky_gains(self) -> Array:
        """(T,): the flux of each frame's PSF, over that of the mean PSF."""
        fluxes = np.broadcast_to(self.psf.sum(axis=(-2, -1), dtype=float), self.angles.shape)
        return np.asarray(fluxes / fluxes.mean()) if np.ptp(fluxes) > 0 else np.ones(len(fluxes))

    @cached_property
    def fwhm(self) -> float:
        """Of the mean PSF, in pixels."""
        return measure_fwhm(self.mean_psf)

    @cached_property
    def sky_size(self) -> int:
        """Odd side of the north-up image that holds all that the frames' corners see."""
        return 2 * int(np.ceil(radii(self.mask.shape, self.center).max()) + 1) + 1

    def window(self, radius: float) -> Window:
        """The square that holds the pixels within `radius` of the star."""
        x, y = (slice(max(math.floor(c - radius), 0), max(math.ceil(c + radius) + 1, 0)) for c in self.center)
        return y, x

    def cropped(self, window: Window) -> "Geometry":
        """Of a part of the frames."""
        center = (self.center[0] - window[1].start, self.center[1] - window[0].start)
        transmission, mask = self.transmission[window].copy(), self.mask[window].copy()
        return replace(self, center=center, transmission=transmission, mask=mask)
