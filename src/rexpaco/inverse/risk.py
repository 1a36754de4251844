"""Estimates of a reconstruction's error that need no truth: SURE and a bootstrap."""

from dataclasses import dataclass

import numpy as np

from rexpaco.arrays import Array, dot
from rexpaco.inverse.algorithms import Fit, Pilot, objective
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver import minimise
from rexpaco.optics.forward import blur

_PROBE = 0.05  # ξ, in units of each pixel's σ
_PROBE_ITERATIONS = 6


@dataclass(frozen=True)
class Sure:
    """Stein's estimate of ‖A (x − x̂)‖² under Ĉ⁻¹, by its terms."""

    chi_square: float
    divergence: float  # tr(A J), the fit's degrees of freedom
    samples: int

    @property
    def value(self) -> float:
        return self.chi_square + 2 * self.divergence - self.samples


def _divergence(problem: Problem, pilot: Pilot, fit: Fit, sigma: Array) -> float:
    """tr(A J) by one random probe. The penalty, ρ and F are held."""
    image, method, residuals = fit.solution.image, problem.method, problem.residuals
    joint, published = method.algorithm == "joint", method.algorithm != "adaptive"
    likelihood = problem.likelihood(problem.blank() if joint else image, joint=joint, published=published)
    # What the solver left of the gradient is cancelled, or it would swamp the probe's effect.
    left = problem.data_term(likelihood)(image)[1] + fit.penalty(image)[1]
    left = np.where(image > 0, left, np.minimum(left, 0))
    probe = np.random.default_rng(method.seed).integers(0, 2, residuals.cube.shape, np.int8) * 2 - 1
    step = _PROBE * sigma

    def perturbed(model: Array) -> tuple[float, Array]:
        for frame, signs in zip(model, probe, strict=True):
            frame -= step * signs
        return likelihood(model)

    term = problem.data_term(perturbed)

    def data(x: Array) -> tuple[float, Array]:
        cost, gradient = term(x)
        return cost - dot(left, x - image), gradient - left

    moved = minimise(objective(problem, data, fit.penalty, pilot.scales), image, 0, _PROBE_ITERATIONS).image
    response = problem.model.forward(moved - image)
    response -= residuals.mean(response)
    response *= np.divide(1, step, out=np.zeros_like(step), where=step > 0)
    return dot(response, probe)


def estimate_sure(problem: Problem, pilot: Pilot, fit: Fit) -> Sure:
    """Monte Carlo SURE. Ĉ is the pilot's, and so the same at every grid point."""
    statistics = problem.statistics(pilot.image)
    sigma, weights = statistics.sigma.reshape(statistics.mean.shape), problem.residuals.weights
    chi_square = statistics.chi_square(
        problem.residuals.standardise(problem.model.forward(fit.solution.image), statistics.scale)
    )
    del statistics  # a cube's worth of memory
    samples = int(np.count_nonzero(weights) - np.count_nonzero(sigma))  # the mean takes one a pixel
    return Sure(chi_square, _divergence(problem, pilot, fit, sigma), samples)


def bootstrap_error(problem: Problem, pilot: Pilot, twin_image: Array) -> float:
    """RMS error of the reblurred reconstruction of the twin, whose sky is the pilot's image."""
    error = blur(twin_image - pilot.image, problem.observation.mean_psf)
    return float(np.sqrt(np.mean(error[problem.judged_region()] ** 2)))
