"""The reduction as functions, for use without the workflow. They give the workflow's results."""

import itertools
from dataclasses import dataclass
from typing import Any

from rexpaco.inverse.algorithms import find_pilots
from rexpaco.inverse.grid import reconstruct_point
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.result import NOT_CONVERGED, Reconstruction, finish_image
from rexpaco.inverse.selection import choose, score_grid
from rexpaco.observation import Observation
from rexpaco.optics.points import Source
from rexpaco.parallel import available_cores, threads
from rexpaco.planets.candidates import PlanetSearch, search_planets
from rexpaco.planets.rows import describe
from rexpaco.planets.unmix import unmix, unmixing_warnings
from rexpaco.settings import Grid, Method, Paco


def reconstruct(
    observation: Observation,
    *,
    method: Method | None = None,
    grid: Grid | None = None,
    cores: int | None = None,
) -> Reconstruction:
    """Reconstruct at every μ of the grid, and return the selected image."""
    grid = grid or Grid()
    with threads(cores or available_cores()):
        problem = Problem(observation, method or Method())
        pilots = find_pilots(problem)
        points = {
            mu: reconstruct_point(problem, pilots, mu, grid.units)
            for mu in itertools.product(grid.smooth, grid.sparse)
        }
        choice = choose(score_grid(list(points.values()), problem.judged_region()), grid.criterion)
        best = points[choice.mu]
        return finish_image(
            problem,
            pilots.data,
            best.image,
            best.mu,
            choice.warnings + [NOT_CONVERGED] * (not best.converged),
        )


def find_planets(
    observation: Observation,
    *,
    method: Method | None = None,
    threshold: float = Paco().threshold,
    cores: int | None = None,
) -> PlanetSearch:
    """PACO's maps, the candidates above an S/N of `threshold`, and the contrast curve."""
    with threads(cores or available_cores()):
        return search_planets(Problem(observation, method or Method()), threshold)


@dataclass(frozen=True, eq=False)
class Separation:
    """Point sources, as rows of `sources.ecsv`, and the disk without them."""

    sources: list[dict[str, Any]]
    disk: Reconstruction


def separate_sources(
    observation: Observation,
    sources: list[Source],
    *,
    method: Method | None = None,
    mu: tuple[float, float] = (1.0, 1.0),
    cores: int | None = None,
) -> Separation:
    """Refine point sources near the given positions, and reconstruct the disk at `mu` (data units)."""
    with threads(cores or available_cores()):
        result = unmix(Problem(observation, method or Method()), sources, mu)
        disk = finish_image(
            result.problem, result.pilot, result.fit.solution.image, mu, unmixing_warnings(result)
        )
    return Separation([describe(source, observation.pixel_scale) for source in result.sources], disk)
