"""The block of a turning field's frames, under the patch covariances of their speckles."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.classical import ClassicalImage, adi_images
from rexpaco.optics.geometry import Geometry, Window
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.sky_frame import forward_model
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.settings import Method
from rexpaco.speckles.adi.nulls import null_order
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost
from rexpaco.speckles.adi.patch_statistics import PatchStatistics
from rexpaco.speckles.adi.robust import frame_weights
from rexpaco.speckles.adi.speckle_model import SpeckleModel
from rexpaco.speckles.halo.halo_filter import HaloFilter
from rexpaco.speckles.halo.halo_model import Halo, learn_halo, sky_over_flicker

# How the halo's filter is weakened beside a bright disk; see `halo_beside`.
_HALO_OVER_FLICKER = 3.0  # a halo's usual brightness, over the RMS of its flicker
_BROAD_DISK = 0.56  # share of a broad disk's squared signal that has the halo's shape
_THIN_OVER_FLICKER = 100.0  # brightness over that RMS from which a thin disk counts as much as a broad one
_HALO_FADING = 1.75  # power of the disk's brightness, over the halo's, with which the prior shrinks
_NO_HALO = 0.01  # `Halo.allowance` below which the filter would change too little to be worth its time


@dataclass(frozen=True, eq=False)
class AdiBlock(Block):
    """One ADI sequence (T, y, x). Its mean frame is the speckles' mean m, and says nothing of the sky."""

    speckles: SpeckleModel
    halo: Halo | None = None  # as learnt from the frames, whether it is filtered out or not
    halo_filter: Operator | None = None  # G, if the halo is taken out: the frames are then G r, and A is G A

    @classmethod
    def of(
        cls,
        night: int,
        observation: Observation,
        weights: Array,
        sky: SkyGrid,
        magnification: float,
        method: Method,
    ) -> "AdiBlock":
        """The block of one night's `observation`, whose samples have the robust `weights` (T, y, x)."""
        geometry = observation.geometry
        operator = sky.seen_through(forward_model(geometry), magnification)
        speckles = SpeckleModel.of(
            observation.cube, weights, geometry, method.patch_size, method.covariance == "diagonal"
        )
        return cls(night, geometry, magnification, operator, sky.in_frame(geometry, magnification), speckles)

    @property
    def unseen_ring_mean(self) -> float:
        return 0.998  # rotation leaves a ring's mean in place, so m absorbs all but a trace of it

    @property
    def from_detector(self) -> Operator | None:
        return self.halo_filter

    @property
    def frames(self) -> Array:
        return self.speckles.residuals.cube

    @property
    def weights(self) -> Array:
        return self.speckles.residuals.weights

    @property
    def frame_weights(self) -> Array:
        """(T,): the mean weight of each frame's samples, over the pixels that are used."""
        return frame_weights(self.weights, np.broadcast_to(self.geometry.mask, self.frames.shape))

    @property
    def first_band(self) -> Geometry:
        """The geometry of the first band's frames. ADI has one band; with SDI, others follow in `frames`."""
        return self.geometry

    @property
    def band_angles(self) -> Array:
        """The rotation angles (T,), in degrees, which every band shares."""
        return self.first_band.angles

    @property
    def band_factors(self) -> Array:
        """The factor (B,) by which each band's frames were shrunk."""
        return np.ones(1)

    def with_frames(self, frames: Array) -> Self:
        return replace(self, speckles=self.speckles.with_frames(frames))

    def cropped(self, window: Window, sky: SkyGrid, outer_sky: Array) -> "AdiBlock":
        """The block for a `window` of the frames and a smaller `sky`, less the light of `outer_sky`."""
        geometry, factor = self.geometry.cropped(window), self.magnification
        operator, halo_filter = sky.seen_through(forward_model(geometry), factor), self.halo_filter
        if isinstance(halo_filter, HaloFilter):
            halo_filter = halo_filter.cropped(window, geometry)
            operator = halo_filter @ operator
        speckles = self.speckles.cropped(window, geometry)
        inner_light = speckles.residuals.cube - self.operator.forward(outer_sky)[:, *window]
        speckles = speckles.with_frames(inner_light)
        in_frame, halo = sky.in_frame(geometry, factor), self.halo and self.halo.within(geometry)
        return AdiBlock(self.night, geometry, factor, operator, in_frame, speckles, halo, halo_filter)

    def find_halo(self, image: Array) -> Halo | None:
        """Learn the halo from r − A `image`. None if the frames are too few or too small to tell."""
        return self._learn_halo(self._left_by(image))

    def halo_beside(self, sky: Array, image: Array) -> Halo | None:
        """As `find_halo(image)`, but with a lower `Halo.allowance` if the disk, `sky`, dominates the halo.

        The filter leaves all that has the halo's shape to the penalties, and they take away a share of a
        broad disk however bright it is. But a halo is only a few times as bright as its own flicker. So once
        the disk is brighter than that, less is lost by leaving the halo in.
        """
        left = self._left_by(image)
        halo = self._learn_halo(left)
        if halo is None or not len(halo.orders) or not sky.any():
            return halo
        light, inverse_sigma = self.centred(self.operator.forward(sky)), 1 / (left.std(axis=0) + 1e-30)
        used = np.asarray(self.weights.any(axis=0))
        hidden = light - HaloFilter(halo, self.geometry, used).forward(light)
        hidden, whole = (frames * (inverse_sigma * used) for frames in (hidden, light))
        # A thin disk has little of the halo's shape, and positivity gives that little back.
        broad = dot(hidden, hidden) / max(dot(whole, whole), 1e-300) / _BROAD_DISK
        band = slice(len(self.band_angles))
        ratio = sky_over_flicker(halo, light[band], left[band], self.weights[band], self.first_band)
        # Far enough above the flicker, even a thin disk loses nothing by a halo that is left in.
        brightness = max(broad**2, min(ratio / _THIN_OVER_FLICKER, 1)) * ratio
        return replace(halo, allowance=max(brightness / _HALO_OVER_FLICKER, 1) ** -_HALO_FADING)

    def _left_by(self, image: Array) -> Array:
        return self.speckles.residuals.centred(self.operator.forward(image))

    def _learn_halo(self, left: Array) -> Halo | None:
        return learn_halo(left, self.weights, self.geometry)

    def without_halo(self, conservative: bool = False, round_part: bool = False) -> Self:
        """The block with the halo's filter G applied to the frames and to A, if there is a halo to remove.

        With `round_part`, the round halo that follows the seeing is filtered even if no other mode was found.
        """
        blind = self.unseen_ring_mean > 0.5
        if self.halo is None or not (
            conservative or (self.halo.allowance > _NO_HALO and (round_part or len(self.halo.orders)))
        ):
            return self
        used = np.asarray(self.weights.any(axis=0))
        halo_filter = HaloFilter(self.halo, self.geometry, used, conservative, blind or round_part)
        frames = self.speckles.residuals.centred()
        gaps = np.flatnonzero(used & (self.weights == 0))
        # Fill masked samples with the fitted halo, or they would bias its amplitude in that frame.
        for _ in range(3 if gaps.size else 0):
            frames.ravel()[gaps] -= halo_filter.forward(frames).ravel()[gaps]
        frames = halo_filter.forward(frames, frames)
        frames += self.speckles.residuals.mean(self.frames)
        operator = halo_filter @ self.operator
        return replace(self.with_frames(frames), operator=operator, halo_filter=halo_filter)

    def conservative(self) -> Self:
        return self.without_halo(conservative=True)

    def as_least_squares(self) -> Self:
        """The same block under white noise of one variance."""
        return replace(self, speckles=self.speckles.as_white_noise())

    def likelihood(self, image: Array, cost: Cost = Cost.DEFAULT) -> FrameCost:
        return self.speckles.likelihood(self.operator.forward(image), cost)

    def residuals(self, image: Array) -> Array:
        return self.speckles.residuals.measure(self.operator.forward(image))[0].reshape(self.frames.shape)

    def classical_images(self, image: Array) -> list[ClassicalImage]:
        left, orders = self._left_by(image), [self.null_order(share) for share in (0, 1 / 3, 2 / 3)]
        return adi_images(left, self.weights, self.operator, self.centred, self.geometry, orders)

    def statistics(self, image: Array) -> PatchStatistics:
        """The speckles' mean m and patch covariances Ĉ, measured on r − A `image`."""
        return self.speckles.statistics(self.operator.forward(image))

    def misfits(self, pilot: Array, models: Iterable[Array]) -> tuple[list[float], Array, int]:
        statistics = self.statistics(pilot)
        sigma = statistics.sigma.reshape(statistics.mean.shape)
        freedom = np.count_nonzero(self.weights) - np.count_nonzero(sigma)  # the mean takes one a pixel
        return [statistics.chi_square(model) for model in models], sigma, int(freedom)

    def centred(self, frames: Array) -> Array:
        frames -= self.speckles.residuals.mean(frames)
        return frames

    def in_halves(self, image: Array, part: Array) -> Array:
        """The halves are those of the night, and each has a mean m of its own."""
        rest, middle = self.operator.forward(image - part), len(self.frames) // 2
        inverse_sigma = self.speckles.residuals.measure(rest.copy())[1].reshape(rest.shape[1:])
        gradient, frames = self.likelihood(image)(rest)[1], self.operator.forward(part, rest)
        rows, weights = np.zeros((3, 2)), self.weights
        for row, times in zip(rows, (slice(None), slice(middle), slice(middle, None)), strict=True):
            mean = frames[times].mean(axis=0)
            for frame, slope, weight in zip(frames[times], gradient[times], weights[times], strict=True):
                centred = frame - mean
                row += (-dot(slope, centred), dot(centred * weight, centred * inverse_sigma**2))
        return rows

    def null_order(self, share: float = 0.0) -> Array:
        """Indices that run each band's frames backwards, rolled by a `share` of their number.

        Frames stay in their band, and so keep their field and noise. Reference frames stay where they are.
        """
        count, bands = len(self.band_angles), len(self.band_factors)
        order = np.arange(bands)[:, None] * count + null_order(count, round(share * count))
        return np.r_[order.ravel(), bands * count : len(self.frames)]

    def null_frames(self, image: Array, count: int) -> Iterator[Array]:
        """The gradient at `image`, in null orders: the speckles stay correlated, and the sky is smeared."""
        _, gradient = self.likelihood(image)(self.operator.forward(image))
        if self.speckles.residuals.white:
            # These residuals are far from white, and would say where the light is, not the sensitivity.
            gain = np.sqrt(dot(gradient, gradient) / gradient.size)
            gradient = np.random.default_rng(0).standard_normal(gradient.shape, np.float32) * np.float32(gain)
            gradient *= self.weights
            gradient -= gradient.mean(axis=0)
        shifts = np.arange(count) * len(gradient) // count
        return (gradient[self.null_order(shift / len(gradient))] for shift in shifts)

    def resampled(self, image: Array, variant: int = 0, sky: Array | None = None) -> Self:
        """The noise is r − A `image` in a null order, which smears any sky in it. Odd variants negate it."""
        # The golden section keeps successive starting frames far apart.
        order = self.null_order(0.382 * (variant // 2))
        frames, model = self.frames[order], self.operator.forward(image)
        for frame, source in zip(frames, order, strict=True):
            frame -= model[source]
        if variant % 2:
            frames *= -1
        if sky is not None:
            frames += model if sky is image else self.operator.forward(sky, model)
        return replace(self, speckles=self.speckles.with_frames(frames, order))
