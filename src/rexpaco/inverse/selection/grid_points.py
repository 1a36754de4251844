"""One point of the μ grid: its reconstruction and its scores."""

from dataclasses import replace

from rexpaco._numerics.progress import report
from rexpaco.inverse.algorithms import Mu, fit, mu_units
from rexpaco.inverse.selection.records import GridPoint
from rexpaco.inverse.selection.risk import bootstrap_error, estimate_sure
from rexpaco.inverse.start.starting_point import Start

_NO_EMISSION = 0.01  # of `near_emission`, the power of μ in the weights: a factor 3 then changes them by 1 %


def own_point(start: Start, mu: Mu, units: str) -> GridPoint:
    """Reconstruct the data at μ = (smooth, sparse), given in `units`, with its SURE."""
    report("the image")
    problem, pilot = start.field.problem, start.field.estimate
    smooth_unit, sparse_unit = mu_units(problem.method.algorithm, pilot.scales)
    relative = mu if units == "data" else (mu[0] / smooth_unit, mu[1] / sparse_unit)
    result = fit(problem, pilot, relative)
    report("SURE")
    sure, image = estimate_sure(problem, pilot, result), start.field.whole(result.image)
    return GridPoint(
        image=image,
        blurred=start.problem.sky.blur(image),
        costs=result.solution.costs,
        changes=result.solution.changes,
        mu=mu,
        mu_data=relative,
        mu_physical=(relative[0] * smooth_unit, relative[1] * sparse_unit),
        epsilon=result.penalty.epsilon,
        converged=result.solution.converged,
        sure=sure.value,
        chi_square=sure.chi_square,
        divergence=sure.divergence,
        samples=sure.samples,
        has_emission=bool(replace(pilot, image=result.image).near_emission.max() > 0.9),
        bootstrap_error=None,
        outer_converged=start.outer_converged,
    )


def bootstrapped(start: Start, point: GridPoint) -> GridPoint:
    """The `point` with the error that its μ makes on the bootstrap copy, if there is one.

    Without emission every μ would make the same error, so that of the copy's pilot serves for all.
    """
    if start.bootstrap_pilot is None:
        return point
    image = start.bootstrap_pilot.image
    near_emission = max(pilot.near_emission.max() for pilot in (start.field.estimate, start.bootstrap_pilot))
    if near_emission > _NO_EMISSION:
        report("the bootstrap")
        image = fit(start.bootstrap_copy(), start.bootstrap_pilot, point.mu_data).image
    error = bootstrap_error(start.problem, start.pilot, start.field.whole(image))
    return replace(point, bootstrap_error=error)


def reconstruct_point(start: Start, mu: Mu, units: str = "data") -> GridPoint:
    """Reconstruct at μ, and estimate the error both by SURE and by the bootstrap."""
    return bootstrapped(start, own_point(start, mu, units))
