"""The pilot, and the reconstruction at one μ by each of the three algorithms."""

from dataclasses import dataclass, replace

from rexpaco.arrays import Array
from rexpaco.inverse import priors
from rexpaco.inverse.penalties import Penalty
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.scales import Scales, measure_scales
from rexpaco.inverse.solver import DataTerm, Objective, Solution, minimise, relative_change

_PEEL_WEIGHTS, _PEEL_ITERATIONS, _MOST_PEELS = (0.2, 0.3), 10, 4
OUTSHINES = 0.3  # the sky does, if least squares leaves less than this share of the cost
_JOINT_WEIGHTS, _JOINT_ITERATIONS = (0.45, 0.7), 10
_HELD_WEIGHTS = (1, 1)
_PILOT_TOLERANCE, _PILOT_ITERATIONS = 0.015, 30
_PILOT_ADAPTATIONS = 3
_ADAPTATIONS = 2
_MOST_ALTERNATIONS = 40
# Each inner minimisation starts from the last, so a few steps lead to the same fixed point.
_INNER_TOLERANCE, _INNER_ITERATIONS = 0.02, 6


@dataclass(frozen=True, eq=False)
class Pilot:
    """The image that every grid point starts from, and the scales measured with it."""

    image: Array
    scales: Scales


@dataclass(frozen=True, eq=False)
class Pilots:
    """The pilot of the data, and that of the bootstrap's twin."""

    data: Pilot
    twin: Pilot


@dataclass(frozen=True, eq=False)
class Fit:
    """A solution and the penalty under which it was found."""

    solution: Solution
    penalty: Penalty


def objective(problem: Problem, data: DataTerm, penalty: Penalty, scales: Scales) -> Objective:
    """The minimisation of `data` + `penalty` over the sky that the problem sees."""
    return Objective(data, penalty, scales.sensitivity, problem.support)


def adapt(
    problem: Problem,
    pilot: Pilot,
    mu: tuple[float, float],
    tolerance: float,
    iterations: int,
    guide: Array | None = None,
) -> Fit:
    """One step of the default algorithm: refresh ρ, F and the penalty at an image, and minimise."""
    penalty = priors.adaptive_penalty(
        pilot.scales, pilot.image if guide is None else guide, problem.observation.fwhm
    ).scaled(*mu)
    data = problem.data_term(problem.likelihood(pilot.image))
    return Fit(
        minimise(objective(problem, data, penalty, pilot.scales), pilot.image, tolerance, iterations), penalty
    )


def _plain_stage(
    problem: Problem, image: Array, mu: tuple[float, float], iterations: int, joint: bool = False
) -> Solution:
    scales, data = measure_scales(problem, image), problem.data_term(problem.likelihood(image, joint=joint))
    goal = objective(
        problem, data, priors.starting_penalty(scales, image, problem.observation.fwhm).scaled(*mu), scales
    )
    return minimise(goal, image, _PILOT_TOLERANCE, iterations)


def least_squares(problem: Problem, start: Array) -> tuple[Array, float]:
    """A quick fit that ignores the speckles, and the share of the cost that it leaves."""
    solution = _plain_stage(problem.as_least_squares(), start, _PEEL_WEIGHTS, _PEEL_ITERATIONS)
    return solution.image, solution.costs[-1] / solution.costs[0]


def _peel(problem: Problem) -> Array:
    """Take out whatever outshines the speckles; usually nothing does."""
    image = problem.blank()
    for _ in range(_MOST_PEELS):
        fitted, left = least_squares(problem, image)
        if left > OUTSHINES:
            break
        image = fitted
    return image


def find_pilot(problem: Problem) -> Pilot:
    """A start that is safe at any brightness.

    Algorithm 2's cost pulls a bright disk out of the covariances, where it would otherwise
    stay. Algorithm 1's then removes the speckles that this lets in.
    """
    image = _plain_stage(problem, _peel(problem), _JOINT_WEIGHTS, _JOINT_ITERATIONS, joint=True).image
    image = _plain_stage(problem, image, _HELD_WEIGHTS, _PILOT_ITERATIONS).image
    pilot = Pilot(image, measure_scales(problem, image))
    for _ in range(_PILOT_ADAPTATIONS):
        pilot = replace(
            pilot, image=adapt(problem, pilot, (1, 1), _PILOT_TOLERANCE, _PILOT_ITERATIONS).solution.image
        )
    return pilot


def find_pilots(problem: Problem) -> Pilots:
    """What every grid point shares."""
    pilot = find_pilot(problem)
    return Pilots(pilot, find_pilot(problem.twin(pilot.image)))


def _adaptive(problem: Problem, pilot: Pilot, mu: tuple[float, float]) -> Fit:
    method = problem.method
    for _ in range(_ADAPTATIONS - 1):
        pilot = replace(
            pilot, image=adapt(problem, pilot, mu, _PILOT_TOLERANCE, method.max_iterations).solution.image
        )
    return adapt(problem, pilot, mu, method.tolerance, method.max_iterations)


def _alternating(problem: Problem, scales: Scales, penalty: Penalty) -> Solution:
    """Algorithm 1: learn m and Ĉ, reconstruct with them held, and repeat."""
    image, costs, changes = problem.blank(), [], []
    for _ in range(min(_MOST_ALTERNATIONS, problem.method.max_iterations)):
        goal = objective(problem, problem.data_term(problem.statistics(image).fixed_cost), penalty, scales)
        inner = minimise(goal, image, _INNER_TOLERANCE, _INNER_ITERATIONS)
        costs.append(inner.costs[-1])
        changes.append(relative_change(inner.image, image))
        image = inner.image
        if changes[-1] < problem.method.tolerance:
            return Solution(image, True, costs, changes)
    return Solution(image, False, costs, changes)


def _joint(problem: Problem, scales: Scales, penalty: Penalty) -> Solution:
    """Algorithm 2: one minimisation, with the shrinkage of the raw data."""
    data = problem.data_term(problem.likelihood(problem.blank(), joint=True, published=True))
    method = problem.method
    return minimise(
        objective(problem, data, penalty, scales), problem.blank(), method.tolerance, method.max_iterations
    )


def fit(problem: Problem, pilot: Pilot, mu: tuple[float, float]) -> Fit:
    """Reconstruct at μ = (smooth, sparse) in data units. The paper's algorithms start from zero."""
    if problem.method.algorithm == "adaptive":
        return _adaptive(problem, pilot, mu)
    penalty = priors.plain_penalty(pilot.scales, uniform=True).scaled(*mu)
    run = _joint if problem.method.algorithm == "joint" else _alternating
    return Fit(run(problem, pilot.scales, penalty), penalty)


def mu_units(algorithm: str, scales: Scales) -> tuple[float, float]:
    """The physical μ (smooth, sparse) that is 1 in data units."""
    if algorithm == "adaptive":
        return priors.ADAPTIVE_SMOOTH / scales.unit, priors.ADAPTIVE_SPARSE / scales.unit
    return priors.PLAIN_SMOOTH / scales.unit, priors.PLAIN_SPARSE / scales.unit
