"""The pilot, and the reconstruction at one μ by each of the three algorithms."""

from dataclasses import dataclass, replace

from rexpaco.arrays import Array
from rexpaco.inverse import priors
from rexpaco.inverse.penalties import Penalty
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.scales import Scales, measure_scales
from rexpaco.inverse.solver import DataTerm, Objective, Solution, minimise, relative_change

_JOINT_ITERATIONS = 10
_JOINT_WEIGHTS = (0.45, 0.7)
_PILOT_TOLERANCE, _PILOT_ITERATIONS = 0.015, 30
_PILOT_ADAPTATIONS = 2
_ADAPTATIONS = 2
_MOST_ALTERNATIONS = 40
_ALTERNATION_TOLERANCE = 0.02  # of each inner minimisation


@dataclass(frozen=True, eq=False)
class Pilot:
    """The image that every grid point starts from, and the scales measured with it."""

    image: Array
    scales: Scales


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


def find_pilot(problem: Problem) -> Pilot:
    """A start that is safe at any brightness.

    Algorithm 2's cost pulls a bright disk out of the covariances, where it would otherwise
    stay. Algorithm 1's then removes the speckles that this lets in.
    """
    image = problem.blank()
    for joint, mu, iterations in (
        (True, _JOINT_WEIGHTS, _JOINT_ITERATIONS),
        (False, (1, 1), _PILOT_ITERATIONS),
    ):
        scales = measure_scales(problem, image)
        data = problem.data_term(problem.likelihood(image, joint=joint))
        goal = objective(problem, data, priors.plain_penalty(scales).scaled(*mu), scales)
        image = minimise(goal, image, _PILOT_TOLERANCE, iterations).image
    pilot = Pilot(image, measure_scales(problem, image))
    for _ in range(_PILOT_ADAPTATIONS):
        pilot = replace(
            pilot, image=adapt(problem, pilot, (1, 1), _PILOT_TOLERANCE, _PILOT_ITERATIONS).solution.image
        )
    return pilot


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
        inner = minimise(goal, image, _ALTERNATION_TOLERANCE, problem.method.max_iterations)
        costs.append(inner.costs[-1])
        changes.append(relative_change(inner.image, image))
        image = inner.image
        if changes[-1] < problem.method.tolerance:
            return Solution(image, inner.converged, costs, changes)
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
