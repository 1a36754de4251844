"""The block of a night's channels, which share one mean and one set of patch covariances once rescaled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.constants import RING_SHIFT
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.spectral_model import Colouring, SpectralModel
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.settings import Method
from rexpaco.speckles.adi.nulls import null_order
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.robust import frame_weights, sample_weights
from rexpaco.speckles.adi.speckle_model import SpeckleModel
from rexpaco.speckles.halo.halo_model import Halo, learn_halo, sky_over_flicker
from rexpaco.speckles.sdi.channel_stack import ChannelStack, stack_channels


@dataclass(frozen=True, eq=False, kw_only=True)
class SdiBlock(AdiBlock):
    """Speckles grow with wavelength and the sky does not, so in rescaled frames the sky shrinks as it turns.

    The geometry is the shortest channel's, with its angles repeated.
    """

    stack: ChannelStack
    model: Operator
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
        """For a grey sky. A `sharp` model suits photometry."""
        geometry, shape = stack.frames.geometry, (len(sky.wavelengths), sky.size, sky.size)
        model, diagonal = (
            stack.chromatic @ stack.padding @ SpectralModel(stack.bands, shape, stack.blank, sharp),
            method.covariance == "diagonal",
        )
        once = 1 / stack.padding.copies()  # so that the copies of a sample count once in all
        speckles = SpeckleModel.of(stack.frames.cube, weights * once, geometry, method.patch_size, diagonal)
        speckles = replace(speckles, independent=once.mean(axis=0))
        operator = model @ Colouring(np.broadcast_to(np.float32(1), shape))
        seen = sky.in_frame(geometry, magnification)
        return cls(night, geometry, magnification, operator, seen, speckles, stack=stack, model=model)

    @property
    def from_cube(self) -> Operator:
        """From the sky's cube (C, size, size) to the block's frames."""
        return self.halo_filter @ self.model if self.halo_filter else self.model

    @property
    def channels(self) -> slice:
        """The night's, in the sky's cube."""
        channels = np.concatenate([band.channels for band in self.stack.bands])
        return slice(int(channels.min()), int(channels.max()) + 1)

    @property
    def frame_weights(self) -> Array:
        """The mean over the bands."""
        each = frame_weights(self.weights * self.stack.padding.copies(), self.stack.frames.valid)
        return np.asarray(
            each[: len(each) - self.stack.blank].reshape(len(self.stack.bands), -1).mean(axis=0)
        )

    @property
    def band_angles(self) -> Array:
        return self.stack.bands[0].geometry.angles

    @property
    def band_factors(self) -> Array:
        return np.array([band.factors.mean() for band in self.stack.bands]) / self.magnification

    def with_channels_apart(
        self, sky: SkyGrid, method: Method, source: Observation | None = None
    ) -> "SdiBlock":
        """The night's frames, or those of another `source`, with a band for each channel and a grey sky."""
        stack, weights = self.stack, self.weights * self.stack.padding.copies()
        if source is not None or len(stack.bands) < len(stack.source.channels):
            stack = stack_channels(
                source or stack.source, self.channels.start, self.magnification, apart=True
            )
            weights = sample_weights(stack.frames, method.robust)
        block = replace(
            self.of_stack(self.night, stack, weights, sky, self.magnification, method, sharp=True),
            halo=self.halo,
        )
        block = block.without_halo() if self.halo_filter else block
        return block if self.taken is None else block.without(self.taken)

    def without(self, cube: Array) -> Self:
        """With the light of a `cube` (C, size, size) taken out of the frames."""
        block = self.with_frames(self.frames - self.from_cube.forward(cube))
        return replace(block, taken=cube if self.taken is None else cube + self.taken)

    def with_colour(self, colour: Array) -> Self:
        """For a sky whose channels are the image times `colour` (C, size, size)."""
        return replace(self, operator=self.from_cube @ Colouring(colour))

    @property
    def unseen_ring_mean(self) -> float:
        factors = np.concatenate([band.factors for band in self.stack.bands])
        shift = np.inf if self.stack.blank else np.log(factors.max() / factors.min())
        return float(np.interp(shift, (0, RING_SHIFT), (super().unseen_ring_mean, 0)))

    def _learn_halo(self, left: Array) -> Halo | None:
        """From the shortest band, which alone has the whole field."""
        first = self.stack.bands[0].geometry
        left, weights = left[: len(first.angles)], self.weights[: len(first.angles)]
        return learn_halo(Residuals(left, weights).centred(), weights, first)

    def _sky_over_flicker(self, halo: Halo, light: Array, left: Array) -> float:
        first = self.stack.bands[0].geometry
        light, left, weights = (frames[: len(first.angles)] for frames in (light, left, self.weights))
        return sky_over_flicker(halo, light, left, weights, first)

    def null_order(self, share: float = 0.0) -> Array:
        """Each band's frames run backwards. They keep their wavelength, and with it their field and noise."""
        frames, bands = len(self.stack.bands[0].geometry.angles), len(self.stack.bands)
        order = np.arange(bands)[:, None] * frames + null_order(frames, round(share * frames))
        return np.r_[order.ravel(), bands * frames : len(self.frames)]

    def residuals(self, image: Array) -> Array:
        """The shortest band's, for every band, since the others' sky is shrunk."""
        return np.resize(
            super().residuals(image)[: len(self.stack.bands[0].geometry.angles)], self.frames.shape
        )
