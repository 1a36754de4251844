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
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.kinds import night_sources
from rexpaco.inverse.algorithms import descend
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.optics.coverage import diversity
from rexpaco.optics.points import Source

_SETTLED_PIXELS, _SETTLED_CONTRAST = 0.01, 0.003  # a round's change in position, and relative one in contrast
_SETTLED_SIGMAS = 0.5  # of the error that the disk beneath a source gives it; a smaller change is settled too
_TOUCHES = 0.02  # the disk's flux beneath a source, over the source's, below which one fit is enough
_TRADED = (0.1, 0.03)  # shares of the disk nearby, and of the source; see `with_disk_errors`
_NEARBY = 2.0  # FWHM, within which the disk's brightest light sets those errors
_ROUND = Stop(0.02, 30)  # of the disk's solve in each round, which need only be rough


def _settled(new: Source, old: Source, beneath: Beneath) -> bool:
    slack = _SETTLED_SIGMAS * np.sqrt(beneath.covariance.diagonal())
    moved = math.hypot(new.x - old.x, new.y - old.y) * new.contrast
    still = moved <= max(_SETTLED_PIXELS * new.contrast, math.hypot(*slack[:2]))
    return still and abs(new.contrast - old.contrast) <= max(_SETTLED_CONTRAST * new.contrast, slack[2])


def with_disk_errors(
    measured: Measurement, beneath: Beneath, disk: Array, block: Block, fwhm: float
) -> Measurement:
    """Add to a fit on the sky grid the errors that a `disk` (size, size) gives it.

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
        self._problem, self._nights = problem, [night_sources(night, places) for night in problem.nights()]
        self.path = [[source for night in self._nights for source in night.on_sky()]]  # of every round
        self._disks, self._beneath = list[Array](), list[list[Beneath]]()
        self._colour, self._hole = problem.colour, WIDE

    def refine(self, image: Array, colour: Array | None, hole: float = WIDE) -> Problem:
        """Fit the sources on the disk `image`, interpolated within `hole` FWHM; return what they leave."""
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
        """Fit sources and disk in turn; return what the sources leave, the disk and whether they settled."""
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
            sources = night.measure(disk if self._colour is None else disk * self._colour)
            fits = zip(sources, beneath, strict=True)
            found.append([with_disk_errors(*fit, disk, night.block, fwhm) for fit in fits])
        return found
