"""One point of the μ grid: its reconstruction and its scores."""

from rexpaco.inverse.algorithms import Pilots, fit, mu_units
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.records import GridPoint
from rexpaco.inverse.risk import bootstrap_error, estimate_sure
from rexpaco.optics.forward import blur


def reconstruct_point(
    problem: Problem, pilots: Pilots, mu: tuple[float, float], units: str = "data"
) -> GridPoint:
    """Reconstruct at μ = (smooth, sparse), given in `units`, and estimate the error."""
    pilot, algorithm = pilots.data, problem.method.algorithm
    smooth_unit, sparse_unit = mu_units(algorithm, pilot.scales)
    relative = mu if units == "data" else (mu[0] / smooth_unit, mu[1] / sparse_unit)
    result = fit(problem, pilot, relative)
    sure, solution, twin_error = estimate_sure(problem, pilot, result), result.solution, None
    if algorithm == "adaptive":
        twin_error = bootstrap_error(
            problem, pilot, fit(problem.twin(pilot.image), pilots.twin, relative).solution.image
        )
    return GridPoint(
        image=solution.image,
        blurred=blur(solution.image, problem.observation.mean_psf),
        costs=solution.costs,
        changes=solution.changes,
        mu=mu,
        mu_data=relative,
        mu_physical=(relative[0] * smooth_unit, relative[1] * sparse_unit),
        epsilon=result.penalty.epsilon,
        converged=solution.converged,
        sure=sure.value,
        chi_square=sure.chi_square,
        divergence=sure.divergence,
        samples=sure.samples,
        twin_error=twin_error,
    )
