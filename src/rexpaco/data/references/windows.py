"""Rectangles of pixels, which may reach beyond a frame."""

from typing import NamedTuple

import numpy as np

from rexpaco._numerics.arrays import Array


class Rectangle(NamedTuple):
    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def grown(self, margin: int) -> "Rectangle":
        return Rectangle(
            self.top - margin, self.left - margin, self.height + 2 * margin, self.width + 2 * margin
        )

    def within(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """The rows and columns that it shares with a frame."""
        top, bottom = (min(max(row, 0), shape[0]) for row in (self.top, self.top + self.height))
        left, right = (min(max(column, 0), shape[1]) for column in (self.left, self.left + self.width))
        return slice(top, bottom), slice(left, right)

    def padded(self, part: Array) -> Array:
        """Put the `part` that lies `within` a frame in its place, with NaN around it."""
        whole = np.full(self.shape, np.nan)
        top, left = max(-self.top, 0), max(-self.left, 0)
        if part.size:
            whole[top : top + part.shape[0], left : left + part.shape[1]] = part
        return whole

    def cut(self, frame: Array) -> Array:
        """Cut the rectangle out of a frame, with NaN beyond the frame's edge."""
        return self.padded(frame[self.within(frame.shape)])
