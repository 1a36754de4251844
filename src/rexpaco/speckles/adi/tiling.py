"""Partitions of a frame's valid pixels into square patches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array

_SIDES = (3, 16)  # pixels; a smaller patch holds no speckle, and a larger one is too slow


def patch_side(fwhm: float) -> int:
    """Twice the PSF's FWHM, the paper's rule, within the sizes that are practical."""
    return int(np.clip(round(2 * fwhm), *_SIDES))


@dataclass(frozen=True, eq=False)
class Tiling:
    """The paper's operators Pₙ: patch n holds the flat pixel indices `pixels[offsets[n]:offsets[n + 1]]`."""

    side: int
    pixels: Array
    offsets: Array
    share: float = 1.0  # of the frames that are independent in these patches
    block: tuple[int, int] = (0, 1)  # the first frame that they take, and the step to the next

    @classmethod
    def cover(cls, mask: Array, center: tuple[float, float], side: int, shift: int = 0) -> "Tiling":
        """Put each pixel of `mask` in one square patch. The star is `shift` pixels from a patch's middle."""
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
        """The patches as runs of adjacent pixels, which the kernels copy quickly; see `batches.Patches`."""
        starts = np.union1d(np.flatnonzero(np.diff(self.pixels) != 1) + 1, self.offsets)
        runs = np.column_stack([self.pixels[starts[:-1]], np.diff(starts)]).astype(np.int32)
        return runs, np.column_stack([np.searchsorted(starts, self.offsets), self.offsets])

    def touching(self, region: Array) -> "Tiling":
        """The patches with a pixel in `region`."""
        return self._only(np.logical_or.reduceat(region.ravel()[self.pixels], self.offsets[:-1]))

    def _only(self, kept: Array) -> "Tiling":
        sizes = np.diff(self.offsets)
        pixels, offsets = self.pixels[np.repeat(kept, sizes)], np.r_[0, np.cumsum(sizes[kept])]
        return replace(self, pixels=pixels, offsets=offsets)

    def by_share(self, shares: Array) -> list["Tiling"]:
        """Group the patches by their mean of `shares` (y, x), to the nearest tenth: a tiling for each."""
        means = np.add.reduceat(shares.ravel()[self.pixels], self.offsets[:-1]) / np.diff(self.offsets)
        tenths = np.maximum(np.round(means, 1), 0.1)
        return [replace(self._only(tenths == share), share=float(share)) for share in np.unique(tenths)]

    def times(self, frames: int) -> Array:
        """The indices of the frames that the patches take, out of a sequence of `frames`."""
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
