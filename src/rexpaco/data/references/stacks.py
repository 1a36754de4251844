"""The reference frames on offer, which are read on demand so that a library need not fit in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.quantities import plain
from rexpaco._numerics.size_limits import MIN_SIDE
from rexpaco.data.references.windows import Rectangle
from rexpaco.errors import InputError

# Takes rising positions in the stack, a window, and whether σ is wanted. Gives each frame, with NaN
# where it has no data, and its σ if that is known.
FrameReader = Callable[[Sequence[int], Rectangle, bool], Iterator[tuple[Array, Array | None]]]


@dataclass(frozen=True, eq=False)
class ReferenceStack:
    """Frames of one star that share a centre."""

    source: str  # the star, or what stands for it
    label: str  # the file or glob, for messages
    indices: Sequence[int]  # of each frame among the stored ones
    read: FrameReader
    center: tuple[float, float]  # the star's x, y as stored
    center_is_given: bool = False  # then it is checked, but never changed
    mirror: bool = False
    may_hold_copies: bool = True
    in_space: bool = False


def _read_array(
    frames: Any, name: str, positions: Sequence[int], window: Rectangle, _: bool
) -> Iterator[tuple[Array, None]]:
    for position in positions:
        yield window.cut(plain(frames[position], name)), None


def _shape(entry: Any, name: str) -> tuple[int, ...]:
    try:
        return np.shape(entry)
    except ValueError:
        raise InputError(f"{name} has frames of several sizes; give each size as an entry") from None


def array_stacks(reference: Any, shape: tuple[int, ...], center: tuple[float, float]) -> list[ReferenceStack]:
    """Make a stack for each star from a frame, a cube or a list. A list of frames of one size is one star."""
    entries = list(reference) if isinstance(reference, list | tuple) else [reference]
    shapes = [_shape(entry, f"reference {number}") for number, entry in enumerate(entries, 1)]
    if len(set(shapes)) == 1 and len(shapes[0]) == 2:
        entries, shapes = [entries], [(len(entries), *shapes[0])]
    stacks = []
    for number, (entry, size) in enumerate(zip(entries, shapes, strict=True), 1):
        name = f"reference {number}"
        if len(size) not in (2, 3) or min(size[-2:]) < MIN_SIDE or not size[0]:
            raise InputError(
                f"{name} must be a frame or a cube (frame, y, x) of at least {MIN_SIDE} pixels a side, "
                f"not of the shape {size}"
            )
        frames, count = ([entry], 1) if len(size) == 2 else (entry, size[0])
        star = center if size[-2:] == shape else (size[-1] // 2, size[-2] // 2)
        stacks.append(ReferenceStack(name, name, range(count), partial(_read_array, frames, name), star))
    return stacks
