"""A channel's images in a calibration file."""

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.stored import Stored
from rexpaco.reading.frames.layout import Layout


def channel_images(stored: Stored, layout: Layout, channel: int) -> tuple[Array, bool]:
    """A stack of the channel's images, and whether all channels share it."""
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
