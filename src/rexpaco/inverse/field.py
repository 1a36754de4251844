"""The field: the part of the sky that a solve is about, as a problem of its own.

μ acts only around emission, and a disk seldom fills a wide frame. Solves that differ only there take the
middle of the frames, and keep the sky beyond it fixed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.penalties.priors import EMISSION_REACH, ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.optics.geometry import Window
from rexpaco.optics.sky_grid import SkyGrid

_WORTHWHILE = 0.5  # share of the frames' pixels above which cropping saves too little time
_LEAST_FIELD = 25.0  # FWHM; the least radius, so that a disk that the pilot missed is likely inside
_FIELD_MARGIN = 2 * EMISSION_REACH  # FWHM beyond where μ acts, since the emission may grow at another μ
_FIELD_RIM = 2.0  # FWHM by which the cropped frames exceed the field, for the light that the PSF spreads


def resized(estimate: ImageEstimate, size: int) -> ImageEstimate:
    """The `estimate` with its maps cropped, or padded with zeros, to an odd `size`."""
    image, relative, broad, points = (
        np.ascontiguousarray(resize_centred(values, size))
        for values in (estimate.image, estimate.scales.relative, estimate.scales.broad, estimate.points)
    )
    scales = replace(estimate.scales, relative=relative, broad=broad)
    return ImageEstimate(image, scales, points, estimate.fwhm)


def _window(block: AdiBlock, radius: float) -> Window:
    return block.geometry.window(radius * block.magnification + _FIELD_RIM * block.geometry.fwhm)


def field_radius(problem: Problem, region: Array) -> float:
    """The radius in pixels of a field that holds `region` (size, size), or inf if all must be solved.

    With RDI or SDI, the model of the starlight ties the whole frame together, and the paper's algorithms have
    the same μ everywhere. So only ADI under our algorithm is cropped.
    """
    if problem.method.algorithm != "adaptive" or any(type(block) is not AdiBlock for block in problem.blocks):
        return math.inf
    sky, blocks = problem.sky, problem.of_kind(AdiBlock)
    radius = max(sky.radius[region].max(initial=0) + _FIELD_MARGIN * sky.fwhm, _LEAST_FIELD * sky.fwhm)
    kept = [block.geometry.mask[_window(block, radius)] for block in blocks]
    saves = sum(mask.size for mask in kept) <= _WORTHWHILE * sum(b.geometry.mask.size for b in blocks)
    return float(radius) if saves and all(mask.any() for mask in kept) else math.inf


def field_sky(problem: Problem, radius: float) -> SkyGrid:
    """The sky grid that the frames cover, once they are cropped to a field of this `radius`."""
    if radius == math.inf:
        return problem.sky
    half = max(
        math.ceil(block.geometry.cropped(_window(block, radius)).sky_size // 2 / block.magnification)
        for block in problem.of_kind(AdiBlock)
    )
    return replace(problem.sky, size=2 * half + 1)


@dataclass(frozen=True, eq=False)
class Field:
    """The problem and the pilot within the field. Their sky grid may be smaller than the whole problem's."""

    problem: Problem
    estimate: ImageEstimate
    outer_sky: Array  # on the whole grid: the sky beyond the field, whose light is out of the frames

    @classmethod
    def of(cls, problem: Problem, estimate: ImageEstimate, radius: float) -> "Field":
        """Crop to `radius` pixels. The sky beyond stays fixed at the estimate's image."""
        outer_sky = estimate.image * (problem.sky.radius > radius)
        if radius == math.inf:
            return cls(problem, estimate, outer_sky)
        sky = field_sky(problem, radius)
        cropped = tuple(b.cropped(_window(b, radius), sky, outer_sky) for b in problem.of_kind(AdiBlock))
        inside = resized(replace(estimate, image=estimate.image - outer_sky), sky.size)
        return cls(Problem(sky, cropped, problem.method, reach=radius, core=problem.core), inside, outer_sky)

    def whole(self, image: Array) -> Array:
        """An `image` of the field, put on the whole sky grid with the fixed outer sky around it."""
        return np.asarray(self.outer_sky + resize_centred(image, len(self.outer_sky)))

    def part(self, image: Array) -> Array:
        """An `image` of the whole sky, cropped to the field's grid and set to 0 beyond its radius."""
        sky = self.problem.sky
        return np.asarray(resize_centred(image, sky.size) * (sky.radius <= self.problem.reach))
