"""A cube of 4 axes that holds no channels, but the frames of each roll of a telescope in space."""

from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.formats.binary.containers import file_format, open_arrays
from rexpaco.formats.text.columns import Column
from rexpaco.instruments.headers import FrameFile
from rexpaco.settings import DataSettings

_STILL = 1.0  # degrees, within which the frames of one roll lie


def _long_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(n for n in shape if n > 1)


def is_stack_by_rolls(data: DataSettings, files: list[FrameFile], angles: Array) -> bool:
    """Whether there is an angle for every image, and they differ along a short axis but not along the other.

    A spectral cube's angles, repeated for each channel, would differ along its long axis of time.
    """
    lengths = _long_axes(files[0].shape[:-2])
    if len(files) > 1 or len(lengths) != 2 or angles.size != lengths[0] * lengths[1]:
        return False
    table = angles.reshape(lengths)
    is_numbered = any(
        Column(row, None).counts_rows for row in (table[0], table[:, 0])
    )  # a list, with its index
    if data.channel_axis is not None or data.wavelengths or is_numbered:
        return False
    if data.file_axis:
        return data.file_axis == "time"
    return any(
        len(rolls) < MIN_FRAMES and np.ptp(rolls, axis=1).max() < _STILL < np.ptp(rolls[:, 0])
        for rolls in (table, table.T)
    )


def roll_table(data: DataSettings, path: Path, files: list[FrameFile]) -> Column | None:
    """The angles of such a cube in the order of its images, from an array of two axes in either order."""
    lengths = _long_axes(files[0].shape[:-2])
    if len(lengths) != 2 or file_format(path) == "text":
        return None
    with open_arrays(path) as arrays:
        for array in arrays:
            wanted = data.angles_key is None or array.is_called(data.angles_key)
            if wanted and sorted(_long_axes(array.shape)) == sorted(lengths):
                table = array.load().squeeze()
                for angles in (table, table.T):
                    if angles.shape == lengths and is_stack_by_rolls(data, files, angles):
                        return Column(angles.ravel(), path, f"{array.name} {array.unit}")
    return None
