"""The forward model of several wavelengths, whose frames have been rescaled to the shortest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Magnification, Operator
from rexpaco.optics.operators.rescaling import lanczos
from rexpaco.optics.operators.sky_frame import forward_model


class Colouring(Operator):
    """From an image (size, size) to a cube: each channel is the image times its map of `colour`."""

    def __init__(self, colour: Array) -> None:
        self._colour, self.input_shape, self.output_shape = colour, colour.shape[1:], colour.shape

    def forward(self, x: Array, out: Array | None = None) -> Array:
        return np.asarray(self._colour * x.astype(np.float32))

    def adjoint(self, y: Array) -> Array:
        return np.asarray(np.einsum("cyx,cyx->yx", self._colour, y))


@dataclass(frozen=True, eq=False)
class Band:
    """Neighbouring channels whose rescaled frames were averaged."""

    geometry: Geometry
    channels: Array  # indices in the sky's cube
    factors: Array  # by which each one's sky is magnified
    shares: Array  # of each one in the band's light
    inside: Array  # (y, x) bool: the field that is left once it is shrunk


class Padding(Operator):
    """Fills the field beyond each band's edge with the band before, in the data and the model alike.

    A patch that some frames only partly cover would have a step, and the sky would be made to cancel it.
    """

    def __init__(self, bands: Sequence[Band], blank: int) -> None:
        frames, *shape = bands[0].geometry.cube_shape
        self.shape, self._outside = (len(bands), frames, *shape), [~band.inside for band in bands]
        self.input_shape = self.output_shape = (len(bands) * frames + blank, *shape)

    def fill(self, bands: Array) -> Array:
        """Pad `bands` (B, ..., y, x) in place."""
        for n in range(1, len(bands)):
            np.copyto(bands[n], bands[n - 1], where=self._outside[n])
        return bands

    def gather(self, bands: Array) -> Array:
        """The transpose of `fill`, also in place."""
        for n in range(len(bands) - 1, 0, -1):
            np.add(bands[n - 1], bands[n], out=bands[n - 1], where=self._outside[n])
            bands[n] *= ~self._outside[n]
        return bands

    def copies(self) -> Array:
        """Count how often each sample (frames, y, x) occurs in the padded frames."""
        counts, (bands, times, *shape) = np.ones(self.input_shape, np.float32), self.shape
        each = self.fill(self.gather(np.ones((bands, *shape), np.float32)))
        counts[: bands * times] = np.repeat(each, times, axis=0)
        return counts

    def forward(self, x: Array, out: Array | None = None) -> Array:
        frames = x if out is x else x.copy()
        self.fill(frames[: self.shape[0] * self.shape[1]].reshape(self.shape))
        return frames

    def adjoint(self, y: Array) -> Array:
        frames = y.copy()
        self.gather(frames[: self.shape[0] * self.shape[1]].reshape(self.shape))
        return frames


class SpectralModel(Operator):
    """From a cube (C, size, size) to each band's frames in turn, and then `blank` frames with no sky.

    A band's frames are A Σ_c share_c M_c x_c, with the A of Eq. (4). M_c shrinks the sky as the speckles of
    channel c were shrunk for SDI, with Lanczos's kernel if `sharp`.
    """

    def __init__(
        self, bands: Sequence[Band], cube_shape: tuple[int, int, int], blank: int = 0, sharp: bool = False
    ) -> None:
        (frames, *shape), size = bands[0].geometry.cube_shape, bands[0].geometry.sky_size
        self.input_shape, self.output_shape = cube_shape, (len(bands) * frames + blank, *shape)
        # A cubic softens a point enough to raise its fitted flux by 3 %.
        magnify = partial(Magnification, kernel=lanczos) if sharp else Magnification
        self._bands, self._frames = bands, frames
        self._models = [forward_model(band.geometry) for band in bands]
        self._shrinks = [[magnify(cube_shape[-1], size, f) for f in band.factors] for band in bands]

    def forward(self, x: Array, out: Array | None = None) -> Array:
        frames = np.empty(self.output_shape, np.float32) if out is None else out
        x, count = x.astype(np.float32, copy=False), self._frames
        for n, band in enumerate(self._bands):
            skies = [shrink.forward(x[c]) for shrink, c in zip(self._shrinks[n], band.channels, strict=True)]
            self._models[n].forward(np.tensordot(band.shares, skies, 1), frames[n * count : (n + 1) * count])
        frames[len(self._bands) * count :] = 0
        return frames

    def adjoint(self, y: Array) -> Array:
        cube, count = np.zeros(self.input_shape, np.float32), self._frames
        for n, band in enumerate(self._bands):
            sky = self._models[n].adjoint(y[n * count : (n + 1) * count])
            for shrink, channel, share in zip(self._shrinks[n], band.channels, band.shares, strict=True):
                cube[channel] = share * shrink.adjoint(sky)
        return cube
