"""Named point sources, and the disk's image without them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.analysis.planets.fitting.with_disk import SourcesOnDisk
from rexpaco.analysis.planets.paco.detection import distance, is_apart
from rexpaco.analysis.planets.rows import describe
from rexpaco.data.observation import Observation
from rexpaco.errors import InputError
from rexpaco.inverse.algorithms import ImageFit, Mu, fit
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.inverse.start.starting_point import with_its_colour
from rexpaco.optics.coverage import coverage
from rexpaco.optics.points import Source

_MOST_ROUNDS = 20  # each solves for the disk once
_MOST_CANDIDATES = 10  # of the search, that join the named sources; each is fitted in every round


@dataclass(frozen=True, eq=False)
class Unmixing:
    """The sources, and the disk's problem, pilot and fit without them."""

    sources: list[list[Measurement]]  # for each night, since planets move; in the sky grid's pixels
    path: Array  # (round, night × source, x y contrast), from the named positions on
    settled: bool
    problem: Problem
    pilot: ImageEstimate
    fit: ImageFit


def check_sources(observation: Observation | Block, named: list[Source]) -> None:
    """Refuse a source that cannot be measured where it is named."""
    geometry = observation.geometry
    seen = coverage(geometry)
    half = len(seen) // 2
    for number, source in enumerate(named):
        place = f"{source.separation:.1f} pixels from the star at {source.position_angle:.0f}°"
        where = f"source {number + 1} ({place})"
        if source.separation >= half or seen[half + round(source.y), half + round(source.x)] < 0.1:
            raise InputError(f"{where} is outside the frames, or masked")
        if source.separation < 0.5 * geometry.fwhm:
            raise InputError(f"{where} is on the star; separations are in mas unless separation_unit is px")
        if any(distance(source, other) < geometry.fwhm / 2 for other in named[:number]):
            raise InputError(f"{where} is within half a FWHM of another source")


def add_candidates(
    named: list[Source], rows: list[dict[str, Any]], least_snr: float, fwhm: float
) -> list[Source]:
    """The named sources, and the first few compact candidates above `least_snr` that are none of them."""
    candidates = [Source(r["x_px"], r["y_px"]) for r in rows if r["compact"] and r["snr"] > least_snr]
    sources = list(named)
    for candidate in candidates[:_MOST_CANDIDATES]:
        if is_apart(candidate, sources, fwhm):
            sources.append(candidate)
    return sources


def unmix(problem: Problem, named: list[Source], mu: Mu) -> Unmixing:
    """Fit the `named` sources and the disk in turn until they settle, then solve at `mu` (data units)."""
    for night in problem.nights():
        check_sources(night.blocks[0], [source.magnified(night.blocks[0].magnification) for source in named])
    sources = SourcesOnDisk(problem, named)
    rest = sources.refine(problem.sky.zeros(), problem.colour)
    rest, pilot = with_its_colour(rest, find_pilot(rest))
    pilot = replace(pilot, points=np.zeros_like(pilot.points))
    rest, _, settled = sources.alternate(rest, pilot, _MOST_ROUNDS)
    # Adapted afresh, so that the disk is the one that a cube without the sources would give.
    pilot, path = find_pilot(rest), sources.path
    steps = np.array([[(s.x, s.y, s.contrast) for s in step] for step in path]).reshape(len(path), -1, 3)
    return Unmixing(sources.measure(), steps, settled, rest, pilot, fit(rest, pilot, mu))


def source_rows(result: Unmixing) -> list[dict[str, Any]]:
    """The rows of sources.ecsv: each source in the first night, then in the next."""
    return [
        describe(measured, result.problem.sky.pixel_scale) | {"night": night, "at_limit": measured.at_limit}
        for night, sources in enumerate(result.sources, 1)
        for measured in sources
    ]


def unmixing_warnings(result: Unmixing) -> list[str]:
    """What the user should know before using the sources."""
    warnings = [] if result.settled else [f"The unmixing had not settled after {_MOST_ROUNDS} rounds."]
    if not result.fit.solution.converged:
        warnings.append("The solver stopped before the unmixed disk had settled.")
    for night, sources in enumerate(result.sources, 1):
        for number, measured in enumerate(sources, 1):
            name = f"Source {number}" + f" of night {night}" * (len(result.sources) > 1)
            if measured.snr < DETECTION:  # a fit that may move finds S/N 3 or 4 on speckles alone
                warnings.append(
                    f"{name} is not significant (S/N {measured.snr:.1f}): there may be nothing there."
                )
            elif measured.at_limit:
                warnings.append(
                    f"{name} ended one FWHM from where it was named, as far as it may; name it nearer."
                )
    return warnings
