"""Partitions of a frame's valid pixels into square patches."""

from dataclasses import dataclass

import numpy as np

from rexpaco.arrays import Array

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

    def touching(self, region: Array) -> "Tiling":
        """The patches with a pixel in `region`."""
        sizes = np.diff(self.offsets)
        kept = np.logical_or.reduceat(region.ravel()[self.pixels], self.offsets[:-1])
        return Tiling(self.side, self.pixels[np.repeat(kept, sizes)], np.r_[0, np.cumsum(sizes[kept])])

    def padded(self) -> Array:
        """A row of pixel indices for each patch, filled up with -1."""
        sizes = np.diff(self.offsets)
        table = np.full((len(self), sizes.max()), -1, np.int64)
        table[np.arange(sizes.max()) < sizes[:, None]] = self.pixels
        return table
