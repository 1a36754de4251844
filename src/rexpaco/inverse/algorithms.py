"""The reconstruction at one μ = (smooth, sparse): by our algorithm, and by the paper's two."""

from dataclasses import dataclass, replace

from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.inverse import constants as c
from rexpaco.inverse.penalties import priors
from rexpaco.inverse.penalties.image_penalty import ImagePenalty
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.preconditioner import ImagePreconditioner
from rexpaco.inverse.solver.quasi_newton import DataTerm, Objective, Solution, Stop, minimise, relative_change
from rexpaco.speckles.adi.patch_likelihood import Cost

Mu = tuple[float, float]

_MOST_ALTERNATIONS = 40


@dataclass(frozen=True, eq=False)
class ImageFit:
    """A solution and the penalty under which it was found."""

    solution: Solution
    penalty: ImagePenalty

    @property
    def image(self) -> Array:
        return self.solution.x


def image_change(new: Array, old: Array) -> float:
    """The relative change of an image over 5 × 5 pixels, about the instrument's resolution."""
    return relative_change(ndimage.uniform_filter(new, 5), ndimage.uniform_filter(old, 5))


def objective(problem: Problem, data: DataTerm, penalty: ImagePenalty, scales: Scales) -> Objective:
    """The minimisation of `data` + `penalty` over x ≥ 0, on the sky that the problem sees."""
    preconditioner = ImagePreconditioner(penalty, scales.sensitivity, problem.unseen_ring_mean)
    return Objective(data, penalty, preconditioner, problem.support, change=image_change)


def descend(problem: Problem, start: ImageEstimate, penalty: ImagePenalty, stop: Stop) -> ImageFit:
    """One round of our algorithm: refresh ρ and F at an image, and minimise from it."""
    goal = objective(problem, problem.data_term(start.image), penalty, start.scales)
    return ImageFit(minimise(goal, start.image, stop), penalty)


def adapt(problem: Problem, start: ImageEstimate, mu: Mu, stop: Stop) -> ImageFit:
    """A few rounds at μ, each under the penalty that the one before suggests."""
    for _ in range(c.ROUNDS - 1):
        rough = Stop(c.ROUGH.tolerance, min(c.ROUGH.iterations, stop.iterations))
        start = replace(start, image=descend(problem, start, start.penalty(mu), rough).image)
    return descend(problem, start, start.penalty(mu), stop)


def _alternating(problem: Problem, scales: Scales, penalty: ImagePenalty, stop: Stop) -> Solution:
    """Algorithm 1: learn m and Ĉ, reconstruct with them fixed, and repeat."""
    image, costs, changes = problem.sky.zeros(), [], []
    for _ in range(min(_MOST_ALTERNATIONS, stop.iterations)):
        goal = objective(problem, problem.data_term(image, Cost.FIXED), penalty, scales)
        inner = minimise(goal, image, c.FEW_STEPS)
        costs.append(inner.costs[-1])
        changes.append(image_change(inner.x, image))
        image = inner.x
        if changes[-1] < stop.tolerance:
            return Solution(image, True, costs, changes)
    return Solution(image, False, costs, changes)


def _joint(problem: Problem, scales: Scales, penalty: ImagePenalty, stop: Stop) -> Solution:
    """Algorithm 2: one minimisation, with the shrinkage of the raw data."""
    data = problem.data_term(problem.sky.zeros(), Cost.ALGORITHM_2)
    return minimise(objective(problem, data, penalty, scales), problem.sky.zeros(), stop)


def fit(problem: Problem, pilot: ImageEstimate, mu: Mu) -> ImageFit:
    """Reconstruct at μ in data units. The paper's algorithms start from zero."""
    method = problem.method
    stop = Stop(method.tolerance, method.max_iterations)
    if method.algorithm == "adaptive":
        return adapt(problem, pilot, mu, stop)
    penalty = priors.paper_penalty(pilot.scales).scaled(*mu)
    run = _joint if method.algorithm == "joint" else _alternating
    return ImageFit(run(problem, pilot.scales, penalty, stop), penalty)


def mu_units(algorithm: str, scales: Scales) -> Mu:
    """The physical μ that is 1 in data units."""
    ours = (c.EMISSION_MU[0] * scales.sampling, c.EMISSION_MU[1])
    smooth, sparse = ours if algorithm == "adaptive" else c.PLAIN_MU
    return smooth / scales.unit, sparse / scales.unit
