"""Point sources and the disk, each fitted in turn on what the other leaves.

A source is fitted on the disk as it is carried across that source (`beneath.py`), and the disk is
then solved without the source. This ends where the disk has neither a bump nor a hole at any source.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.progress import report
from rexpaco.analysis.features.beneath import NARROW, WIDE, Beneath, carry_across
from rexpaco.analysis.planets.fitting.characterise import Measurement, SourceFit, source_fit
from rexpaco.analysis.planets.fitting.nuisance import with_nuisance_patterns
from rexpaco.analysis.planets.fitting.point_spectra import as_source, grey, measure_points, without_points
from rexpaco.inverse.algorithms import descend
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.inverse.spectra import fit_spectra
from rexpaco.optics.coverage import diversity
from rexpaco.optics.points import PointModel, Source

_SETTLED_PIXELS, _SETTLED_CONTRAST = 0.01, 0.003
_SETTLED_SIGMAS = 0.5  # of the error that the disk beneath a source gives it
_TOUCHES = 0.02  # the disk's flux beneath a source, over the source's
_TRADED = (0.1, 0.03)  # of the disk nearby, and of the source
_NEARBY = 2.0  # FWHM
_ROUND = Stop(0.02, 30)


class _NightSources:
    """The sources in one night's own pixels. They are fitted to its first block, and taken out of all."""

    def __init__(self, night: Problem, places: list[Source]) -> None:
        self._blocks, first = night.blocks, night.blocks[0]
        self.block = first.conservative() if isinstance(first, RdiBlock) else first  # as in the search
        self._points = PointModel(self.block.geometry)
        self._named = [Source(source.x, source.y).magnified(self.block.magnification) for source in places]
        self._sources = list(self._named)

    def _fit(self, i: int, disk: Array) -> SourceFit:
        block = self.block
        if isinstance(block, RdiBlock):
            block = with_nuisance_patterns(block, self._sources[i], disk)
        others = block.as_frames(self._points.render(self._sources[:i] + self._sources[i + 1 :]))
        return source_fit(block, self._named[i], block.operator.forward(disk) + others)

    def on_sky(self) -> list[Source]:
        return [source.magnified(1 / self.block.magnification) for source in self._sources]

    def refine(self, disk: Array) -> list[Block]:
        """Fit each source on what `disk` leaves, and return the blocks without them."""
        for i, source in enumerate(self._sources):
            self._sources[i] = self._fit(i, disk).refine(source)
        return [
            b.with_frames(b.frames - b.as_frames(self._points.render(self._sources))) for b in self._blocks
        ]

    def measure(self, disk: Array) -> list[Measurement]:
        shrink = 1 / self.block.magnification
        return [self._fit(i, disk).measure(s).magnified(shrink) for i, s in enumerate(self._sources)]


class _Channels:
    """The same for a night of joint channels, where the disk is a cube and each source has a spectrum."""

    def __init__(self, night: Problem, places: list[Source]) -> None:
        self._night, self._named, self._rough = night, places, True
        self.block = night.blocks[0]
        self._points = [grey(night, source) for source in places]

    def on_sky(self) -> list[Source]:
        return [as_source(self._night, point) for point in self._points]

    def refine(self, disk: Array) -> list[Block]:
        if self._points:
            self._points = fit_spectra(self._night.without(disk), self._points, move=True, rough=self._rough)
        self._rough = False
        return list(without_points(self._night, self._points).blocks)

    def measure(self, disk: Array) -> list[Measurement]:
        found = measure_points(self._night.without(disk), self._points) if self._points else []
        moved = (
            math.dist((m.source.x, m.source.y), (s.x, s.y)) for m, s in zip(found, self._named, strict=True)
        )
        return [
            replace(m, at_limit=bool(far > self._night.sky.fwhm)) for m, far in zip(found, moved, strict=True)
        ]


def _settled(new: Source, old: Source, beneath: Beneath) -> bool:
    slack = _SETTLED_SIGMAS * np.sqrt(beneath.covariance.diagonal())
    moved = math.hypot(new.x - old.x, new.y - old.y) * new.contrast
    still = moved <= max(_SETTLED_PIXELS * new.contrast, math.hypot(*slack[:2]))
    return still and abs(new.contrast - old.contrast) <= max(_SETTLED_CONTRAST * new.contrast, slack[2])


def with_disk_errors(
    measured: Measurement, beneath: Beneath, disk: Array, block: Block, fwhm: float
) -> Measurement:
    """A fit on the sky grid, with the errors that a `disk` (size, size) gives it.

    Beside the kriging's there are two, which follow the brightest light nearby, B. Where the rotation saves
    only a share d of a point's signal, the image may lack (1 − d)³ B. And the penalties leave the disk a
    little dim around a source, which gains min(0.1 B, 0.03 of itself). Both are set on injections.
    """
    source, half, width = measured.source, len(disk) // 2, fwhm / np.sqrt(4 * np.log(2))
    near = radii(disk.shape, (half + source.x, half + source.y)) <= _NEARBY * fwhm
    brightest = ndimage.gaussian_filter(disk, width)[near].max(initial=0) * 2 * np.pi * width**2
    (saved,) = diversity(block.geometry, np.array([source.separation * block.magnification]))
    lacking = block.unseen_ring_mean * (1 - saved) ** 3 * brightest
    traded = min(_TRADED[0] * brightest, _TRADED[1] * abs(source.contrast))
    return measured.with_disk_error(beneath.covariance + np.diag([0, 0, lacking**2 + traded**2]))


class SourcesOnDisk:
    """Sources near some `places` on the sky grid. Each night has its own fit of each, since planets move."""

    def __init__(self, problem: Problem, places: list[Source]) -> None:
        kind = _NightSources if problem.colour is None else _Channels
        self._problem, self._nights = problem, [kind(night, places) for night in problem.nights()]
        self.path = [[source for night in self._nights for source in night.on_sky()]]  # of every round
        self._disks, self._beneath = list[Array](), list[list[Beneath]]()
        self._colour, self._hole = problem.colour, WIDE

    def refine(self, image: Array, colour: Array | None, hole: float = WIDE) -> Problem:
        """Fit them on a disk's `image`, less what it has within `hole` FWHM. Returns what they leave."""
        problem = self._problem
        before, self._disks, self._beneath, blocks = self._disks, [], [], list[Block]()
        for n, night in enumerate(self._nights):
            disk, beneath = carry_across(image, problem.support, night.on_sky(), problem.sky.fwhm, hole)
            # A point that is too bright leaves a rim around itself, so a full step would overshoot.
            disk = (disk + before[n]) / 2 if hole == self._hole == NARROW else disk
            self._disks.append(disk)
            self._beneath.append(beneath)
            blocks += night.refine(disk if colour is None else disk * colour)
        self._colour, self._hole = colour, hole
        self.path.append([source for night in self._nights for source in night.on_sky()])
        rest = replace(problem, blocks=tuple(blocks))
        return rest if colour is None else rest.with_colour(colour)

    def _have_settled(self, first: bool) -> bool:
        rows = zip(self.path[-1], self.path[-2], (b for night in self._beneath for b in night), strict=True)
        if first:  # sources that are clear of the disk need one fit
            return all(
                max(beneath.flux, beneath.error) <= _TOUCHES * new.contrast for new, _, beneath in rows
            )
        return all(_settled(*row) for row in rows)

    def alternate(self, rest: Problem, estimate: ImageEstimate, rounds: int) -> tuple[Problem, Array, bool]:
        """From the `estimate`'s image on: what the sources leave, the disk, and whether they settled."""
        image = estimate.image
        for round_ in range(rounds):
            report(f"the point sources with the disk, round {round_ + 1}")
            rest = self.refine(image, rest.colour, NARROW if round_ else WIDE)
            estimate = replace(estimate, image=np.minimum.reduce(self._disks))
            if self._have_settled(first=not round_):
                return rest, estimate.image, True
            if round_ < rounds - 1:
                image = descend(rest, estimate, estimate.penalty((1, 1)), _ROUND).image
        return rest, estimate.image, False

    def measure(self) -> list[list[Measurement]]:
        """Each night's sources as they stand, with the errors of the speckles and of the disk beneath."""
        found, fwhm = [], self._problem.sky.fwhm
        for night, disk, beneath in zip(self._nights, self._disks, self._beneath, strict=True):
            fits = zip(
                night.measure(disk if self._colour is None else disk * self._colour), beneath, strict=True
            )
            found.append([with_disk_errors(*fit, disk, night.block, fwhm) for fit in fits])
        return found
