"""The sky as a function of a vector of free parameters: rings, and point sources beside them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.bounds import Bounds, confine
from rexpaco.analysis.rings.render import NAMES, Ring, render, shape_derivatives
from rexpaco.optics.points import Source
from rexpaco.optics.sky_grid import SkyGrid


@dataclass(frozen=True)
class Coordinate:
    """An increasing function of a parameter, in which the image is more nearly linear."""

    encode: Callable[[float], float] = float
    decode: Callable[[float], float] = float
    rate: Callable[[float], float] = lambda _: 1.0  # d(parameter) / d(coordinate), at a parameter's value


_WIDTH = Coordinate(lambda slope: -1 / slope, lambda width: -1 / width, lambda slope: slope**2)
_COORDINATES = {
    "alpha_in": _WIDTH,
    "alpha_out": _WIDTH,
    "aspect": Coordinate(lambda h: h * h, math.sqrt, lambda h: 0.5 / h),
    "contrast": Coordinate(math.log, math.exp, float),
}
# How far one step may go in each coordinate. Lengths may go one FWHM.
_STRIDES = {"inclination_deg": 8, "pa_deg": 15, "g": 0.2, "g2": 0.3, "weight2": 0.2, "contrast": 0.7}
_STRIDES |= {"alpha_in": 0.15, "alpha_out": 0.1, "aspect": 0.005}
_POINT_STRIDE = 10.0  # about ten times a point's flux: the image is linear in it, so the step may be long


def coordinate(name: str) -> Coordinate:
    return _COORDINATES.get(name, Coordinate())


def point_images(points: Sequence[Source], sky: SkyGrid) -> Array:
    """Return (3 × points, size, size): each source at unit contrast, and its derivatives in x and y."""
    pixels, images = np.arange(sky.size) - sky.size // 2, []

    def spread(place: float) -> Array:
        """Cubic interpolation, which adds no width."""
        d = abs(pixels - place)
        return np.where(d < 1, (1.5 * d - 2.5) * d * d + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2) * (d < 2)

    for point in points:
        columns, rows = spread(point.x), spread(point.y)
        by_x, by_y = (spread(place + 0.5) - spread(place - 0.5) for place in (point.x, point.y))
        images += [np.outer(rows, columns), np.outer(rows, by_x), np.outer(by_y, columns)]
    return np.reshape(images, (-1, *sky.shape))


@dataclass(frozen=True, eq=False)
class RingModel:
    """The sky as a function of θ (P,): the rings' free coordinates, then the amplitudes of `extras`."""

    sky: SkyGrid
    bounds: Sequence[Bounds]  # of each ring
    extras: Array  # (K, size, size): the `point_images`, which are fitted so that they cannot bias the rings
    grains: int | None = None  # sample points in each ring; `usual_grains` by default

    @cached_property
    def free(self) -> list[tuple[int, str]]:
        """The ring's index and the name of each free parameter, in θ's order."""
        return [
            (n, name) for n, own in enumerate(self.bounds) for name in NAMES if own[name][0] < own[name][1]
        ]

    @cached_property
    def box(self) -> Array:
        """(2, P): θ's least and greatest values."""
        ends = [[coordinate(name).encode(end) for end in self.bounds[n][name]] for n, name in self.free]
        return np.reshape(ends + [[-np.inf, np.inf]] * len(self.extras), (-1, 2)).T

    @cached_property
    def strides(self) -> Array:
        """(P,): changes of θ over which the image is roughly linear."""
        own = [_STRIDES.get(name, self.sky.fwhm) for _, name in self.free]
        return np.array(own + [_POINT_STRIDE] * len(self.extras), float)

    @cached_property
    def prior(self) -> Array:
        """The prior's precision (P,): 12 / width² for a uniform law between the bounds, up to 24 strides."""
        return np.asarray(12 / np.minimum(self.box[1] - self.box[0], 24 * self.strides) ** 2)

    def encode(self, rings: Sequence[Ring], amplitudes: Array) -> Array:
        """Return θ for these rings, clipped to their bounds, and for the extras' amplitudes (K,)."""
        rings = [confine(ring, bounds) for ring, bounds in zip(rings, self.bounds, strict=True)]
        own = [coordinate(name).encode(getattr(rings[n], name)) for n, name in self.free]
        return np.concatenate([own, amplitudes])

    def rings(self, theta: Array) -> list[Ring]:
        values = [{name: bounds[name][0] for name in NAMES} for bounds in self.bounds]
        for (n, name), value in zip(self.free, theta, strict=False):
            values[n][name] = coordinate(name).decode(value)
        return [Ring(**own) for own in values]

    def amplitudes(self, theta: Array) -> Array:
        return theta[len(self.free) :]

    def extras_image(self, theta: Array) -> Array:
        return np.tensordot(self.amplitudes(theta), self.extras, 1)

    def image(self, theta: Array) -> Array:
        """Return the sky (size, size) of the rings and the extras, in contrast per pixel."""
        rings = (render(ring, self.sky.size, self.grains) for ring in self.rings(theta))
        return np.asarray(sum(rings, self.extras_image(theta)))

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        """Return the image, and its derivatives (P, size, size) in θ."""
        image, columns = self.extras_image(theta), []
        for n, ring in enumerate(self.rings(theta)):
            shape, changes = shape_derivatives(ring, self.sky.size, self.grains)
            # The contrast only scales the shape.
            by_name = dict(zip(NAMES, [*(ring.contrast * changes), shape], strict=True))
            image = image + ring.contrast * shape
            columns += [
                by_name[name] * coordinate(name).rate(getattr(ring, name)) for k, name in self.free if k == n
            ]
        return image, np.reshape([*columns, *self.extras], (-1, *self.sky.shape))
