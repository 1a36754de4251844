"""Point sources at sub-pixel positions, and their images in each frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from rexpaco.arrays import Array
from rexpaco.observation import Observation
from rexpaco.optics.angles import to_pixels
from rexpaco.optics.psf import shift
from rexpaco.optics.rotation import to_detector


@dataclass(frozen=True)
class Source:
    """A point source, `x` and `y` pixels from the star on a north-up, east-left image."""

    x: float
    y: float
    contrast: float = 0.0

    @classmethod
    def at(cls, separation: float, position_angle: float, contrast: float = 0.0) -> "Source":
        """From a separation in pixels and a position angle in degrees east of north."""
        angle = np.deg2rad(position_angle)
        return cls(float(-separation * np.sin(angle)), float(separation * np.cos(angle)), contrast)

    @property
    def separation(self) -> float:
        return float(np.hypot(self.x, self.y))

    @property
    def position_angle(self) -> float:
        return float(np.rad2deg(np.arctan2(-self.x, self.y)) % 360)


def named_sources(
    pairs: Iterable[Sequence[float]], unit: str | None, pixel_scale: float | None
) -> list[Source]:
    """From the configuration's (separation, position angle) pairs."""
    return [
        Source.at(to_pixels(separation, unit or "mas", pixel_scale, "source"), angle)
        for separation, angle in pairs
    ]


class PointModel:
    """A for point sources: exact in position, and cheap since only the PSF's pixels are touched."""

    def __init__(self, observation: Observation) -> None:
        self._observation = observation
        psf = observation.psf.reshape(-1, *observation.psf.shape[-2:])
        self._side = psf.shape[-1] + 2
        self._grid = fft.next_fast_len(self._side, real=True)
        padded = np.pad(psf, ((0, 0), (1, 1), (1, 1))).astype(np.float32)
        self._spectrum = fft.rfft2(padded, (self._grid, self._grid))

    def track(self, source: Source) -> tuple[Array, Array]:
        """The source's x and y in each frame."""
        dx, dy = to_detector(np.array(source.x), np.array(source.y), self._observation.angles)
        return dx + self._observation.center[0], dy + self._observation.center[1]

    def _stamps(self, source: Source) -> list[tuple[tuple[int, slice, slice], Array]]:
        """Where in the cube the source's light falls, and that light."""
        x, y = self.track(source)
        columns, rows = np.rint(x).astype(int), np.rint(y).astype(int)
        ramp_x = np.exp(-2j * np.pi * np.outer(x - columns, fft.rfftfreq(self._grid))).astype(np.complex64)
        ramp_y = np.exp(-2j * np.pi * np.outer(y - rows, fft.fftfreq(self._grid))).astype(np.complex64)
        images = fft.irfft2(self._spectrum * ramp_x[:, None] * ramp_y[:, :, None], (self._grid, self._grid))
        gains = source.contrast * ndimage.map_coordinates(
            self._observation.transmission, [y, x], order=1, mode="nearest"
        )
        (height, width), half, stamps = self._observation.mask.shape, self._side // 2, []
        for t, (column, row) in enumerate(zip(columns - half, rows - half, strict=True)):
            top, bottom, left, right = (
                max(row, 0),
                min(row + self._side, height),
                max(column, 0),
                min(column + self._side, width),
            )
            if top < bottom and left < right:
                light = images[t, top - row : bottom - row, left - column : right - column] * np.float32(
                    gains[t]
                )
                stamps.append(((t, slice(top, bottom), slice(left, right)), light))
        return stamps

    def add(self, frames: Array, sources: list[Source]) -> Array:
        """Add the sources' light to `frames`, in place."""
        for source in sources:
            for place, light in self._stamps(source):
                frames[place] += light
        return frames

    def render(self, sources: list[Source]) -> Array:
        """The frames that the sources would give."""
        return self.add(np.zeros_like(self._observation.cube), sources)

    def correlate(self, frames: Array, source: Source) -> float:
        """The inner product of `frames` with the source's light."""
        return sum(
            float((frames[place] * light).sum(dtype=np.float64)) for place, light in self._stamps(source)
        )

    def near_track(self, source: Source, reach: float) -> Array:
        """The pixels within `reach` of the source in some frame."""
        y, x = np.ogrid[: self._observation.mask.shape[0], : self._observation.mask.shape[1]]
        near = np.zeros_like(self._observation.mask)
        for column, row in zip(*self.track(source), strict=True):
            near |= (x - column) ** 2 + (y - row) ** 2 <= reach**2
        return near


def sky_image(sources: list[Source], observation: Observation) -> Array:
    """The sources through the mean PSF, on the pixels of the reblurred image."""
    size, half = observation.sky_size, len(observation.mean_psf) // 2
    image = np.zeros((size + 2 * half,) * 2)
    for source in sources:
        column, row = round(source.x), round(source.y)
        place = image[size // 2 + row :, size // 2 + column :][: 2 * half + 1, : 2 * half + 1]
        place += source.contrast * shift(observation.mean_psf, source.x - column, source.y - row)
    return image[half:-half, half:-half]
