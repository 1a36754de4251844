"""One wavelength's frames between their reading and their becoming an `Observation`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.blemishes import RunningMean, flat_or_blank
from rexpaco.data.references.library import Library
from rexpaco.optics.psf.psf_images import measure_fwhm
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.remarks import Remarks


@dataclass(frozen=True, eq=False)
class RawChannel:
    """One stored channel, or the mean of several. Fields without a comment are as in `Observation`."""

    cube: Array  # not finite where it is not valid, until it is masked
    valid: Array
    angles: Array
    psf: Psf
    center: tuple[float, float]
    transmission: Array
    pixel_scale: float | None
    remarks: Remarks  # about this channel
    unit: str | None = None
    unit_flux_psf: bool = False
    error: Array | None = None
    stored_frames: Array | None = None
    reference: Library | None = None
    hidden: Array | None = None  # (T, y, x) True under the user's masks and the satellite spots
    wavelength: float = np.nan  # µm; NaN if it is not known
    members: tuple[int, ...] = ()  # the indices of the stored channels

    @cached_property
    def fwhm(self) -> float:
        return measure_fwhm(self.psf.mean)

    @cached_property
    def blank(self) -> Array:
        """(T,) True for each frame that holds no image."""
        return np.array([flat_or_blank(frame) for frame in self.cube], bool)

    def mean_frame(self, frames: Array) -> Array:
        """Average these frames over their valid samples, without the zeros that pad rescaled frames."""
        mean = RunningMean(self.cube.shape[1:])
        for t in np.arange(len(self.cube))[frames]:
            padding = self.cube[t] == 0
            mean.add(self.cube[t], padding if self.hidden is None else padding | self.hidden[t])
        return mean.image

    def with_frames(self, kept: Array) -> "RawChannel":
        """Return the channel with only the frames for which `kept` (T,) is True."""
        if kept.all():
            return self
        return replace(
            self,
            cube=self.cube[kept],
            valid=self.valid[kept],
            angles=self.angles[kept],
            psf=self.psf.of_frames(kept),
            error=None if self.error is None else self.error[kept],
            hidden=None if self.hidden is None else self.hidden[kept],
            stored_frames=np.flatnonzero(kept) if self.stored_frames is None else self.stored_frames[kept],
        )
