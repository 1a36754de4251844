"""The inverse problem: one sky grid, and the blocks of data that look at it."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import Piece, Result, parallel_map
from rexpaco.data.observation import Observation
from rexpaco.data.sky_light import in_sky_units
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.constants import CORE_RADIUS
from rexpaco.inverse.solver.quasi_newton import DataTerm
from rexpaco.optics.coverage import coverage
from rexpaco.optics.rolls import turns_steadily
from rexpaco.optics.sky_grid import SkyGrid, sky_grid
from rexpaco.settings import Method
from rexpaco.speckles.adi.patch_likelihood import Cost
from rexpaco.speckles.adi.robust import sample_weights
from rexpaco.speckles.halo.halo_model import Halo
from rexpaco.speckles.rdi.starlight import Starlight
from rexpaco.speckles.sdi.channel_stack import stack_channels

Kind = TypeVar("Kind", bound=Block)

_UNMODELLED, _MODELLED = 0.5, 0.1  # transmission down to which one PSF holds, and one that varies
_SIDE_BY_SIDE = 2e7  # samples in all the solves that run at once; each copies its frames, so this caps memory


def add_terms(terms: list[DataTerm]) -> DataTerm:

    def total(image: Array) -> tuple[float, Array]:
        cost, gradient = terms[0](image)
        for term in terms[1:]:
            value, part = term(image)
            cost, gradient = cost + value, gradient + part
        return cost, gradient

    return total


@dataclass(frozen=True, eq=False)
class Problem:
    """Blocks of data that show one sky. Their speckles are independent, so their data terms add."""

    sky: SkyGrid
    blocks: tuple[Block, ...]
    method: Method
    colour: Array | None = None  # (C, size, size): with joint channels, each one's flux over the image's
    reach: float = math.inf  # pixels from the star, beyond which the sky is not solved for
    core: float = 0.0  # pixels from an unmasked star, within which the sky is not solved for

    @classmethod
    def of(
        cls,
        nights: Observation | Sequence[Observation],
        method: Method,
        weights: Sequence[Array] | None = None,
        starlights: Sequence[Starlight | None] | None = None,
    ) -> "Problem":
        """Make the blocks of each night. Its robust `weights` and `starlights` are measured unless given.

        Joint channels give an SDI block. Otherwise references give an RDI block, and the frames an ADI block
        unless they have references and do not turn steadily. A starlight of None drops a night's references.
        """
        nights = [nights] if isinstance(nights, Observation) else nights
        (sky, factors), blocks = sky_grid(nights), list[Block]()
        for n, (night, factor) in enumerate(zip(nights, factors, strict=True)):
            night = in_sky_units(night, sky, factor)
            first_channel = sum(len(earlier.channels) for earlier in nights[:n])
            stack = stack_channels(night, first_channel, factor) if night.channels else None
            frames = stack.frames if stack else night
            own = sample_weights(frames, method.robust) if weights is None else weights[n]
            if stack:
                blocks.append(SdiBlock.of_stack(n, stack, own, sky, factor, method))
                continue
            if night.reference is None or turns_steadily(night.angles):
                blocks.append(AdiBlock.of(n, night, own, sky, factor, method))
            known = None if starlights is None else starlights[n]
            if night.reference is not None and (known or starlights is None):
                blocks.append(RdiBlock.of(n, night, own, sky, factor, known))
        grey = np.broadcast_to(np.float32(1), (len(sky.wavelengths), *sky.shape))
        core = CORE_RADIUS * sky.fwhm * all(night.shows_star for night in nights)
        return cls(sky, tuple(blocks), method, grey if len(grey) else None, core=core)

    def map(self, change: Callable[[Block], Block]) -> "Problem":
        return replace(self, blocks=tuple(map(change, self.blocks)))

    def map_kind(self, kind: type[Kind], change: Callable[[Kind], Block]) -> "Problem":
        """The problem with `change` applied to each block of one `kind`, and the others as they are."""
        return self.map(lambda block: change(block) if isinstance(block, kind) else block)

    def solve_each(self, solve: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
        """Call `solve` on each piece, running as many at once as memory allows for a problem of this size."""
        at_once = max(1, int(_SIDE_BY_SIDE // sum(block.frames.size for block in self.blocks)))
        return parallel_map(solve, pieces, at_once)

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [block for block in self.blocks if isinstance(block, kind)]

    def nights(self) -> list["Problem"]:
        """A problem for each night, on the same sky grid."""
        groups = itertools.groupby(self.blocks, lambda block: block.night)
        return [replace(self, blocks=tuple(blocks)) for _, blocks in groups]

    @property
    def halos(self) -> list[Halo | None]:
        """The halo of each ADI block, in the order that `with_halos` takes."""
        return [block.halo for block in self.of_kind(AdiBlock)]

    @property
    def starlights(self) -> list[Starlight | None]:
        """The references' model of the star for each night, or None, in the order that `of` takes."""
        known = {block.night: block.starlight for block in self.of_kind(RdiBlock)}
        return [known.get(night) for night in range(self.blocks[-1].night + 1)]

    def with_halos(self, halos: Sequence[Halo | None]) -> "Problem":
        """Give each ADI block its halo. Our algorithm also filters it out; the paper's leave it in."""
        each = iter(halos)
        with_halo = self.map_kind(AdiBlock, lambda block: replace(block, halo=next(each)))
        filters = self.method.halo and self.method.algorithm == "adaptive"
        return with_halo.map_kind(AdiBlock, lambda block: block.without_halo()) if filters else with_halo

    def with_colour(self, colour: Array) -> "Problem":
        """The problem for a sky whose channels are the image times `colour` (C, size, size)."""
        return replace(self.map_kind(SdiBlock, lambda block: block.with_colour(colour)), colour=colour)

    def with_channels_apart(self) -> "Problem":
        """The problem with no two channels averaged into a band, as spectra need it."""
        return self.map_kind(SdiBlock, lambda block: block.with_channels_apart(self.sky, self.method))

    def average(self, values: Callable[[Block], Array]) -> Array:
        """The mean of a map over the nights, weighted by their frames. Each night's last block gives it."""
        blocks = [night.blocks[-1] for night in self.nights()]
        counts = np.array([len(block.geometry.angles) for block in blocks]) * 1.0
        return np.asarray(sum(values(b) * n for b, n in zip(blocks, counts / counts.sum(), strict=True)))

    @cached_property
    def in_frame(self) -> Array:
        """Share of all frames that hold each sky pixel."""
        return self.average(lambda block: block.in_frame)

    @property
    def support(self) -> Array:
        """The pixels that are solved for."""
        radius = self.sky.radius
        return np.asarray((self.in_frame > 0) & (self.core <= radius) & (radius <= self.reach))

    @cached_property
    def under_mask(self) -> Array:
        """The pixels where the PSF does not hold: those within the coronagraph's inner working angle.

        A PSF that varies over the field holds further in.
        """

        def passed(block: Block) -> Array:
            geometry = block.geometry
            least = _MODELLED if geometry.psf.variation else _UNMODELLED
            return self.sky.resample(coverage(geometry, geometry.transmission), block.magnification) / least

        return np.asarray((self.average(passed) < self.in_frame) & (self.in_frame > 0.5))

    @property
    def unseen_ring_mean(self) -> float:
        """Share of a ring's mean flux that no block sees."""
        return min(block.unseen_ring_mean for block in self.blocks)

    @property
    def sees_round_light(self) -> bool:
        """Whether light that is the same all round the star is seen."""
        return self.unseen_ring_mean < 0.5

    def judged_region(self) -> Array:
        """The pixels on which images are scored: beyond CORE_RADIUS, and with 90 % of the best coverage."""
        seen = self.in_frame
        return np.asarray((self.sky.radius >= CORE_RADIUS * self.sky.fwhm) & (seen >= 0.9 * seen.max()))

    def data_term(self, image: Array, cost: Cost = Cost.DEFAULT) -> DataTerm:
        """The data term D of Eq. (3), summed over the blocks, as a function x ↦ (D, ∇D).

        The statistics that this form of the `cost` keeps fixed, such as ρ, are measured on r − A `image`.
        """
        return add_terms([block.data_term(block.likelihood(image, cost)) for block in self.blocks])

    def cube_term(self, cube: Array, cost: Cost = Cost.DEFAULT) -> DataTerm:
        """As `data_term`, but a function of the sky's cube (C, size, size) of joint channels."""
        of_cubes = self.map_kind(SdiBlock, lambda block: replace(block, operator=block.from_cube))
        return of_cubes.data_term(cube, cost)

    def without(self, cube: Array) -> "Problem":
        """The problem with the light of a sky `cube` (C, size, size) subtracted from the SDI frames."""
        return self.map_kind(SdiBlock, lambda block: block.without(cube))

    def null_gradients(self, image: Array, count: int) -> Array:
        """(count, size, size): gradients of the data term that the noise alone could give."""
        return np.asarray(sum(block.null_gradients(image, count) for block in self.blocks))

    def resampled(self, image: Array, variant: int = 0, sky: Array | None = None) -> "Problem":
        """The problem with `Block.resampled` applied to every block: noise alone, or with a known `sky`."""
        return self.map(lambda block: block.resampled(image, variant, sky))
