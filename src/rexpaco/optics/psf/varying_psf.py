"""The PSF of a sequence, which may vary from frame to frame and over the field.

In frame t, a point source of unit flux at the detector's pixel p gives the image

    Γ(p) hₜ + gₜ Σₖ aₖ(p) mₖ,

centred on p. Γ is the coronagraph's transmission, hₜ the PSF clear of the mask, and gₜ its flux over that of
the mean PSF. The modes mₖ and their amounts aₖ say how the mask changes its shape. Each wavelength has a
PSF of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array

Change = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Variation:
    """How a PSF varies over the field."""

    modes: Array  # (K, M, M) mₖ, in the PSF's unit; M is odd
    amounts: Array  # (K, y, x) aₖ, on the frames' pixels


def padded(images: Array, side: int) -> Array:
    """Pad odd, centred `images` (n, M, M) with zeros, to a `side` of M or more."""
    margin = (side - images.shape[-1]) // 2
    return np.pad(images, ((0, 0), (margin, margin), (margin, margin)))


@dataclass(frozen=True, eq=False)
class Psf:
    """The H of Eq. (4): the hₜ, mₖ and aₖ above. Γ is kept apart, in the `Geometry`."""

    images: Array  # (1, M, M) h, or (T, M, M) with one for each frame; M is odd and the peak central
    variation: Variation | None = None

    @classmethod
    def of(cls, array: Array, variation: Variation | None = None) -> "Psf":
        """Make one from an image (M, M), or one for each frame (T, M, M), as users give it."""
        return cls(array.reshape(-1, *array.shape[-2:]), variation)

    @classmethod
    def average(cls, psfs: Sequence["Psf"]) -> "Psf":
        """The PSF of the mean of several channels."""
        side = max(psf.side for psf in psfs)
        images = np.mean(np.broadcast_arrays(*(padded(psf.images, side) for psf in psfs)), axis=0)
        if not (parts := [psf.variation for psf in psfs if psf.variation]):
            return cls(images)
        modes = np.concatenate([padded(part.modes, side) for part in parts]) / len(psfs)
        return cls(images, Variation(modes, np.concatenate([part.amounts for part in parts])))

    @property
    def array(self) -> Array:
        """The images as `of` takes them: (M, M), or (T, M, M)."""
        return self.images if self.for_each_frame else self.images[0]

    @property
    def for_each_frame(self) -> bool:
        return len(self.images) > 1

    @property
    def side(self) -> int:
        """The side of the largest of the images and modes, in pixels."""
        return max(self.images.shape[-1], self.variation.modes.shape[-1] if self.variation else 0)

    @cached_property
    def mean(self) -> Array:
        """The mean h (M, M) over the frames. It reblurs the image."""
        return np.asarray(self.images.mean(axis=0))

    @cached_property
    def gains(self) -> Array:
        """The flux g of each of the `images`, over their mean flux."""
        fluxes = self.images.sum(axis=(1, 2), dtype=float)
        return np.asarray(fluxes / fluxes.mean()) if np.ptp(fluxes) > 0 else np.ones(len(fluxes))

    def changed(self, change: Change) -> "Psf":
        """Apply a linear `change`, such as a blur, to the images and to the modes (n, M, M)."""
        variation = self.variation and replace(self.variation, modes=change(self.variation.modes))
        return Psf(change(self.images), variation)

    def scaled(self, factor: float) -> "Psf":
        return self.changed(lambda images: images * factor)

    def on_pixels(self, change: Change) -> "Psf":
        """Apply to the maps aₖ the `change` by which the frames were cut, mirrored or resampled."""
        old = self.variation
        return Psf(self.images, old and Variation(old.modes, np.ascontiguousarray(change(old.amounts))))

    def with_images(self, images: Array) -> "Psf":
        """Replace the hₜ, and scale the modes by the change in their mean flux."""
        if self.variation is None:
            return Psf(images)
        return replace(self.scaled(images.sum() / len(images) / self.mean.sum()), images=images)

    def of_frames(self, frames: Array | slice) -> "Psf":
        return self.with_images(self.images[frames]) if self.for_each_frame else self

    def steady(self) -> "Psf":
        """Give every frame the mean PSF."""
        return replace(self, images=self.mean[None])

    def terms(self, transmission: Array) -> tuple[Array, Array]:
        """The maps (1 + K, y, x) of Γ and the aₖ, and the images (1 + K, M, M) of the mean h and the mₖ."""
        maps, images = [transmission[None]], [self.mean[None]]
        if self.variation:
            maps, images = [*maps, self.variation.amounts], [*images, self.variation.modes]
        return np.concatenate(maps), np.concatenate([padded(own, self.side) for own in images])
