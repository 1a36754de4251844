"""A channel as it was read, before its bad samples are masked."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.blemishes import flat_or_blank
from rexpaco.data.observation import Observation
from rexpaco.remarks import Remarks


@dataclass(frozen=True, eq=False)
class RawChannel:
    """One stored channel, or the mean of several."""

    observation: Observation  # its cube is NaN where it is not valid
    hidden: Array | None  # (T, y, x) True where a mask leaves a sample out
    remarks: Remarks
    members: tuple[int, ...]  # the stored channels

    @property
    def wavelength(self) -> float:
        return self.observation.wavelength or 0.0

    @cached_property
    def blank(self) -> Array:
        """True for each frame that holds no image."""
        return np.array([flat_or_blank(frame) for frame in self.observation.cube])

    def mean_frame(self, frames: Array | slice = slice(None)) -> Array:
        """NaN where nothing was measured. Rescaled frames are padded with zeros, so those do not count."""
        cube = self.observation.cube[frames]
        used = self.observation.valid[frames] & (cube != 0)
        if self.hidden is not None:
            used &= ~self.hidden[frames]
        with np.errstate(invalid="ignore"):
            return np.asarray(cube.sum(axis=0, where=used, dtype=float) / used.sum(axis=0))

    def with_frames(self, kept: Array, angles: Array) -> "RawChannel":
        """Only the frames that are `kept`, at these of all the `angles`."""
        if kept.all():
            return replace(self, observation=replace(self.observation, angles=angles))
        old = self.observation
        new = replace(
            old.with_psf(old.varying_psf.of_frames(kept)),
            cube=old.cube[kept],
            valid=old.valid[kept],
            angles=angles[kept],
            stored_frames=old.frame_numbers[kept],
        )
        return replace(self, observation=new, hidden=None if self.hidden is None else self.hidden[kept])
