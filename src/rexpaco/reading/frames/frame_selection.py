"""The frames and pixels that the settings keep."""

import numpy as np

from rexpaco._numerics import size_limits
from rexpaco.errors import InputError
from rexpaco.settings import DataSettings


def frame_groups(data: DataSettings, count: int) -> list[list[int]]:
    """Return, for each reduced frame, which of the `count` stored frames are averaged into it."""
    for key in ("frames", "drop_frames"):
        if beyond := [i for i in getattr(data, key) if i >= count]:
            raise InputError(
                f"{data.cube}: {key} names frame {beyond[0]}, but frames run from 0 to {count - 1}"
            )
    kept = sorted(set(data.frames or range(count)) - set(data.drop_frames))
    groups = [kept[i : i + data.bin] for i in range(0, len(kept), data.bin)]
    if not groups:
        raise InputError(f"{data.cube}: 0 frames are too few: frames and drop_frames leave none")
    if len(groups) < size_limits.MIN_FRAMES and data.needs_rotation:
        raise InputError(
            f"{data.cube}: {len(groups)} frames are too few: the least is {size_limits.MIN_FRAMES}, "
            "or 1 with frames of other stars as reference"
        )
    return groups


def window(star: float, length: int, crop: int | None) -> slice:
    """The crop around the star, along one axis."""
    if crop is None:
        return slice(0, length)
    first = int(np.floor(star + 0.5)) - crop // 2
    return slice(max(first, 0), min(first + crop, length))


def check_size(data: DataSettings, channels: int, shape: tuple[int, int, int]) -> None:
    frames, height, width = shape
    together = data.joint_channels and data.channel == "all"
    in_memory = (len(data.keep_channels) or channels) if together else 1
    if (
        frames > size_limits.MAX_REDUCED_FRAMES
        or max(height, width) > size_limits.MAX_REDUCED_SIDE
        or in_memory * frames * height * width > size_limits.MAX_CUBE_VALUES
        or channels > size_limits.MAX_CHANNELS
    ):
        raise InputError(
            f"{data.cube}: {channels} channel(s) of {frames} × {height} × {width} are above the limits "
            f"({size_limits.MAX_CHANNELS} channels, {size_limits.MAX_REDUCED_FRAMES} frames, "
            f"{size_limits.MAX_REDUCED_SIDE} pixels a side, {size_limits.MAX_CUBE_VALUES:.0e} values); "
            "use crop or bin"
        )
