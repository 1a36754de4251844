"""From guesses to the rings that best fit the frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rexpaco._numerics.arrays import Array, dot
from rexpaco.analysis.rings.bounds import confine
from rexpaco.analysis.rings.descent import Minimum, descend
from rexpaco.analysis.rings.error_calibration import curvature, null_gradients
from rexpaco.analysis.rings.render import Ring, most_grains, usual_grains
from rexpaco.analysis.rings.ring_model import Model
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import DataTerm

# In the data term's units, of which one σ is about 1 to 5.
_ROUGH, _FINE, _SETTLED = 0.5, 0.02, 0.3
_GRAININESS = 1.0  # χ² of the lattice's error
_STEPS, _ROUNDS = 15, 8


@dataclass(frozen=True, eq=False)
class RingSolution:
    """The best θ, with the data term and the speckles as they are once its image is taken out."""

    model: Model
    theta: Array
    term: DataTerm
    nulls: Array  # (K, size, size)
    side_margins: list[float]  # for each ring, how much more the other near side costs
    converged: bool

    @property
    def rings(self) -> list[Ring]:
        return self.model.rings(self.theta)


def _other_side(ring: Ring) -> Ring:
    """The same ellipse on the sky, with its far side near."""
    return replace(
        ring,
        pa_deg=ring.pa_deg + 180,
        offset_major_px=-ring.offset_major_px,
        offset_minor_px=-ring.offset_minor_px,
    )


def _scatters_forward(ring: Ring) -> bool:
    return (1 - ring.weight2) * ring.g + ring.weight2 * ring.g2 >= 0


def _choose_sides(model: Model, term: DataTerm, best: Minimum, hessian: Array) -> tuple[Minimum, list[float]]:
    """Try each ring with its far side near. Nothing but the dust's forward scattering tells them apart."""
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


def _fine_enough(model: Model, term: DataTerm, theta: Array) -> Model:
    """With so many grains that these frames cannot see them. A large or a bright ring needs more."""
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
    problem: Problem, model: Model, guesses: Sequence[Sequence[Ring]], amplitudes: Array, image: Array
) -> RingSolution:
    """`image` is the pixel reconstruction, and `amplitudes` (K,) are first ones for the model's extras."""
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
