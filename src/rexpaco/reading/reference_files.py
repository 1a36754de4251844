"""Where a target's reference frames are, checked against the science cube from headers alone."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rexpaco.data.channels.preparation import require_rotation
from rexpaco.errors import InputError, blaming
from rexpaco.formats.binary.containers import open_arrays
from rexpaco.formats.finding import files_like, is_pattern
from rexpaco.instruments import instrument_of
from rexpaco.instruments.headers import FrameFile
from rexpaco.reading.calibrations.wavelength_input import read_wavelength
from rexpaco.reading.frames.frame_files import SCALE_KEYWORDS, describe_all, scan
from rexpaco.reading.frames.layout import Layout, find_layout
from rexpaco.reading.presets import apply_preset
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, Reference

_SAME_SCALE = 0.005  # relative; two calibrations of one camera differ by less
_SAME_WAVELENGTH = 0.02  # relative; beyond it the speckles match poorly
# The data keys that a reference takes from the science cube, unless its entry sets them.
_INHERITED = ["mirror", "dq_bits", "center_keywords", "center_rule", "channel_axis", "file_axis"]
_INHERITED += ["filter", "subtract_background"]
# Layouts by entry and number of channels, since a survey's targets share their references.
Known = dict[tuple[Reference, int], tuple[Reference, list[Layout]]]


@dataclass(frozen=True, eq=False)
class Part:
    """The files of one entry of `reference` that have one frame size."""

    data: Reference
    layout: Layout
    groups: list[list[int]]  # the layout's groups of frames that can be used
    first: int  # how many of the entry's stored frames come before these
    center: tuple[float, float] | None  # the science star's, where that is the default
    shares_file: bool  # it has other frames of a file that holds science frames
    follows_channel: bool  # it has the science cube's channels, and not one fixed channel

    def channel(self, science_channel: int) -> int:
        if self.follows_channel:
            return science_channel
        return 0 if self.data.channel == "all" else self.data.channel


def _holds(path: Path, key: str) -> bool:
    with open_arrays(path) as arrays:
        return any(array.is_called(key) for array in arrays)


def _completed(entry: Reference, science: DataSettings) -> Reference:
    """Complete an entry with the science cube's keys. An entry that names another target keeps its own."""
    if entry.cube is None and entry.folder is None:
        raise InputError(
            f"no target is named {entry.target!r}" if entry.target else "an entry needs a cube or a folder"
        )
    if entry.is_target:
        return entry
    found: dict[str, Any] = {key: getattr(science, key) for key in _INHERITED if getattr(entry, key) is None}
    found["exclude"] = (*entry.exclude, *science.other_files)
    if entry.cube is not None and entry.cube.is_dir():
        entry = entry.model_copy(update={"folder": entry.cube, "cube": None})
    if entry.preset is None and entry.folder is not None:
        found["preset"] = science.preset or "frames"
    elif entry.preset is None and entry.cube is not None:
        first = files_like(entry.cube, science.other_files)[0] if is_pattern(entry.cube) else entry.cube
        if instrument_of(science).recognises(first):
            found["preset"] = science.preset
        elif entry.cube_key is None and science.cube_key is not None and _holds(first, science.cube_key):
            found["cube_key"] = science.cube_key
    if not instrument_of(entry.model_copy(update=found)).sorts_exposures:
        found.pop("filter", None)
    return entry.model_copy(update=found)


def _layouts(data: Reference, channels: int) -> list[Layout]:
    """Return a layout for each run of files whose frames have one size."""
    if data.cube is None or data.frames or data.drop_frames or data.angles or not is_pattern(data.cube):
        return [find_layout(data, channels)]
    files = describe_all(data, data.cube, Remarks())
    if faults := [file.fault for file in files if file.fault]:
        raise InputError(faults[0])
    runs = itertools.groupby(files, lambda file: file.shape[-2:])
    return [find_layout(data, channels, scan(data, data.cube, Remarks(), list(run))) for _, run in runs]


def _check_scale(file: FrameFile, data: Reference, layout: Layout, science: Layout) -> None:
    """Refuse a reference whose pixel scale, or any keyword that states it, differs from the science's."""
    ours = science.first_file
    stated = [] if data.pixel_scale and science.pixel_scale else SCALE_KEYWORDS
    pairs = {key: (file.header.get(key), ours.header.get(key)) for key in stated}
    for key, (theirs, own) in ({"pixel_scale": (layout.pixel_scale, science.pixel_scale)} | pairs).items():
        if isinstance(theirs, int | float) and isinstance(own, int | float):
            tolerance = _SAME_SCALE * (2 if key == "PIXAR_A2" else 1)  # an area
            if not math.isclose(abs(theirs), abs(own), rel_tol=tolerance):
                raise InputError(
                    f"{file.path}: has another pixel scale than the science frames ({key} is {theirs:.5g}, "
                    f"not {own:.5g}); resample it, or leave it out"
                )


def _follows_channel(data: Reference, layout: Layout, science: DataSettings, own: Layout) -> bool:
    """Whether the reference has the science's channels, and not one fixed channel. A mismatch is refused."""
    same = layout.channels == own.channels
    if same and (data.channel == "all" or (data.is_target and own.channels > 1)):
        return True
    if science.joint_channels and science.channel == "all" and own.channels > 1:
        raise InputError(
            f"{data.cube}: gives {layout.channels if data.channel == 'all' else 1} channel(s), and with "
            f"joint_channels a reference needs the same {own.channels} channels as the science cube"
        )
    if data.channel != "all" and data.channel >= layout.channels:
        raise InputError(
            f"{data.cube}: has no channel {data.channel}; they run from 0 to {layout.channels - 1}"
        )
    if (data.channel == "all" and layout.channels > 1) or (science.channel == "all" and own.channels > 1):
        raise InputError(
            f"{data.cube}: gives {layout.channels if data.channel == 'all' else 1} channel(s), and the "
            f"science cube has {own.channels}; choose one in each with channel"
        )
    return False


def _unfit_files(data: Reference, layout: Layout, science: DataSettings, own: Layout) -> dict[int, str]:
    """Return, by file number, why each unusable file cannot be a reference."""
    mine, theirs = own.frames_by_array, layout.frames_by_array
    unfit, alike, instrument = {}, data.preset == science.preset, instrument_of(data)
    for i, file in enumerate(layout.described):
        if (key := file.identity) in mine and key in theirs:
            # Two stars may share a file, if each is given its own frames.
            if not (data.frames or data.drop_frames) or mine[key] & theirs[key]:
                unfit[i] = "holds the target's own frames"
        elif alike and not file.fault and (reason := instrument.unfit_reference(file, own.first_file)):
            unfit[i] = reason
    return unfit


def _parts(
    entry: Reference, science: DataSettings, own: Layout, known: Known, remarks: Remarks
) -> Iterator[Part]:
    key = _completed(entry, science), own.channels
    if key not in known:
        data = apply_preset(key[0])
        known[key] = data, [] if data.cube in entry.exclude else _layouts(data, own.channels)
    (data, layouts), first = known[key], 0
    if not layouts:
        remarks.notes.append(
            f"The reference {data.cube} is another night's or is excluded, and was left out."
        )
    for layout in layouts:
        unfit = _unfit_files(data, layout, science, own)
        for reason in dict.fromkeys(unfit.values()):
            names = [layout.files[i].name for i in unfit if unfit[i] == reason]
            more = f" (and {len(names) - 1} more)" * (len(names) > 1)
            said = remarks.warnings if "taken through" in reason else remarks.notes
            said.append(f"The reference {names[0]}{more} {reason}, and was left out.")
        groups = [[t for t in group if layout.places[t][0] not in unfit] for group in layout.groups]
        if groups := [group for group in groups if group]:
            used = [layout.described[i] for i in sorted({layout.places[group[0]][0] for group in groups})]
            for file in used:
                _check_scale(file, data, layout, own)
            from_header = data.center_keywords or layout.centers
            by_entry = data.is_target or data.center or entry.center_rule
            stated = by_entry or (from_header and not science.center)
            center = own.center if not stated and layout.frame_shape == own.frame_shape else None
            shares = not own.frames_by_array.keys().isdisjoint(file.identity for file in used)
            follows = _follows_channel(data, layout, science, own)
            yield Part(data, layout, groups, first, center, shares, follows)
        first += len(layout.places)


def _once_each(parts: list[Part], remarks: Remarks) -> Iterator[Part]:
    """Drop frames that an earlier entry named, which would pass for a second star that agrees perfectly."""
    taken: set[object] = set()
    for part in parts:
        layout, groups = part.layout, []
        for group in part.groups:
            places = (layout.places[frame] for frame in group)
            frames = {(layout.described[file].identity, number, part.channel(-1)) for file, number in places}
            groups += [group] * taken.isdisjoint(frames)
            taken |= frames
        if len(groups) < len(part.groups):
            remarks.notes.append(
                f"Frames of the reference {part.data.cube} that were named before count once."
            )
        if groups:
            yield replace(part, groups=groups)


def find_references(
    science: DataSettings, own: Layout, remarks: Remarks, known: Known | None = None
) -> list[Part]:
    """Return every usable reference, or raise one error with the problems of all."""
    parts, problems = list[Part](), []
    for entry in science.reference or ():
        try:
            with blaming(f"reference {entry.target}" if entry.is_target else "reference"):
                parts += _parts(entry, science, own, {} if known is None else known, remarks)
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
    if science.reference and not parts:
        with blaming(science.cube):
            require_rotation(own.angles[[group[0] for group in own.groups]], remarks)
    return list(_once_each(parts, remarks))


def wavelength_warnings(parts: Sequence[Part], channel: int, wavelength: float | None) -> Iterator[str]:
    """Warn of each reference at another wavelength, whose speckles lie elsewhere."""
    for part in parts:
        theirs = read_wavelength(part.data, part.layout, part.channel(channel))
        if wavelength and theirs and not math.isclose(theirs, wavelength, rel_tol=_SAME_WAVELENGTH):
            yield f"The reference {part.data.cube} is at {theirs:.4g} µm, and the cube at {wavelength:.4g}."
