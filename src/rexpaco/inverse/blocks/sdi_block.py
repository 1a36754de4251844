"""The block of a night's channels, which share one mean and one set of patch covariances once rescaled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.spectral_model import Colouring, SpectralModel
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.settings import Method
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.robust import frame_weights, sample_weights
from rexpaco.speckles.adi.speckle_model import SpeckleModel
from rexpaco.speckles.halo.halo_model import Halo, learn_halo
from rexpaco.speckles.sdi.channel_stack import ChannelStack, stack_channels

_RING_SHIFT = 0.4  # span in ln λ over which rescaling moves a ring far enough to show all of its mean flux


@dataclass(frozen=True, eq=False, kw_only=True)
class SdiBlock(AdiBlock):
    """Speckles grow with wavelength and the sky does not, so in rescaled frames the sky shrinks as it turns.

    The geometry is the shortest channel's, with its angles repeated.
    """

    stack: ChannelStack
    model: Operator  # from the sky's cube (C, size, size) to the stack's frames, without the halo's filter
    taken: Array | None = None  # a cube whose light has been taken out of the frames

    @classmethod
    def of_stack(
        cls,
        night: int,
        stack: ChannelStack,
        weights: Array,
        sky: SkyGrid,
        magnification: float,
        method: Method,
        sharp: bool = False,
    ) -> "SdiBlock":
        """The block of a `stack` of channels, for a grey sky. A `sharp` model suits photometry."""
        geometry, shape = stack.frames.geometry, (len(sky.wavelengths), sky.size, sky.size)
        model = stack.chromatic @ stack.padding @ SpectralModel(stack.bands, shape, stack.blank, sharp)
        diagonal = method.covariance == "diagonal"
        once = 1 / stack.padding.copies()  # so that the copies of a sample count once in all
        speckles = SpeckleModel.of(stack.frames.cube, weights * once, geometry, method.patch_size, diagonal)
        speckles = replace(speckles, independent=once.mean(axis=0))
        operator = model @ Colouring(np.broadcast_to(np.float32(1), shape))
        seen = sky.in_frame(geometry, magnification)
        return cls(night, geometry, magnification, operator, seen, speckles, stack=stack, model=model)

    @property
    def from_cube(self) -> Operator:
        """The operator from the sky's cube (C, size, size) to the block's frames."""
        return self.halo_filter @ self.model if self.halo_filter else self.model

    @property
    def channels(self) -> slice:
        """Which channels of the sky's cube this night observed."""
        channels = np.concatenate([band.channels for band in self.stack.bands])
        return slice(int(channels.min()), int(channels.max()) + 1)

    @property
    def frame_weights(self) -> Array:
        """Each exposure's weight (T,), averaged over the bands."""
        each = frame_weights(self.weights * self.stack.padding.copies(), self.stack.frames.valid)
        science = each[: len(each) - self.stack.blank]
        return np.asarray(science.reshape(len(self.stack.bands), -1).mean(axis=0))

    @property
    def first_band(self) -> Geometry:
        return self.stack.bands[0].geometry

    @property
    def band_factors(self) -> Array:
        return np.array([band.factors.mean() for band in self.stack.bands]) / self.magnification

    def with_channels_apart(
        self, sky: SkyGrid, method: Method, source: Observation | None = None
    ) -> "SdiBlock":
        """The block with a band for each channel and a grey sky, of its own frames or those of `source`."""
        stack, weights = self.stack, self.weights * self.stack.padding.copies()
        if source is not None or len(stack.bands) < len(stack.source.channels):
            source = source or stack.source
            stack = stack_channels(source, self.channels.start, self.magnification, apart=True)
            weights = sample_weights(stack.frames, method.robust)
        block = self.of_stack(self.night, stack, weights, sky, self.magnification, method, sharp=True)
        block = replace(block, halo=self.halo)
        block = block.without_halo() if self.halo_filter else block
        return block if self.taken is None else block.without(self.taken)

    def without(self, cube: Array) -> Self:
        """The block with the light of a sky `cube` (C, size, size) subtracted from its frames."""
        block = self.with_frames(self.frames - self.from_cube.forward(cube))
        return replace(block, taken=cube if self.taken is None else cube + self.taken)

    def with_colour(self, colour: Array) -> Self:
        """The block for a sky whose channels are the image times `colour` (C, size, size)."""
        return replace(self, operator=self.from_cube @ Colouring(colour))

    @property
    def unseen_ring_mean(self) -> float:
        factors = np.concatenate([band.factors for band in self.stack.bands])
        shift = np.inf if self.stack.blank else np.log(factors.max() / factors.min())
        return float(np.interp(shift, (0, _RING_SHIFT), (super().unseen_ring_mean, 0)))

    def _learn_halo(self, left: Array) -> Halo | None:
        """Learn the halo from the shortest band, which alone covers the whole field."""
        left, weights = left[: len(self.band_angles)], self.weights[: len(self.band_angles)]
        return learn_halo(Residuals(left, weights).centred(), weights, self.first_band)

    def residuals(self, image: Array) -> Array:
        """The shortest band's residuals, repeated for every band, since the others' sky is shrunk."""
        return np.resize(super().residuals(image)[: len(self.band_angles)], self.frames.shape)
