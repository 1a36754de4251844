"""A data block: frames, the operator that predicts them from the sky, and the model of their noise."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.blocks.classical import ClassicalImage
from rexpaco.inverse.solver.quasi_newton import DataTerm
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Operator
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """r = A x + noise. Images are on the sky grid. The noises of two blocks are independent."""

    night: int  # from 0
    geometry: Geometry  # of the night's frames
    magnification: float  # the frames' pixels in one pixel of the sky grid
    operator: Operator  # A
    in_frame: Array  # share of the night's frames that hold each sky pixel

    @property
    @abstractmethod
    def frames(self) -> Array:
        """r, of the operator's output shape."""

    @property
    @abstractmethod
    def unseen_ring_mean(self) -> float:
        """Share of a ring's mean flux that the block cannot see."""

    @property
    @abstractmethod
    def from_detector(self) -> Operator | None:
        """What turns light on the detector (T, y, x) into the block's frames; None if they are the same."""

    @abstractmethod
    def with_frames(self, frames: Array) -> Self:
        """The same block with other pixel values."""

    @abstractmethod
    def likelihood(self, image: Array, cost: Cost = Cost.DEFAULT) -> FrameCost:
        """The co-log-likelihood of a model's frames, with what it fixes measured at `image`."""

    @abstractmethod
    def null_frames(self, image: Array, count: int) -> Iterator[Array]:
        """Gradients in the frames that the noise alone could give."""

    @abstractmethod
    def resampled(self, image: Array, variant: int = 0, sky: Array | None = None) -> Self:
        """Noise like that which `image` leaves, with a known `sky` on it if one is given.

        Without a sky this is a null copy, and with one a bootstrap copy.
        """

    @abstractmethod
    def conservative(self) -> Self:
        """The block under a noise model that allows for much more starlight that looks like sky."""

    @abstractmethod
    def in_halves(self, image: Array, part: Array) -> Array:
        """(3, 2): the matched filter of a `part` of `image`, and its energy, in the whole and each half."""

    @abstractmethod
    def misfits(self, pilot: Array, models: Iterable[Array]) -> tuple[list[float], Array, int]:
        """χ² of each model's frames under the noise that `pilot` leaves, each pixel's σ, and the freedom."""

    @abstractmethod
    def residuals(self, image: Array) -> Array:
        """(T, y, x): what `image` leaves on the detector, in units of each pixel's σ."""

    @abstractmethod
    def classical_images(self, image: Array) -> list[ClassicalImage]:
        """The usual reductions of such data, applied to what `image` leaves."""

    @abstractmethod
    def centred(self, frames: Array) -> Array:
        """The part of `frames`, which are overwritten, that the likelihood sees."""

    def data_term(self, likelihood: FrameCost) -> DataTerm:
        """x ↦ likelihood(A x), and its gradient in x."""
        frames = np.empty(self.operator.output_shape, np.float32)

        def term(image: Array) -> tuple[float, Array]:
            value, gradient = likelihood(self.operator.forward(image, frames))
            return value, self.operator.adjoint_overwriting(gradient).astype(float)

        return term

    def null_gradients(self, image: Array, count: int) -> Array:
        """(count, size, size): gradients of the data term that the noise alone could give."""
        return np.array(list(map(self.operator.adjoint, self.null_frames(image, count))), float)

    def as_frames(self, light: Array) -> Array:
        """Light on the detector (T, y, x) as these frames hold it. It may be overwritten."""
        return self.from_detector.forward(light, light) if self.from_detector else light
