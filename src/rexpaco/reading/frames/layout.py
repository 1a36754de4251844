"""Where a target's frames are and which of them are wanted, from headers alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MAX_FRAMES
from rexpaco.data.channels.preparation import NO_ANGLES, check_geometry
from rexpaco.data.references.placement import Placement
from rexpaco.data.references.windows import Rectangle
from rexpaco.errors import InputError, blaming
from rexpaco.formats.binary.stored import Stored
from rexpaco.instruments import instrument_of
from rexpaco.instruments.headers import FrameFile
from rexpaco.optics.angles import check_rotation
from rexpaco.reading.calibrations.spot_places import Spots, find_spots
from rexpaco.reading.frames.angle_input import stored_angles, to_theta
from rexpaco.reading.frames.axes import find_axes
from rexpaco.reading.frames.frame_files import scan
from rexpaco.reading.frames.frame_selection import check_size, frame_groups, window
from rexpaco.reading.frames.star_position import (
    common_center,
    file_centers,
    find_center,
    find_pixel_scale,
    find_pointing,
)
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference


@dataclass(frozen=True)
class Layout:
    """A target's cube as stored, and the part of it to reduce."""

    files: list[Path]  # one cube, or several files in order of time
    places: list[tuple[int, int]]  # of every stored frame: its file, and its number there
    leading: tuple[int, ...]  # the first file's axes before y and x
    time_axis: int | None  # among `leading`
    channel_axis: int | None
    frame_shape: tuple[int, int]
    angles: Array  # θ of every stored frame
    groups: list[list[int]]  # the stored frames averaged into each reduced one
    center: tuple[float, float]  # in the stored frames
    rows: slice
    columns: slice
    pixel_scale: float | None
    unit: str  # of the pixel values, where the header states it
    notes: list[str]
    warnings: list[str]
    described: list[FrameFile]  # each of `files`
    centers: dict[int, tuple[float, float]] = field(default_factory=dict)  # of the files that state their own
    backgrounds: dict[Path, tuple[Path, ...]] = field(default_factory=dict)  # to subtract from each file
    pointing: dict[str, float | None] = field(default_factory=dict)  # epoch_mjd, ra_deg and dec_deg
    resampled: bool = False  # each file is shifted by what is left once its `offset` is taken out
    roll_axis: int | None = None  # a second axis of time, before `time_axis`
    spots: Spots | None = None
    centered_on_spots: bool = False

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.leading[self.channel_axis]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The (T, y, x) of the cube once it is selected, binned and cropped."""
        return len(self.groups), self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    @property
    def cropped_center(self) -> tuple[float, float]:
        """The star in the crop, before any flip."""
        return self.center[0] - self.columns.start, self.center[1] - self.rows.start

    @property
    def window(self) -> Rectangle:
        return Rectangle(self.rows.start, self.columns.start, *self.shape[1:])

    @cached_property
    def used_files(self) -> list[int]:
        """The numbers of the files of which a frame is kept."""
        return sorted({self.places[frame][0] for group in self.groups for frame in group})

    @property
    def first_file(self) -> FrameFile:
        """The first file of which a frame is kept."""
        return self.described[self.used_files[0]]

    def of_channel(self, channel: int) -> "Layout":
        """Return the layout with the star where this channel's spots put it, and the same crop."""
        if self.spots is None or not self.centered_on_spots:
            return self
        dx, dy = self.spots.dispersion(channel)
        centers = {file: (x + dx, y + dy) for file, (x, y) in self.centers.items()}
        return replace(self, center=(self.center[0] + dx, self.center[1] + dy), centers=centers)

    def offset(self, file: int) -> tuple[int, int]:
        """The whole pixels in x and y by which a file's star lies beyond the first one's."""
        if file not in self.centers:
            return 0, 0
        (x, y), (x0, y0) = self.centers[file], next(iter(self.centers.values()))
        return round(x - x0), round(y - y0)

    def star(self, file: int) -> tuple[float, float]:
        """A file's own star, once its offset is taken out."""
        (x, y), (dx, dy) = self.centers.get(file, self.center), self.offset(file)
        return x - dx, y - dy

    def placement(self, file: int, window: Rectangle) -> Placement:
        """Return the shift that brings a file's pixels onto a `window` of the first file."""
        x, y = self.offset(file)
        if self.resampled:
            x, y = np.add((x, y), np.subtract(self.star(file), self.center))
        return Placement.of((window.left + x, window.top + y), False, window.shape, (0, 0))

    @cached_property
    def frames_by_array(self) -> dict[tuple[Path, str], set[int]]:
        """The numbers of the frames that are kept, by file and array."""
        kept: dict[tuple[Path, str], set[int]] = {}
        for file, number in (self.places[frame] for group in self.groups for frame in group):
            kept.setdefault(self.described[file].identity, set()).add(number)
        return kept

    def index(self, frame: int, channel: int) -> tuple[int, ...]:
        """Return the index, along the leading axes, of a stored frame's channel in its file."""
        place = {self.time_axis: self.places[frame][1], self.channel_axis: channel}
        if self.roll_axis is not None and self.time_axis is not None:
            place[self.roll_axis], place[self.time_axis] = divmod(
                place[self.time_axis], self.leading[self.time_axis]
            )
        return tuple(place.get(axis, 0) for axis in range(len(self.leading)))


def find_layout(
    data: DataSettings, channels: int | None = None, files: list[FrameFile] | None = None
) -> Layout:
    """Find the layout from the headers, and check it against the angles, the settings and the limits.

    A reference is given the science cube's number of `channels`, and may be just some `files` of a glob.
    """
    if data.cube is None:
        raise InputError("no cube is given: set cube, or preset and folder")
    instrument, remarks, is_reference = instrument_of(data), Remarks(), isinstance(data, Reference)
    of_science = Remarks() if is_reference else remarks  # north and registration do not concern a reference
    files = files or scan(data, data.cube, remarks)
    stored = stored_angles(data, files, of_science)
    try:
        axes = find_axes(data, files, None if stored is None else stored.values, remarks, channels)
    except InputError as error:  # a line of the list may explain a wrong count
        raise InputError("; ".join([str(error), *(stored.length_hints if stored else ())])) from None
    counts = axes.counts(files)
    if sum(counts) > MAX_FRAMES:
        raise InputError(f"{data.cube}: {sum(counts)} frames are above the limit of {MAX_FRAMES}")
    places = [(file, frame) for file, count in enumerate(counts) for frame in range(count)]
    groups = frame_groups(data, len(places))
    kept = np.concatenate(groups)
    if stored is None:
        angles = np.full(len(places), data.angle_offset or 0.0)
        of_science.notes.extend([NO_ANGLES] * (data.angle_offset is None))
    else:
        # The entry of the list that each frame takes: its own, or its file's.
        entries = np.arange(len(places)) if len(stored.values) == len(places) else np.array(places)[:, 0]
        stored.require(entries[kept], "; mend it, or use drop_frames")
        angles = to_theta(data, stored, of_science)[entries]
    if data.needs_rotation:
        with blaming(data.angles or data.cube):
            check_rotation(angles[kept])
    numbers = sorted({places[frame][0] for frame in kept})
    used = [files[i] for i in numbers]
    *leading, height, width = files[0].shape
    count = 1 if axes.channel is None else leading[axes.channel]
    unplaced = data.center is None and data.center_keywords is None
    spots = find_spots({i: files[i] for i in numbers}, count, unplaced) if instrument.spots else None
    centers = [spots.star(i) for i in numbers] if spots and unplaced else file_centers(data, used, of_science)
    if instrument.spots and unplaced and spots:
        of_science.notes.append("The star is taken in the middle of the four satellite spots.")
    elif instrument.spots and unplaced and data.center_rule is None:
        of_science.notes.append(
            "The headers place no satellite spots (SATS), so the star is taken at N // 2."
        )
    resampled = bool(centers) and instrument.aligns_files and not is_reference
    center = common_center(centers, resampled, of_science) if centers else find_center(data, used)
    with blaming(data.cube):
        check_geometry((height, width), center)
    layout = Layout(
        files=[file.path for file in files],
        places=places,
        leading=tuple(leading),
        time_axis=axes.time,
        channel_axis=axes.channel,
        frame_shape=(height, width),
        angles=angles,
        groups=groups,
        center=center,
        rows=window(center[1], height, data.crop),
        columns=window(center[0], width, data.crop),
        pixel_scale=find_pixel_scale(data, used[0], count),
        unit=str(used[0].header.get("BUNIT", "")),
        notes=remarks.notes,
        warnings=remarks.warnings,
        described=files,
        centers=dict(zip(numbers, centers, strict=False)),
        backgrounds=instrument.backgrounds(data, used, remarks),
        pointing=find_pointing(data, used),
        resampled=resampled,
        roll_axis=axes.roll,
        spots=spots,
        centered_on_spots=bool(spots) and unplaced,
    )
    if not is_reference:  # a library is streamed, so only what is kept of it counts
        check_size(data, layout.channels, layout.shape)
    return layout


def channel_images(stored: Stored, layout: Layout, channel: int) -> tuple[Array, bool]:
    """Return a channel's (N, y, x) images in a calibration file, and whether all channels share them."""
    long = [axis for axis, n in enumerate(stored.shape[:-2]) if n > 1]
    if layout.channels == 1 and len(long) > 1:
        raise InputError(f"{stored.path}: the shape {stored.shape} has channels, but the cube has one")
    if layout.channels == 1 or not long:
        return stored.load().reshape(-1, *stored.shape[-2:]), layout.channels > 1
    time_first = (layout.channel_axis or 0) > (layout.time_axis or 0)
    matching = [axis for axis in long if stored.shape[axis] == layout.channels]
    if not matching:
        raise InputError(
            f"{stored.path}: no axis of {stored.shape} matches the cube's {layout.channels} channels"
        )
    axis = matching[-1 if time_first else 0]
    images = stored.load((channel,)) if axis == 0 else stored.load().take(channel, axis)
    return images.reshape(-1, *stored.shape[-2:]), False
