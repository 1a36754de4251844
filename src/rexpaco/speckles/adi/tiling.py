"""Partitions of a frame's valid pixels into square patches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array

_SIDES = (3, 16)


def patch_side(fwhm: float) -> int:
    """Twice the PSF's FWHM, the paper's rule, within the sizes that are practical."""
    return int(np.clip(round(2 * fwhm), *_SIDES))


@dataclass(frozen=True, eq=False)
class Tiling:
    """Patch n holds the flat pixel indices `pixels[offsets[n]:offsets[n + 1]]`."""

    side: int
    pixels: Array
    offsets: Array
    share: float = 1.0  # of the frames that are independent in these patches
    block: tuple[int, int] = (0, 1)  # the first frame that they take, and the step to the next

    @classmethod
    def cover(cls, mask: Array, center: tuple[float, float], side: int, shift: int = 0) -> "Tiling":
        """Every pixel of `mask` once. The star is `shift` pixels from a patch's middle."""
        y, x = np.nonzero(mask)
        column, row = (
            (v - round(c) + side // 2 + shift) // side for v, c in zip((x, y), center, strict=True)
        )
        labels = (row - row.min()) * (np.ptp(column) + 1) + column - column.min()
        order = np.argsort(labels, kind="stable")
        offsets = np.r_[0, np.flatnonzero(np.diff(labels[order])) + 1, len(order)]
        return cls(side, (y * mask.shape[1] + x)[order].astype(np.uint32), offsets.astype(np.int64))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def runs(self) -> tuple[Array, Array]:
        """Where each run of adjacent pixels starts, and its length; the runs and pixels before each patch."""
        starts = np.union1d(np.flatnonzero(np.diff(self.pixels) != 1) + 1, self.offsets)
        runs = np.column_stack([self.pixels[starts[:-1]], np.diff(starts)]).astype(np.int32)
        return runs, np.column_stack([np.searchsorted(starts, self.offsets), self.offsets])

    def touching(self, region: Array) -> "Tiling":
        """The patches with a pixel in `region`."""
        return self._only(np.logical_or.reduceat(region.ravel()[self.pixels], self.offsets[:-1]))

    def _only(self, kept: Array) -> "Tiling":
        sizes = np.diff(self.offsets)
        return replace(
            self, pixels=self.pixels[np.repeat(kept, sizes)], offsets=np.r_[0, np.cumsum(sizes[kept])]
        )

    def by_share(self, shares: Array) -> list["Tiling"]:
        """The patches in groups, by the mean of a map of `shares` (y, x), to the nearest tenth."""
        means = np.add.reduceat(shares.ravel()[self.pixels], self.offsets[:-1]) / np.diff(self.offsets)
        tenths = np.maximum(np.round(means, 1), 0.1)
        return [replace(self._only(tenths == share), share=float(share)) for share in np.unique(tenths)]

    def times(self, frames: int) -> Array:
        """Which of so many frames the patches take."""
        return np.arange(self.block[0], frames, self.block[1])

    def in_blocks(self, count: int) -> list["Tiling"]:
        """The same patches in `count` blocks of frames. They interleave, so that each spans the rotation."""
        blocks = [replace(self, block=(first, count)) for first in range(count)]
        for block in blocks:
            vars(block)["runs"] = self.runs
        return blocks

    def padded(self) -> Array:
        """A row of pixel indices for each patch, filled up with -1."""
        sizes = np.diff(self.offsets)
        table = np.full((len(self), sizes.max()), -1, np.int64)
        table[np.arange(sizes.max()) < sizes[:, None]] = self.pixels
        return table
