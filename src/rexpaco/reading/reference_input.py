"""From the files of `reference` to the library of the frames that are kept."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.references.choice import Science, choose_library, mean_frame
from rexpaco.data.references.stacks import ReferenceStack
from rexpaco.data.references.windows import Rectangle
from rexpaco.errors import InputError
from rexpaco.formats.finding import is_pattern
from rexpaco.instruments import instrument_of
from rexpaco.reading.frames.frame_pixels import Frames
from rexpaco.reading.frames.masked_regions import Disc, discs_of
from rexpaco.reading.reference_files import Part
from rexpaco.remarks import Remarks


@dataclass(frozen=True, eq=False)
class _Reader:
    frames: Frames
    groups: list[list[int]]
    discs: list[Disc]

    def __call__(
        self, positions: Sequence[int], window: Rectangle, errors: bool
    ) -> Iterator[tuple[Array, Array | None]]:
        groups = [self.groups[position] for position in positions]
        for group, (frame, error, _) in zip(groups, self.frames.binned(groups, window, errors), strict=True):
            for disc in self.discs:
                frame[disc.covers(group, window)] = np.nan
            yield frame, error


def _star_of(part: Part, file: int) -> str | Path:
    """The star's name, or else the file or the glob that stands for it."""
    data, described = part.data, part.layout.described[file]
    if name := data.name or (data.target if data.is_target else None):
        return name
    if name := instrument_of(data).star_name(described):
        return name
    if len(part.layout.places) > len(part.layout.files):
        return described.path
    named = (str(described.header.get(key, "")).strip() for key in ("TARGNAME", "OBJECT"))
    if name := next(filter(None, named), None):
        return name
    return data.cube if data.cube and len(part.layout.files) > 1 else described.path


def _stacks(
    part: Part, channels: Sequence[int], pixel_scale: float | None, remarks: Remarks
) -> Iterator[tuple[str | Path, ReferenceStack]]:
    """Yield each file's star and stack. Single-frame files share a stack if they share star and centre."""
    own = [part.channel(channel) for channel in channels]
    data, layout = part.data, part.layout.of_channel(own[len(own) // 2])
    frames = Frames(data, layout, own, remarks)
    scale = layout.pixel_scale or pixel_scale
    discs = discs_of(data, replace(layout, center=part.center or layout.center, pixel_scale=scale))
    apart = bool(layout.centers) or len(layout.places) > len(layout.files)
    sorted_groups: dict[tuple[str | Path, int], list[list[int]]] = {}
    for group in part.groups:
        file = layout.places[group[0]][0]
        sorted_groups.setdefault((_star_of(part, file), file * apart), []).append(group)
    for (star, file), groups in sorted_groups.items():
        stack = ReferenceStack(
            source=str(star),
            label=layout.files[file].name if apart else star.name if isinstance(star, Path) else star,
            indices=[part.first + group[0] for group in groups],
            read=_Reader(frames, groups, discs),
            center=part.center or layout.star(file),
            center_is_given=data.center is not None,
            mirror=bool(data.mirror),
            may_hold_copies=not part.shares_file,
            in_space=instrument_of(data).in_space,
        )
        yield star, stack


def _named(stacks: list[tuple[str | Path, ReferenceStack]]) -> list[ReferenceStack]:
    """Name each unnamed star by its file, and by its folder too if the name repeats or is a glob."""
    paths = {star for star, _ in stacks if isinstance(star, Path)}
    uses = Counter(path.name for path in paths)
    names: dict[str | Path, str] = {
        path: f"{path.parent.name}/{path.name}" if uses[path.name] > 1 or is_pattern(path) else path.name
        for path in paths
    }
    return [replace(stack, source=names.get(star, stack.source)) for star, stack in stacks]


def _own_frames(frames: Frames, used: bool) -> Iterator[Array]:
    """Yield the science cube's stored frames that are `used`, or those that are not."""
    layout = frames.layout
    kept = {frame for group in layout.groups for frame in group}
    wanted = [
        frame
        for frame, (file, _) in enumerate(layout.places)
        if (frame in kept) == used and not layout.described[file].fault
    ]
    try:
        for frame, _ in frames.stored(wanted, layout.window):
            yield frame[:, ::-1] if frames.data.mirror else frame
    except InputError:
        if used:  # a frame may have been dropped because it cannot be read
            raise


def with_library(raw: RawChannel, frames: Frames, parts: list[Part]) -> RawChannel:
    """Give `raw`, which was read from `frames`, the reference frames that are most like it."""
    if not parts:
        return raw
    remarks = raw.remarks
    for part in parts:
        remarks.notes.extend(f"Reference: {note}" for note in part.layout.notes if "joined" not in note)
        remarks.warnings.extend(f"Reference: {warning}" for warning in part.layout.warnings)
    science = Science(
        mean_frame(raw.cube, raw.hidden),
        raw.center,
        raw.fwhm,
        lambda: _own_frames(frames, used=True),
        lambda: _own_frames(frames, used=False),
    )
    stacks = [pair for part in parts for pair in _stacks(part, frames.channels, raw.pixel_scale, remarks)]
    library = choose_library(science, _named(stacks), frames.data.reference_frames, remarks)
    return replace(raw, reference=library)
