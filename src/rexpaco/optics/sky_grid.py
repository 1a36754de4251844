"""The pixels of the image that is solved for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco._numerics.size_limits import MAX_REDUCED_SIDE
from rexpaco.errors import InputError
from rexpaco.optics.coverage import coverage
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.forward import blur
from rexpaco.optics.operators.linear import Magnification, Operator
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.optics.units import Units


@dataclass(frozen=True, eq=False)
class SkyGrid:
    """An odd square, north up and east left, with the star on its middle pixel."""

    size: int
    pixel_scale: float | None  # mas
    psf: Array  # (M, M); it reblurs the image, and sets the resolution
    units: Units = field(default_factory=Units)
    # With joint channels: every night's in turn, in µm, and the first night's PSFs.
    wavelengths: Array = field(default_factory=lambda: np.empty(0))
    psfs: tuple[Array, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return (self.size, self.size)

    @cached_property
    def fwhm(self) -> float:
        """The FWHM of the PSF, in pixels."""
        return measure_fwhm(self.psf)

    @cached_property
    def radius(self) -> Array:
        """Each pixel's separation from the star, in pixels."""
        return radii(self.shape)

    def zeros(self) -> Array:
        return np.zeros(self.shape)

    def blur(self, image: Array) -> Array:
        """Return the reblurred image H x, in the cube's units."""
        return blur(image, self.psf)

    def resample(self, values: Array, magnification: float) -> Array:
        """Read at this grid's pixels a north-up map whose pixels are `magnification` times smaller."""
        if magnification == 1:
            return resize_centred(values, self.size)
        where = (np.indices(self.shape) - self.size // 2) * magnification + len(values) // 2
        return np.asarray(ndimage.map_coordinates(values, where, order=1))

    def seen_through(self, operator: Operator, magnification: float) -> Operator:
        """Adapt an `operator` that takes a sky on a night's own pixels, so that it takes this grid's."""
        size = operator.input_shape[-1]
        if magnification == 1 and size == self.size:
            return operator
        return operator @ Magnification(self.size, size, magnification)

    def in_frame(self, geometry: Geometry, magnification: float) -> Array:
        """Return, for each pixel of the sky, the share of a night's frames whose field contains it."""
        return self.resample(coverage(geometry, np.ones_like(geometry.mask)), magnification)


class NightGeometry(Protocol):
    """What the grid needs of an observation."""

    @property
    def geometry(self) -> Geometry: ...

    @property
    def pixel_scale(self) -> float | None: ...

    @property
    def units(self) -> Units: ...

    @property
    def wavelengths(self) -> Array: ...

    @property
    def channels(self) -> Sequence["NightGeometry"]: ...


def sky_grid(nights: Sequence[NightGeometry]) -> tuple[SkyGrid, list[float]]:
    """A grid that holds every night, on the first one's pixels, and each night's magnification."""
    if not nights:
        raise InputError("there is no observation to reduce")
    first = nights[0]
    if len({night.pixel_scale is None for night in nights}) > 1:
        raise InputError("some sequences have a pixel scale and some have none; give it for all")
    if len({night.units.image for night in nights}) > 1:
        found = " and ".join(sorted({night.units.image for night in nights}))
        raise InputError(f"the sequences' images would be in {found}; give each a PSF of the same kind")
    factors = [(first.pixel_scale or 1) / (night.pixel_scale or 1) for night in nights]
    half = max(int(np.ceil(n.geometry.sky_size // 2 / f)) for n, f in zip(nights, factors, strict=True))
    if len(nights) > 1 and half > max(MAX_REDUCED_SIDE, first.geometry.sky_size // 2):
        raise InputError(f"the sequences span {2 * half + 1} pixels of the first; check pixel_scale, or crop")
    if len({bool(night.channels) for night in nights}) > 1:
        raise InputError("some sequences have joint channels and some do not; give wavelengths for all")
    wavelengths = np.concatenate([night.wavelengths for night in nights])
    psfs = tuple(channel.geometry.mean_psf for channel in first.channels)
    grid = SkyGrid(2 * half + 1, first.pixel_scale, first.geometry.mean_psf, first.units, wavelengths, psfs)
    return grid, factors
