"""Point sources at sub-pixel positions, and their images in each frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.optics.angles import to_pixels
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.rotation import to_detector
from rexpaco.optics.psf.psf_images import shift
from rexpaco.optics.psf.varying_psf import padded
from rexpaco.optics.sky_grid import SkyGrid

Stamp = tuple[int, slice, slice]  # a frame, and rows and columns of it

_STEP = 0.01  # pixels, of the difference that gives the transmission's slope


@dataclass(frozen=True)
class Source:
    """A point source, placed relative to the star on a north-up, east-left image.

    Attributes
    ----------
    x, y : float
        Offsets to the west and to the north, in pixels.
    contrast : float
        Flux in units of the PSF's, so over the star's if the PSF is on the frames' flux scale.
    separation, position_angle : float
        The same place in pixels from the star, and in degrees east of north, from 0 to 360. Read-only.

    Examples
    --------
    >>> source = Source(-15, 0, contrast=1e-4)
    >>> source.separation, source.position_angle
    (15.0, 90.0)
    """

    x: float
    y: float
    contrast: float = 0.0

    @classmethod
    def at(cls, separation: float, position_angle: float, contrast: float = 0.0) -> "Source":
        """Make a source from its polar coordinates.

        Parameters
        ----------
        separation, position_angle : float
            In pixels from the star, and in degrees east of north.
        contrast : float, optional
            Flux in units of the PSF's.

        Returns
        -------
        Source

        Examples
        --------
        >>> Source.at(20, 0).y
        20.0
        """
        angle = np.deg2rad(position_angle)
        return cls(float(-separation * np.sin(angle)), float(separation * np.cos(angle)), contrast)

    def magnified(self, factor: float) -> "Source":
        """Return the same `Source` in pixels that are `factor` times smaller. Its contrast is kept."""
        return Source(self.x * factor, self.y * factor, self.contrast)

    @property
    def separation(self) -> float:
        return float(np.hypot(self.x, self.y))

    @property
    def position_angle(self) -> float:
        return float(np.rad2deg(np.arctan2(-self.x, self.y)) % 360)


def named_sources(
    pairs: Iterable[Sequence[float]], unit: str | None, pixel_scale: float | None
) -> list[Source]:
    """Make sources from the configuration's (separation, position angle) pairs, by default in mas."""
    return [Source.at(to_pixels(r, unit or "mas", pixel_scale, "source"), angle) for r, angle in pairs]


class PointModel:
    """A of Eq. (4) for point sources: exact in position, and cheap since it touches only the PSF's pixels."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        psf = geometry.psf
        self._side = psf.side + 2
        self._grid = fft.next_fast_len(self._side, real=True)
        self._phase_x, self._phase_y = (-2j * np.pi * f(self._grid) for f in (fft.rfftfreq, fft.fftfreq))
        self._maps, images = psf.terms(geometry.transmission)
        # Of each frame's PSF, and then of each mode.
        self._spectra = [
            fft.rfft2(padded(own, self._side).astype(np.float32), (self._grid, self._grid))
            for own in (psf.images, *images[1:, None])
        ]

    def track(self, source: Source) -> tuple[Array, Array]:
        """Return the source's x (T,) and y (T,) on the detector, in pixels."""
        dx, dy = to_detector(np.array(source.x), np.array(source.y), self._geometry.angles)
        return dx + self._geometry.center[0], dy + self._geometry.center[1]

    def _gains(self, source: Source) -> Array:
        """Return (1 + K, T): Γ along the source's track, and the amount of each of the PSF's modes."""
        x, y = self.track(source)
        gains = np.array([ndimage.map_coordinates(a, [y, x], order=1, mode="nearest") for a in self._maps])
        gains[1:] *= self._geometry.sky_gains
        return gains

    def _stamps(self, source: Source) -> tuple[Array, list[tuple[Stamp, Stamp]]]:
        """The spectrum of each frame's sub-pixel shift, and its windows in the cube and in the stamps."""
        x, y = self.track(source)
        columns, rows = np.rint(x).astype(int), np.rint(y).astype(int)
        ramp_x = np.exp(np.outer(x - columns, self._phase_x)).astype(np.complex64)
        ramp_y = np.exp(np.outer(y - rows, self._phase_y)).astype(np.complex64)
        (height, width), side, windows = self._geometry.mask.shape, self._side, []
        for t, (column, row) in enumerate(zip(columns - side // 2, rows - side // 2, strict=True)):
            top, bottom = max(row, 0), min(row + side, height)
            left, right = max(column, 0), min(column + side, width)
            if top < bottom and left < right:
                in_stamp = (t, slice(top - row, bottom - row), slice(left - column, right - column))
                windows.append(((t, slice(top, bottom), slice(left, right)), in_stamp))
        return ramp_x[:, None] * ramp_y[:, :, None], windows

    def add(self, frames: Array, sources: list[Source]) -> Array:
        """Add the sources' light to `frames`, in place."""
        for source in sources:
            shifts, windows = self._stamps(source)
            gains = self._gains(source).astype(np.float32)[..., None, None]
            shifts *= sum(gain * spectrum for gain, spectrum in zip(gains, self._spectra, strict=True))
            light = fft.irfft2(shifts, (self._grid, self._grid))
            light *= source.contrast
            for in_cube, in_stamp in windows:
                frames[in_cube] += light[in_stamp]
        return frames

    def render(self, sources: list[Source]) -> Array:
        """Return the frames (T, y, x) that the sources alone would give."""
        return self.add(np.zeros(self._geometry.cube_shape, np.float32), sources)

    def gradient(self, frames: Array, source: Source) -> Array:
        """Turn a cost's gradient in the `frames` into its gradient (3,) in the source's x, y, contrast."""
        cross, windows = self._stamps(source)
        stamps = np.zeros((len(frames), self._grid, self._grid), np.float32)
        for in_cube, in_stamp in windows:
            stamps[in_stamp] = frames[in_cube]
        cross *= fft.rfft2(stamps).conj()
        cross[:, :, 1 : (self._grid + 1) // 2] *= 2  # for the half of the spectrum that is not stored
        products = (cross * spectrum for spectrum in self._spectra)
        sums = [(p.sum(axis=1, dtype=complex), p.sum(axis=2, dtype=complex)) for p in products]
        by_column, by_row = map(np.array, zip(*sums, strict=True))
        overlap, gains = by_row.sum(axis=-1).real, self._gains(source)
        slopes = (by_column @ self._phase_x).real, (by_row @ self._phase_y).real
        along = to_detector(*slopes, -self._geometry.angles)
        rises = [
            (self._gains(Source(source.x + dx, source.y + dy)) - gains) / _STEP
            for dx, dy in ((_STEP, 0), (0, _STEP))
        ]
        sideways = [np.sum(gains * a + rise * overlap) for a, rise in zip(along, rises, strict=True)]
        return np.array([*np.multiply(source.contrast, sideways), np.sum(gains * overlap)]) / self._grid**2

    def near_track(self, source: Source, reach: float) -> Array:
        """Mark the detector's pixels (y, x) that lie within `reach` pixels of the source in some frame."""
        y, x = np.ogrid[: self._geometry.mask.shape[0], : self._geometry.mask.shape[1]]
        near = np.zeros_like(self._geometry.mask)
        for column, row in zip(*self.track(source), strict=True):
            near |= (x - column) ** 2 + (y - row) ** 2 <= reach**2
        return near


def sky_image(sources: list[Source], sky: SkyGrid) -> Array:
    """Draw the sources through the mean PSF, on the pixels of the reblurred image."""
    size, half = sky.size, len(sky.psf) // 2
    image = np.zeros((size + 2 * half,) * 2)
    for source in sources:
        column, row = round(source.x), round(source.y)
        place = image[size // 2 + row :, size // 2 + column :][: 2 * half + 1, : 2 * half + 1]
        place += source.contrast * shift(sky.psf, source.x - column, source.y - row)
    return image[half:-half, half:-half]
