"""Point sources and the disk, each fitted in turn on what the other leaves."""

from dataclasses import dataclass, replace

import numpy as np

from rexpaco.arrays import Array
from rexpaco.errors import InputError
from rexpaco.inverse.algorithms import Fit, Pilot, adapt, find_pilot, fit
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver import relative_change
from rexpaco.observation import Observation
from rexpaco.optics.coverage import coverage
from rexpaco.optics.points import PointModel, Source
from rexpaco.planets.characterise import Measurement, SourceFit

_MOST_ROUNDS, _ADAPTING_ROUNDS = 20, 5
_MOST_CANDIDATES = 10
_SIGNIFICANT = 5.0  # a fit that may move finds S/N 3 or 4 on speckles alone
_SETTLED_PIXELS, _SETTLED_CONTRAST, _SETTLED_IMAGE = 0.01, 0.003, 0.01
_ROUND_TOLERANCE, _ROUND_ITERATIONS = 0.02, 30


@dataclass(frozen=True, eq=False)
class Unmixing:
    """The sources, and the disk's problem, pilot and fit without them."""

    sources: list[Measurement]
    path: Array  # (round, source, x y contrast), from the named positions on
    settled: bool
    problem: Problem
    pilot: Pilot
    fit: Fit


def check_sources(observation: Observation, named: list[Source]) -> None:
    """Refuse a source that cannot be measured where it is named."""
    seen = coverage(observation)
    half = len(seen) // 2
    for number, source in enumerate(named):
        where = (
            f"source {number + 1} ({source.separation:.1f} pixels from the star at "
            f"{source.position_angle:.0f}°)"
        )
        if source.separation >= half or seen[half + round(source.y), half + round(source.x)] < 0.1:
            raise InputError(f"{where} is outside the frames, or masked")
        if source.separation < 0.5 * observation.fwhm:
            raise InputError(f"{where} is on the star; separations are in mas unless separation_unit is px")
        if any(
            np.hypot(source.x - other.x, source.y - other.y) < observation.fwhm / 2
            for other in named[:number]
        ):
            raise InputError(f"{where} is within half a FWHM of another source")


def add_candidates(named: list[Source], candidates: list[Source], fwhm: float) -> list[Source]:
    """The named sources, and the first few candidates that are none of them."""
    sources = list(named)
    for candidate in candidates[:_MOST_CANDIDATES]:
        if all(np.hypot(candidate.x - other.x, candidate.y - other.y) > fwhm for other in sources):
            sources.append(candidate)
    return sources


def _settled(new: Source, old: Source) -> bool:
    still = np.hypot(new.x - old.x, new.y - old.y) < _SETTLED_PIXELS
    return bool(still and abs(new.contrast - old.contrast) <= _SETTLED_CONTRAST * new.contrast)


def unmix(problem: Problem, named: list[Source], mu: tuple[float, float]) -> Unmixing:
    """Alternate until positions, contrasts and the disk have settled. μ is in data units."""
    check_sources(problem.observation, named)
    points, cube = PointModel(problem.observation), problem.residuals.cube
    sources = [Source(source.x, source.y) for source in named]

    def source_fit(i: int, disk: Array) -> SourceFit:
        return SourceFit(
            problem, named[i], points.add(problem.model.forward(disk), sources[:i] + sources[i + 1 :])
        )

    def refine_sources(disk: Array) -> Problem:
        for i in range(len(sources)):
            sources[i] = source_fit(i, disk).refine(sources[i])
        path.append(list(sources))
        return problem.with_cube(cube - points.render(sources))

    path, settled = [list(sources)], False
    pilot = find_pilot(refine_sources(problem.blank()))
    for round_ in range(_MOST_ROUNDS):
        if round_ < _ADAPTING_ROUNDS:  # after those, both steps lower one fixed cost
            guide = pilot.image
        rest = refine_sources(pilot.image)
        image = adapt(rest, pilot, (1, 1), _ROUND_TOLERANCE, _ROUND_ITERATIONS, guide).solution.image
        settled = relative_change(image, pilot.image) < _SETTLED_IMAGE and all(
            map(_settled, path[-1], path[-2])
        )
        pilot = replace(pilot, image=image)
        if settled:
            break
    # Adapted afresh, so that the disk is the one that a cube without the sources would give.
    pilot = find_pilot(rest)
    final = fit(rest, pilot, mu)
    measured = [source_fit(i, final.solution.image).measure(source) for i, source in enumerate(sources)]
    steps = np.array([[(s.x, s.y, s.contrast) for s in step] for step in path]).reshape(len(path), -1, 3)
    return Unmixing(measured, steps, settled, rest, pilot, final)


def unmixing_warnings(result: Unmixing) -> list[str]:
    """What the user should know before using the sources."""
    warnings = [] if result.settled else [f"The unmixing had not settled after {_MOST_ROUNDS} rounds."]
    if not result.fit.solution.converged:
        warnings.append("The solver stopped before the unmixed disk had settled.")
    for number, measured in enumerate(result.sources, 1):
        if measured.snr < _SIGNIFICANT:
            warnings.append(
                f"Source {number} is not significant (S/N {measured.snr:.1f}): there may be nothing there."
            )
        elif measured.at_limit:
            warnings.append(
                f"Source {number} ended one FWHM from where it was named, as far as it may; name it nearer."
            )
    return warnings
