"""The field: the part of the sky that a solve is about, as a problem of its own.

μ acts only around emission, and a disk seldom fills a wide frame. Solves that differ only there take the
middle of the frames, and hold the sky beyond it fixed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.inverse import constants as c
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.optics.geometry import Window
from rexpaco.optics.sky_grid import SkyGrid

_WORTHWHILE = 0.5  # share of the frames' pixels, above which all are taken


def resized(estimate: ImageEstimate, size: int) -> ImageEstimate:
    """A guide's maps cropped, or padded with zeros, to an odd `size`."""
    image, relative, broad, points = (
        np.ascontiguousarray(resize_centred(values, size))
        for values in (estimate.image, estimate.scales.relative, estimate.scales.broad, estimate.points)
    )
    return ImageEstimate(
        image, replace(estimate.scales, relative=relative, broad=broad), points, estimate.fwhm
    )


def _window(block: AdiBlock, radius: float) -> Window:
    return block.geometry.window(radius * block.magnification + c.FIELD_RIM * block.geometry.fwhm)


def field_radius(problem: Problem, region: Array) -> float:
    """Pixels from the star that hold a `region` (size, size), with room to spare. Infinite for the whole sky.

    With references or joint channels, what is learnt of the starlight ties the whole frame together. The
    paper's algorithms have the same μ everywhere.
    """
    if problem.method.algorithm != "adaptive" or any(type(block) is not AdiBlock for block in problem.blocks):
        return math.inf
    sky, blocks = problem.sky, problem.of_kind(AdiBlock)
    radius = max(sky.radius[region].max(initial=0) + c.FIELD_MARGIN * sky.fwhm, c.LEAST_FIELD * sky.fwhm)
    kept = [block.geometry.mask[_window(block, radius)] for block in blocks]
    saves = sum(mask.size for mask in kept) <= _WORTHWHILE * sum(b.geometry.mask.size for b in blocks)
    return float(radius) if saves and all(mask.any() for mask in kept) else math.inf


def field_sky(problem: Problem, radius: float) -> SkyGrid:
    """The grid of the field within a `field_radius`."""
    if radius == math.inf:
        return problem.sky
    half = max(
        math.ceil(block.geometry.cropped(_window(block, radius)).sky_size // 2 / block.magnification)
        for block in problem.of_kind(AdiBlock)
    )
    return replace(problem.sky, size=2 * half + 1)


@dataclass(frozen=True, eq=False)
class Field:
    """Its problem and guide may have a smaller sky grid than the whole problem's."""

    problem: Problem
    estimate: ImageEstimate
    outer_sky: Array  # on the whole grid: the sky beyond the field, whose light is out of the frames

    @classmethod
    def of(cls, problem: Problem, estimate: ImageEstimate, radius: float) -> "Field":
        """The sky within a `field_radius`. The rest is held at the guide's image."""
        outer_sky = estimate.image * (problem.sky.radius > radius)
        if radius == math.inf:
            return cls(problem, estimate, outer_sky)
        sky = field_sky(problem, radius)
        cropped = tuple(b.cropped(_window(b, radius), sky, outer_sky) for b in problem.of_kind(AdiBlock))
        inside = resized(replace(estimate, image=estimate.image - outer_sky), sky.size)
        return cls(Problem(sky, cropped, problem.method, reach=radius, core=problem.core), inside, outer_sky)

    def whole(self, image: Array) -> Array:
        """An image of the field, amid the sky that is held."""
        return np.asarray(self.outer_sky + resize_centred(image, len(self.outer_sky)))

    def part(self, image: Array) -> Array:
        """What the field holds of an image of the whole sky."""
        sky = self.problem.sky
        return np.asarray(resize_centred(image, sky.size) * (sky.radius <= self.problem.reach))
