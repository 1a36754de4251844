"""How one sequence of frames looks at the sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.optics.psf.varying_psf import Psf

Window = tuple[slice, slice]  # rows and columns of a frame


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that the forward model needs of a sequence, without its frames."""

    angles: Array  # (T,) θ, the angles of derotation, in degrees
    psf: Psf
    center: tuple[float, float]  # the star's x, y, in 0-based pixels
    transmission: Array  # (y, x) Γ
    mask: Array  # (y, x) bool; True for the pixels that are used

    @property
    def cube_shape(self) -> tuple[int, int, int]:
        return (len(self.angles), self.mask.shape[0], self.mask.shape[1])

    @property
    def mean_psf(self) -> Array:
        return self.psf.mean

    @cached_property
    def sky_gains(self) -> Array:
        """The flux (T,) of each frame's PSF, over that of the mean PSF."""
        return self.psf.gains * np.ones(len(self.angles))

    @cached_property
    def fwhm(self) -> float:
        """The FWHM of the mean PSF, in pixels."""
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
        center = (self.center[0] - window[1].start, self.center[1] - window[0].start)
        transmission, mask = self.transmission[window].copy(), self.mask[window].copy()
        psf = self.psf.on_pixels(lambda maps: maps[:, *window])
        return replace(self, psf=psf, center=center, transmission=transmission, mask=mask)

    def stored_position(self, x: float, y: float, origin: Sequence[int], mirrored: bool) -> tuple[float, ...]:
        """Convert a position to that in the user's files, before the flip and the crop at `origin`."""
        return (self.mask.shape[1] - 1 - x if mirrored else x) + origin[0], y + origin[1]
