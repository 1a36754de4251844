"""A block of data: frames r, the operator A that predicts them from the sky x, and a model of the noise f.

    r = A x + f    Eq. (1)

A new kind of data is a new subclass of `Block`. It must write the eight abstract members. The defaults of the
others suit frames that see the whole sky, and whose noise has no unknown mean.
"""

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
    """Data whose noise is independent of other blocks'. Every `image` is (size, size), on the sky grid."""

    night: int  # from 0
    geometry: Geometry  # of the night's frames
    magnification: float  # the frames' pixels in one pixel of the sky grid
    operator: Operator  # A, which is built on the forward model of Eq. (4) in optics/
    in_frame: Array  # share of the night's frames that hold each sky pixel

    # What the solver asks.

    @property
    @abstractmethod
    def frames(self) -> Array:
        """The data r, in the operator's output shape. They may be filtered or whitened, if A is too."""

    @abstractmethod
    def likelihood(self, image: Array, cost: Cost = Cost.DEFAULT) -> FrameCost:
        """The function A x ↦ (−log likelihood, gradient). Fixed statistics are measured on r − A `image`."""

    @property
    def unseen_ring_mean(self) -> float:
        """The share, from 0 to 1, of light that is uniform round the star to which the data are blind."""
        return 0.0

    def data_term(self, likelihood: FrameCost) -> DataTerm:
        """The function x ↦ (likelihood(A x), its gradient in x), which applies the Aᵀ of Eq. (A.1)."""
        frames = np.empty(self.operator.output_shape, np.float32)

        def term(image: Array) -> tuple[float, Array]:
            value, gradient = likelihood(self.operator.forward(image, frames))
            return value, self.operator.adjoint_overwriting(gradient).astype(float)

        return term

    # What the noise map, the penalties' scale and the choice of μ ask.

    @abstractmethod
    def null_frames(self, image: Array, count: int) -> Iterator[Array]:
        """Yield `count` draws of the likelihood's gradient in the frames, as noise alone would give it."""

    def null_gradients(self, image: Array, count: int) -> Array:
        """Aᵀ times the `null_frames`, (count, size, size). Their RMS is the sensitivity to each sky pixel."""
        return np.array(list(map(self.operator.adjoint, self.null_frames(image, count))), float)

    @abstractmethod
    def resampled(self, image: Array, variant: int = 0, sky: Array | None = None) -> Self:
        """A copy whose frames are noise like r − A `image`, plus A `sky` if given. Each `variant` differs.

        Without a sky it is a null copy, for the noise map. With one it is a bootstrap copy, for choosing μ.
        """

    @abstractmethod
    def misfits(self, pilot: Array, models: Iterable[Array]) -> tuple[list[float], Array, int]:
        """For SURE: χ² of r less each of the `models`, each pixel's σ (y, x), and the degrees of freedom.

        The models are frames, and may be overwritten. The noise is measured on r − A `pilot`.
        """

    def centred(self, frames: Array) -> Array:
        """Subtract from `frames`, in place, what the noise's unknown mean would absorb, and return them."""
        return frames

    # What the tests of features ask.

    @abstractmethod
    def in_halves(self, image: Array, part: Array) -> Array:
        """Measure a feature, a `part` of `image`, in all the data and in two halves: real sky is in both.

        Each row of the result (3, 2) holds the matched filter's output, and the feature's energy over the
        noise's variance.
        """

    def conservative(self) -> Self:
        """The block under a noise model that allows for much more starlight that looks like sky."""
        return self

    def classical_images(self, image: Array) -> list[ClassicalImage]:
        """The usual reductions of r − A `image`, such as cADI, in which light that we lost is sought."""
        return []

    # What the fits of planets and rings ask, which draw their light on the detector and subtract it.

    @abstractmethod
    def with_frames(self, frames: Array) -> Self:
        """The same block with other values of r."""

    @property
    def from_detector(self) -> Operator | None:
        """The operator from light on the detector (T, y, x) to the block's frames; None for the identity."""
        return None

    def as_frames(self, light: Array) -> Array:
        """Apply `from_detector` to `light`, which may be overwritten."""
        return self.from_detector.forward(light, light) if self.from_detector else light

    # What the plots and products ask.

    @abstractmethod
    def residuals(self, image: Array) -> Array:
        """The residuals of `image` on the detector (T, y, x), in units of each pixel's σ."""
