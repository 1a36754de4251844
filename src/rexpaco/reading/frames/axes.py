"""Which of the files' leading axes is time, and which is wavelength."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rexpaco._numerics import size_limits
from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import file_format, open_arrays
from rexpaco.formats.text.columns import Column
from rexpaco.instruments.headers import FrameFile
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_ONE_ROLL = 1.0  # degrees, within which the frames of one roll lie
_WHICH_IS_TIME = (
    "it is ambiguous which is time; set channel_axis to 0 for (wavelength, time, y, x) or "
    "1 for (time, wavelength, y, x)"
)


class Axes(NamedTuple):
    """The meaning of the axes before y and x. Without a time axis, each file is one frame."""

    time: int | None
    channel: int | None
    roll: int | None = None  # a second axis of time, before the other

    def counts(self, files: list[FrameFile]) -> list[int]:
        """Return the number of frames in each file."""
        axes = [axis for axis in (self.roll, self.time) if axis is not None]
        return [math.prod(file.shape[axis] for axis in axes) for file in files]


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in shape if n > 1)


def _is_stack_by_rolls(data: DataSettings, files: list[FrameFile], angles: Array) -> bool:
    """Whether a cube of 4 axes holds no channels, but the frames of each roll of a space telescope.

    It then has an angle for every image, and they differ along a short axis but not along the other. A
    spectral cube's angles, repeated for each channel, would differ along its long axis of time.
    """
    lengths = _long_axes(files[0].shape[:-2])
    if len(files) > 1 or len(lengths) != 2 or angles.size != lengths[0] * lengths[1]:
        return False
    table = angles.reshape(lengths)
    is_numbered = any(Column(row, None).counts_rows for row in (table[0], table[:, 0]))  # an index column
    if data.channel_axis is not None or data.wavelengths or is_numbered:
        return False
    if data.file_axis:
        return data.file_axis == "time"
    return any(
        len(rolls) < MIN_FRAMES and np.ptp(rolls, axis=1).max() < _ONE_ROLL < np.ptp(rolls[:, 0])
        for rolls in (table, table.T)
    )


def roll_table(data: DataSettings, path: Path, files: list[FrameFile]) -> Column | None:
    """Read such a cube's angles, in the order of its images, from a 2-D array that may be transposed."""
    lengths = _long_axes(files[0].shape[:-2])
    if len(lengths) != 2 or file_format(path) == "text":
        return None
    with open_arrays(path) as arrays:
        for array in arrays:
            wanted = data.angles_key is None or array.is_called(data.angles_key)
            if wanted and sorted(_long_axes(array.shape)) == sorted(lengths):
                table = array.load().squeeze()
                for angles in (table, table.T):
                    if angles.shape == lengths and _is_stack_by_rolls(data, files, angles):
                        return Column(angles.ravel(), path, f"{array.name} {array.unit}")
    return None


def _readings(data: DataSettings, files: list[FrameFile]) -> list[Axes]:
    """List every assignment of time and wavelength to the axes that the shapes and the settings allow."""
    shape = files[0].shape
    long = [axis for axis in range(len(shape) - 2) if any(file.shape[axis] > 1 for file in files)]
    if len(long) > 2:
        raise InputError(f"{data.cube}: cannot find frames and channels in the shape {shape}")
    if len(long) == 2:
        places = (0, 1) if data.channel_axis is None else (data.channel_axis,)
        readings = [Axes(long[1 - place], long[place]) for place in places]
    elif not long:
        readings = [Axes(None, None)]
    else:
        both = {"time": Axes(long[0], None), "channel": Axes(None, long[0])}
        meant = "time" if len(files) == 1 and data.needs_rotation else data.file_axis
        if len(files) == 1 and len(shape) == 4 and not data.needs_rotation and data.channel_axis is not None:
            meant = "channel" if long[0] == data.channel_axis else "time"
        readings = [both[meant]] if meant else list(both.values())
    even = [r for r in readings if r.channel is None or len({f.shape[r.channel] for f in files}) == 1]
    if not even:
        other = next(file for file in files if file.shape != shape)
        raise InputError(f"{other.path}: has the shape {other.shape}, but {files[0].path.name} has {shape}")
    return even


def _holds_time(data: DataSettings, files: list[FrameFile]) -> bool | None:
    """Whether each file's one long axis is time; None where nothing tells."""
    first = next(file for file in files if not file.fault)
    kind = str(first.header.get("CTYPE3", "")).upper()
    if data.channel not in ("all", 0) or re.match("WAV|AWAV|FREQ|LAMBDA", kind) or "LAM_MIN" in first.header:
        return False
    counted = (first.header.get(key) for key in ("NINTS", "NDIT", "ESO DET NDIT"))
    if (
        re.match("TIME|UTC|MJD", kind)
        or max(first.shape[:-2]) in counted
        or re.search(r"_(cal|rate)ints\b", first.path.name)
    ):
        return True
    if data.wavelengths is not None:
        return False
    if len(first.shape) == 4 and first.shape[1] == 1:  # one frame of each channel?
        return None
    return True if len(files) < size_limits.MIN_FRAMES else None


def _like_science(
    data: DataSettings, files: list[FrameFile], fitting: list[Axes], channels: int, remarks: Remarks
) -> list[Axes]:
    """Keep a reference's readings that give the science cube's number of channels, if any does."""
    same = [a for a in fitting if (1 if a.channel is None else files[0].shape[a.channel]) == channels]
    if not same or (channels == 1 and (data.channel != "all" or not _may_be_time(data, files))):
        return fitting
    if len(fitting) > 1 and channels > 1 and same[0].time is None and _holds_time(data, files) is not False:
        remarks.notes.append(
            f"The {channels} images in {files[0].path.name} were taken for channels; if they are frames, "
            "set its file_axis: time."
        )
    return same


def _may_be_time(data: DataSettings, files: list[FrameFile]) -> bool:
    return max(files[0].shape[:-2], default=1) == 1 or _holds_time(data, files) is not False


def find_axes(
    data: DataSettings,
    files: list[FrameFile],
    stored_angles: Array | None,
    remarks: Remarks,
    channels: int | None = None,
) -> Axes:
    """Choose the reading with an angle for each frame or file, and for a reference with these `channels`."""
    readings, shape = _readings(data, files), files[0].shape
    if stored_angles is not None and _is_stack_by_rolls(data, files, stored_angles):
        roll, time = (axis for axis, n in enumerate(shape[:-2]) if n > 1)
        remarks.notes.append(f"Both leading axes of {shape} are taken for time, as in a stack by rolls.")
        return Axes(time, None, roll)
    angles = None if stored_angles is None else len(stored_angles)
    by_file = len(files) == angles and (len(files) > 1 or not data.needs_rotation)
    fitting = [axes for axes in readings if angles in (None, sum(axes.counts(files))) or by_file]
    if channels is not None:
        fitting = _like_science(data, files, fitting, channels, remarks)
    if not fitting:
        counts = " or ".join(str(sum(axes.counts(files))) for axes in readings)
        stored = f"shape {shape}" if len(files) == 1 else f"{len(files)} files, the first of shape {shape}"
        hint = "; the frame axis must come before y and x" if shape[-1] == angles else ""
        if len(files) == 1 and math.prod(shape[:-2]) == angles:
            hint = "; if both leading axes are time, set file_axis: time"
        raise InputError(
            f"{data.cube}: has {counts} frames ({stored}), but {data.angles or data.angle_keyword} "
            f"has {angles} angles{hint}"
        )
    axes = fitting[0]
    if len(fitting) > 1 and axes.channel is not None:
        cause = f"fit the {angles} angles" if angles else "could be time"
        unlike = channels is not None and channels > 1 and channels not in shape[:-2]
        hint = f". Neither has the same {channels} channels as the science cube" * unlike
        raise InputError(f"{data.cube}: both leading axes of {shape} {cause}, so {_WHICH_IS_TIME}{hint}")
    if len(fitting) > 1:
        holds_time = _holds_time(data, files)
        axes = fitting[0 if holds_time else 1]
        if holds_time is None:
            remarks.warnings.append(
                f"The {max(shape[:-2])} images in each file were taken for channels. If they follow one "
                "another in time, set file_axis: time; file_axis: channel confirms this reading."
            )
    if len(files) == angles == 1 < sum(axes.counts(files)):
        remarks.notes.append("One angle serves every frame.")
    if len(files) > 1 and axes.time is not None:
        if faults := [file.fault for file in files if file.fault]:
            raise InputError(faults[0])  # nothing says how many frames it held
        shared = "; the frames of a file share its angle" if angles == len(files) else ""
        remarks.notes.append(f"{len(files)} files were joined in time{shared}.")
    return axes
