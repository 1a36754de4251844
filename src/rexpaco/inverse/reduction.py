"""The whole reduction: pilots, a reconstruction at each μ of the grid, and the selection.

The workflow runs the three steps as jobs; `reduce` runs them in one process.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rexpaco.inverse.problem import Problem
from rexpaco.inverse.selection.best_point import Choice, choose, score_grid
from rexpaco.inverse.selection.grid_points import bootstrapped, own_point
from rexpaco.inverse.selection.records import GridPoint, Scores
from rexpaco.inverse.start.starting_point import Start, find_own_start, with_bootstrap
from rexpaco.settings import Grid


@dataclass(frozen=True, eq=False)
class Reduction:
    """Every grid point, and the choice among them."""

    start: Start
    points: list[GridPoint]
    scores: Scores
    choice: Choice


def search_grid(start: Start, grid: Grid) -> Reduction:
    """Reconstruct at each μ of the `grid`, find the bootstrap's errors, and select one image."""
    problem = start.field.problem
    # The data's grid need not wait for the bootstrap's pilot.
    steps: list[Callable[[], Any]] = [partial(with_bootstrap, start)]
    steps += [partial(own_point, start, mu, grid.units) for mu in itertools.product(grid.smooth, grid.sparse)]
    start, *points = problem.solve_each(lambda step: step(), steps)
    points = problem.solve_each(partial(bootstrapped, start), points)
    scores = score_grid(points, start.problem.judged_region())
    return Reduction(start, points, scores, choose(points, scores, grid.criterion))


def reduce(problem: Problem, grid: Grid) -> Reduction:
    """Find the pilot, reconstruct at each μ of the `grid`, and select one image."""
    return search_grid(find_own_start(problem), grid)
