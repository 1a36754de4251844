"""From guesses to the rings that best fit the frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rexpaco._numerics.arrays import Array, dot
from rexpaco.analysis.rings.bounds import confine
from rexpaco.analysis.rings.descent import Minimum, descend
from rexpaco.analysis.rings.error_calibration import curvature, null_gradients
from rexpaco.analysis.rings.render import Ring, most_grains, usual_grains
from rexpaco.analysis.rings.ring_model import RingModel
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import DataTerm

# Falls of the data term, in whose units one σ is about 1 to 5, below which a loop stops.
_ROUGH, _FINE, _SETTLED = 0.5, 0.02, 0.3  # for a trial's steps, the final fit's steps, and its rounds
_GRAININESS = 1.0  # the χ² below which the error of sampling a ring with finitely many grains is negligible
_STEPS, _ROUNDS = 15, 8  # most steps of one descent, and most times that ρ and F are estimated again


@dataclass(frozen=True, eq=False)
class RingSolution:
    """The best θ, with the data term and the null gradients that were estimated from its residuals."""

    model: RingModel
    theta: Array
    term: DataTerm
    nulls: Array  # (K, size, size)
    side_margins: list[float]  # for each ring, the rise of the data term if its near and far sides swap
    converged: bool

    @property
    def rings(self) -> list[Ring]:
        return self.model.rings(self.theta)


def _other_side(ring: Ring) -> Ring:
    """Swap the near and far sides, which leaves the same ellipse on the sky."""
    return replace(
        ring,
        pa_deg=ring.pa_deg + 180,
        offset_major_px=-ring.offset_major_px,
        offset_minor_px=-ring.offset_minor_px,
    )


def _scatters_forward(ring: Ring) -> bool:
    return (1 - ring.weight2) * ring.g + ring.weight2 * ring.g2 >= 0


def _choose_sides(
    model: RingModel, term: DataTerm, best: Minimum, hessian: Array
) -> tuple[Minimum, list[float]]:
    """Refit each ring with its sides swapped, which only forward scattering shows; keep the better fit."""
    margins = []
    for n, bounds in enumerate(model.bounds):
        rings = model.rings(best.theta)
        ring, rings[n] = rings[n], _other_side(rings[n])
        if abs(math.remainder(confine(rings[n], bounds).pa_deg - ring.pa_deg, 360)) < 90:
            margins.append(math.inf)  # the user's bounds have chosen
            continue
        theta = model.encode(rings, model.amplitudes(best.theta))
        other = descend(model, term, theta, hessian, _ROUGH, _STEPS)
        forward, turned_forward = _scatters_forward(ring), _scatters_forward(model.rings(other.theta)[n])
        # Where the bounds allow it, one phase function is the other's mirror image, and costs the same.
        mirrored = forward != turned_forward
        margins.append(math.inf if mirrored and ring.weight2 > 0 else abs(other.cost - best.cost))
        if turned_forward if mirrored else other.cost < best.cost:
            best = other
    return best, margins


def _fine_enough(model: RingModel, term: DataTerm, theta: Array) -> RingModel:
    """Double the grains until the frames cannot see their sampling noise. Large or bright rings need more."""
    grains, most = usual_grains(model.sky.size), most_grains(model.sky.size)
    exact = replace(model, grains=most).image(theta)
    gradient = term(exact)[1]
    while grains < most:
        grains *= 2
        model = replace(model, grains=grains)
        image = model.image(theta)
        if dot(term(image)[1] - gradient, image - exact) < _GRAININESS:
            break
    return model


def solve(
    problem: Problem, model: RingModel, guesses: Sequence[Sequence[Ring]], amplitudes: Array, image: Array
) -> RingSolution:
    """Fit from each guess, then refine the best, estimating the speckles' ρ and F again until it settles.

    `image` is the pixel reconstruction, and `amplitudes` (K,) are starting values for the model's extras.
    """
    # Costs compare only under the same ρ and F. Those of the pixel image favour no guess.
    term, nulls, trials = problem.data_term(image), null_gradients(problem, image), []
    for rings in guesses:
        theta = model.encode(rings, amplitudes)
        hessian = curvature(term, *model.linearise(theta), nulls)
        trials.append((descend(model, term, theta, hessian, _ROUGH, _STEPS), hessian))
    best, hessian = min(trials, key=lambda trial: trial[0].cost)
    best, margins = _choose_sides(model, term, best, hessian)
    model, theta, settled = _fine_enough(model, term, best.theta), best.theta, False
    for _ in range(_ROUNDS):
        image, jacobian = model.linearise(theta)
        term = problem.data_term(image)
        before, hessian = term(image)[0], curvature(term, image, jacobian, nulls)
        best = descend(model, term, theta, hessian, _FINE, _STEPS)
        theta, settled = best.theta, before - best.cost < _SETTLED
        if settled:
            break
    return RingSolution(model, theta, term, null_gradients(problem, model.image(theta)), margins, settled)
