"""The pixels of a layout's frames: flagged, cut, and binned, a frame at a time."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.blemishes import RunningMean, flat_or_blank
from rexpaco.data.references.windows import Rectangle
from rexpaco.formats.binary.containers import open_array
from rexpaco.formats.binary.stored import Stored
from rexpaco.instruments.quality_flags import find_errors, median_image, without_flagged
from rexpaco.optics.angles import mean_angle
from rexpaco.reading.frames.layout import Layout
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


class Frames:
    """A reader of some channels of a layout's files. Pixels that are flagged, or beyond the edge, are NaN."""

    def __init__(self, data: DataSettings, layout: Layout, channels: Sequence[int], remarks: Remarks) -> None:
        self.data, self.layout, self.channels, self.remarks = data, layout, channels, remarks
        self._backgrounds = {
            files: median_image(files, data.dq_bits) for files in set(layout.backgrounds.values())
        }

    def _cut(self, array: Stored, frame: int, channel: int, window: Rectangle) -> Array:
        rows, columns = window.within(self.layout.frame_shape)
        if rows.start == rows.stop:
            return np.full(window.shape, np.nan)
        absent = len(self.layout.leading) + 2 - len(array.shape)  # a lone frame among cubes has fewer axes
        return window.padded(array.read((*self.layout.index(frame, channel)[absent:], rows))[:, columns])

    def _mean(self, array: Stored, frame: int, window: Rectangle) -> Array:
        cuts = [self._cut(array, frame, channel, window) for channel in self.channels]
        return cuts[0] if len(cuts) == 1 else np.asarray(np.mean(cuts, axis=0))

    @contextmanager
    def _opened(self, file: int, errors: bool) -> Iterator[tuple[Stored, Stored | None]]:
        role = self.layout.described[file].role
        with open_array(self.layout.files[file], role, self.data.cube_key) as array, ExitStack() as stack:
            image = without_flagged(array, self.data.dq_bits, stack, self.remarks)
            yield image, find_errors(array, stack) if errors else None

    def _background(self, file: int, window: Rectangle) -> Array | int:
        files = self.layout.backgrounds.get(self.layout.files[file])
        return 0 if files is None else window.cut(self._backgrounds[files])

    def stored(
        self, frames: Sequence[int], window: Rectangle, errors: bool = False
    ) -> Iterator[tuple[Array, Array | None]]:
        """Yield each of these stored frames, averaged over the channels, with its σ if that is wanted."""
        layout = self.layout
        for file, run in itertools.groupby(frames, lambda frame: layout.places[frame][0]):
            placement = layout.placement(file, window)
            own, background = placement.window, self._background(file, placement.window)
            with self._opened(file, errors and len(self.channels) == 1) as (image, sigma):
                for frame in run:
                    error = None if sigma is None else placement.error(self._mean(sigma, frame, own))
                    yield placement.image(self._mean(image, frame, own) - background), error

    def planes(self, window: Rectangle) -> Iterator[tuple[int, int, int, Array]]:
        """Yield (channel, reduced frame, stored frame, image) for all that are kept.

        They come in the order of the files, each of which is opened and decompressed once.
        """
        layout = self.layout
        reduced = {frame: t for t, group in enumerate(layout.groups) for frame in group}
        for file, run in itertools.groupby(reduced, lambda frame: layout.places[frame][0]):
            placement = layout.placement(file, window)
            own, background = placement.window, self._background(file, placement.window)
            wanted = sorted(itertools.product(run, self.channels), key=lambda pair: layout.index(*pair))
            with self._opened(file, errors=False) as (image, _):
                for frame, channel in wanted:
                    plane = placement.image(self._cut(image, frame, channel, own) - background)
                    yield channel, reduced[frame], frame, plane

    def cube(self) -> tuple[Array, Array | None, Array]:
        """Read one channel's cropped and binned frames, their σ if every file gives it, and their angles."""
        layout, errors = self.layout, []
        cube, angles = np.full(layout.shape, np.nan, np.float32), np.empty(len(layout.groups))
        for t, (frame, error, used) in enumerate(self.binned(layout.groups, layout.window, errors=True)):
            with np.errstate(over="ignore"):
                cube[t] = frame
            errors += [] if error is None else [error.astype(np.float32)]
            angles[t] = mean_angle(layout.angles[used or layout.groups[t]])
        return cube, np.array(errors) if len(errors) == len(cube) else None, angles

    def cubes(self) -> tuple[list[Array], list[Array]]:
        """Read each channel's cube and angles in one pass over the files. Bins are summed in float32."""
        layout = self.layout
        cubes = {k: np.zeros(layout.shape, np.float32) for k in self.channels}
        counts = {k: np.zeros(layout.shape, np.min_scalar_type(self.data.bin)) for k in self.channels}
        used: dict[tuple[int, int], list[int]] = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for k, t, frame, image in self.planes(layout.window):
                if not flat_or_blank(image):
                    finite = np.isfinite(image)
                    cubes[k][t] += np.where(finite, image, 0)
                    counts[k][t] += finite
                    used.setdefault((k, t), []).append(frame)
            for k, cube in cubes.items():
                cube /= counts[k]
        angles = [
            np.array([mean_angle(layout.angles[used.get((k, t), g)]) for t, g in enumerate(layout.groups)])
            for k in self.channels
        ]
        return list(cubes.values()), angles

    def binned(
        self, groups: Sequence[Sequence[int]], window: Rectangle, errors: bool = False
    ) -> Iterator[tuple[Array, Array | None, list[int]]]:
        """Yield each group's mean, its σ, and the frames that went into it. Blank frames are skipped."""
        frames = self.stored([frame for group in groups for frame in group], window, errors)
        for group in groups:
            mean, variance = RunningMean(window.shape), np.zeros(window.shape)
            used, known = [], errors
            for index in group:
                frame, error = next(frames)
                if not flat_or_blank(frame):
                    mean.add(frame)
                    used.append(index)
                    if error is not None:
                        variance += np.where(np.isfinite(frame), error, 0) ** 2
                known = known and error is not None
            with np.errstate(invalid="ignore"):
                sigma = np.sqrt(variance) / mean.count if known else None
            yield mean.image, sigma, used
