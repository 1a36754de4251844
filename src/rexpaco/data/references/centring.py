"""Checking a reference's centre against the science frames' speckles."""

from typing import NamedTuple

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.data.blemishes import RunningMean, flat_or_blank, zeroed
from rexpaco.data.references.likeness import Template
from rexpaco.data.references.placement import Placement
from rexpaco.data.references.stacks import ReferenceStack
from rexpaco.data.references.windows import Rectangle

_SAMPLE = 16  # frames of a stack from which its centre is measured
_ROUNDS = 4  # the measure is biased toward whole pixels, but not at zero offset
_PRECISION = 0.1  # pixels; a disk or evolving speckles move the measure by less
_LEAST_LIKENESS = 0.3  # below it, the best match may be chance


class Sample(NamedTuple):
    """The mean of a few frames of a stack, and its dead pixels, within a window."""

    window: Rectangle
    mean: Array
    dead: Array  # pixels that never change

    def cut(self, image: Array, window: Rectangle) -> Array:
        """Cut another `window` out of `mean` or `dead`."""
        return Rectangle(window.top - self.window.top, window.left - self.window.left, *window.shape).cut(
            image
        )


def measured(frame: Array) -> Array:
    """Return the frame with NaN in place of infinite and zeroed pixels."""
    with np.errstate(over="ignore"):
        return np.where(np.isfinite(frame.astype(np.float32)) & ~zeroed(frame), frame, np.nan)


def sample(stack: ReferenceStack, window: Rectangle) -> Sample:
    """Average a few frames that are spread evenly through the stack."""
    positions = np.unique(np.linspace(0, len(stack.indices) - 1, _SAMPLE).astype(int)).tolist()
    mean = RunningMean(window.shape)
    lowest, highest = np.full(window.shape, np.inf), np.full(window.shape, -np.inf)
    for stored, _ in stack.read(positions, window, False):
        if flat_or_blank(frame := measured(stored)):
            continue
        good = np.isfinite(frame)
        lowest, highest = np.fmin(lowest, frame), np.fmax(highest, frame)
        # On one level and scale, so that the brightest star of a mixed library does not decide.
        frame = frame - np.median(frame[good])
        mean.add(frame / np.abs(frame[good]).mean())
    dead = (lowest == highest) & (mean.count >= MIN_FRAMES)
    if dead.sum() > (mean.count > 0).sum() / 2:  # one frame, repeated
        dead[:] = False
    return Sample(window, np.where(dead, np.nan, mean.image), dead)


def measure_offset(stack: ReferenceStack, seen: Sample, template: Template) -> tuple[float, float] | None:
    """Measure the star's x and y from the stack's centre, in pixels. None if the speckles do not match."""

    def placed(offset: Array) -> Array:
        x, y = stack.center + offset
        placement = Placement.of((x, y), stack.mirror, template.window.shape, template.center)
        return placement.image(seen.cut(seen.mean, placement.window))

    offset = np.zeros(2)
    for _ in range(_ROUNDS):
        step = np.multiply(template.offset(placed(offset)), (-1 if stack.mirror else 1, 1))
        offset += step
        if np.abs(step).max() < _PRECISION / 5:
            break
    if template.likeness(placed(offset)) < _LEAST_LIKENESS:
        return None
    if np.hypot(*offset) < _PRECISION:
        return 0.0, 0.0
    # A whole-pixel shift needs no resampling, so take it where it fits as well.
    x, y = template.center
    origin = stack.center + offset - (-x if stack.mirror else x, y)
    rest = origin - origin.round()
    offset -= np.where((np.hypot(*rest) < _PRECISION) | (np.abs(rest) < _PRECISION / 2), rest, 0)
    return float(offset[0]), float(offset[1])
