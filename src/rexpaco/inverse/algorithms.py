"""The reconstruction at one μ = (smooth, sparse): by our algorithm, and by the paper's two."""

from dataclasses import dataclass, replace

from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.penalties import priors
from rexpaco.inverse.penalties.image_penalty import ImagePenalty
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import Scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.preconditioner import ImagePreconditioner
from rexpaco.inverse.solver.quasi_newton import DataTerm, Objective, Solution, Stop, minimise, relative_change
from rexpaco.speckles.adi.patch_likelihood import Cost

Mu = tuple[float, float]

ROUGH = Stop(0.02, 20)  # for a round whose image only sets the next round's covariances and penalty
FEW_STEPS = Stop(0.02, 6)  # for a solve that starts near its end, or needs only a direction
_ROUNDS = 2  # at each μ, so that the last penalty follows an image that was made at that μ
_MOST_ALTERNATIONS = 40  # of Algorithm 1, which converges slowly; this bounds its time


@dataclass(frozen=True, eq=False)
class ImageFit:
    """A solution and the penalty under which it was found."""

    solution: Solution
    penalty: ImagePenalty

    @property
    def image(self) -> Array:
        return self.solution.x


def _image_change(new: Array, old: Array) -> float:
    """The relative change of an image over 5 × 5 pixels, about the instrument's resolution."""
    return relative_change(ndimage.uniform_filter(new, 5), ndimage.uniform_filter(old, 5))


def objective(problem: Problem, data: DataTerm, penalty: ImagePenalty, scales: Scales) -> Objective:
    """The problem of Eq. (2): minimise C(x) = `data`(x) + `penalty`(x), which is Eq. (3), over x ≥ 0."""
    preconditioner = ImagePreconditioner(penalty, scales.sensitivity, problem.unseen_ring_mean)
    return Objective(data, penalty, preconditioner, problem.support, change=_image_change)


def descend(
    problem: Problem, start: ImageEstimate, penalty: ImagePenalty, stop: Stop, cost: Cost = Cost.DEFAULT
) -> ImageFit:
    """One round: measure the speckles' statistics on what `start` leaves, and solve Eq. (2) from there."""
    goal = objective(problem, problem.data_term(start.image, cost), penalty, start.scales)
    return ImageFit(minimise(goal, start.image, stop), penalty)


def adapt(problem: Problem, start: ImageEstimate, mu: Mu, stop: Stop) -> ImageFit:
    """Our algorithm: rounds of `descend` at μ, each with a penalty adapted to the image before it."""
    for _ in range(_ROUNDS - 1):
        rough = Stop(ROUGH.tolerance, min(ROUGH.iterations, stop.iterations))
        start = replace(start, image=descend(problem, start, start.penalty(mu), rough).image)
    return descend(problem, start, start.penalty(mu), stop)


def _algorithm_1(problem: Problem, start: ImageEstimate, penalty: ImagePenalty, stop: Stop) -> ImageFit:
    """The paper's Algorithm 1: estimate m and Ĉ, minimise Eq. (13) with them fixed, and repeat.

    The paper minimises fully at each turn, until η = 10⁻⁸. Here a turn takes at most six steps, and η is
    `method.tolerance`, measured on the image smoothed over 5 × 5 pixels.
    """
    image, costs, changes, converged = start.image, [], [], False
    for _ in range(min(_MOST_ALTERNATIONS, stop.iterations)):
        inner = descend(problem, replace(start, image=image), penalty, FEW_STEPS, Cost.FIXED).solution
        costs.append(inner.costs[-1])
        changes.append(_image_change(inner.x, image))
        image = inner.x
        if converged := changes[-1] < stop.tolerance:
            break
    return ImageFit(Solution(image, converged, costs, changes), penalty)


def fit(problem: Problem, pilot: ImageEstimate, mu: Mu) -> ImageFit:
    """Reconstruct at μ, in data units. Our algorithm starts from the `pilot`, and the paper's from x = 0."""
    method = problem.method
    stop = Stop(method.tolerance, method.max_iterations)
    if method.algorithm == "adaptive":
        return adapt(problem, pilot, mu, stop)
    empty, penalty = replace(pilot, image=problem.sky.zeros()), priors.paper_penalty(pilot.scales).scaled(*mu)
    if method.algorithm == "joint":
        # Algorithm 2 minimises Eq. (15) once. Its ρ comes from the m and S of the raw frames, Eq. (14).
        return descend(problem, empty, penalty, stop, Cost.ALGORITHM_2)
    return _algorithm_1(problem, empty, penalty, stop)


def mu_units(algorithm: str, scales: Scales) -> Mu:
    """The paper's μ_smooth and μ_ℓ1, in 1 / flux, that correspond to μ = (1, 1) in data units."""
    ours = (priors.EMISSION_MU[0] * scales.sampling, priors.EMISSION_MU[1])
    smooth, sparse = ours if algorithm == "adaptive" else priors.PLAIN_MU
    return smooth / scales.unit, sparse / scales.unit
