"""Estimates of a reconstruction's error that need no truth: SURE and a bootstrap."""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco.inverse.algorithms import ImageFit, objective
from rexpaco.inverse.blocks.block import Block
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem, add_terms
from rexpaco.inverse.solver.quasi_newton import Stop, minimise
from rexpaco.speckles.adi.patch_likelihood import Cost, FrameCost

# ξ, in units of each pixel's σ: above rounding, and small enough for a linear response. The paper's is
# 0.1 MAD(r), the same for every pixel.
_PROBE = 0.05
_PROBING = Stop(0, 4)  # as many steps at every μ, so that SURE compares them alike
_COSTS = {"adaptive": Cost.DEFAULT, "alternating": Cost.ALGORITHM_1, "joint": Cost.ALGORITHM_2}


@dataclass(frozen=True)
class Sure:
    """The terms of Eq. (21), SURE = χ² + 2 tr(A J) − N T, where J = ∂x̂/∂r. It estimates `true_risk`."""

    chi_square: float
    divergence: float  # tr(A J), the fit's degrees of freedom
    samples: int  # the paper's N T, less one for each pixel's mean

    @property
    def value(self) -> float:
        return self.chi_square + 2 * self.divergence - self.samples


@dataclass(frozen=True, eq=False)
class _Probe:
    """The perturbation ξ b of a block's frames: ξ is `step` (y, x), and b the random `signs` (T, y, x)."""

    block: Block
    signs: Array
    step: Array

    def added_to(self, likelihood: FrameCost) -> FrameCost:
        def perturbed(model: Array) -> tuple[float, Array]:
            for frame, signs in zip(model, self.signs, strict=True):
                frame -= self.step * signs
            return likelihood(model)

        return perturbed

    def response(self, change: Array) -> float:
        """bᵀ A `change` / ξ: how much of the perturbation a `change` of the image reproduces."""
        frames = self.block.centred(self.block.operator.forward(change))
        frames *= np.divide(1, self.step, out=np.zeros_like(self.step), where=self.step > 0)
        return dot(frames, self.signs)


def _divergence(problem: Problem, pilot: ImageEstimate, fit: ImageFit, probes: list[_Probe]) -> float:
    """Eq. (22), tr(A J) ≈ bᵀ A [x̂(r + ξ b) − x̂(r)] / ξ, with the penalty, ρ and F fixed."""
    image, cost = fit.image, _COSTS[problem.method.algorithm]
    gradient, terms = fit.penalty(image)[1], []
    for probe in probes:
        likelihood = probe.block.likelihood(problem.sky.zeros() if cost is Cost.ALGORITHM_2 else image, cost)
        gradient += probe.block.data_term(likelihood)(image)[1]
        terms.append(probe.block.data_term(probe.added_to(likelihood)))
    # What the solver left of the gradient is cancelled, or it would swamp the probe's effect.
    left = np.where(image > 0, gradient, np.minimum(gradient, 0))
    data = add_terms([*terms, lambda x: (-dot(left, x - image), -left)])
    moved = minimise(objective(problem, data, fit.penalty, pilot.scales), image, _PROBING)
    return sum(probe.response(moved.x - image) for probe in probes)


def estimate_sure(problem: Problem, pilot: ImageEstimate, fit: ImageFit) -> Sure:
    """Eq. (23), SURE by patches and Monte Carlo. Ĉ is the pilot's, or it would absorb each μ's misfit."""
    random, chi_square, samples, probes = np.random.default_rng(problem.method.seed), 0.0, 0, []
    for block in problem.blocks:
        (square,), sigma, freedom = block.misfits(pilot.image, map(block.operator.forward, [fit.image]))
        chi_square, samples = chi_square + square, samples + freedom
        signs = random.integers(0, 2, block.frames.shape, np.int8) * 2 - 1
        probes.append(_Probe(block, signs, _PROBE * sigma))
    return Sure(chi_square, _divergence(problem, pilot, fit, probes), samples)


def true_risk(problem: Problem, pilot: ImageEstimate, errors: list[Array]) -> list[float]:
    """Eq. (20), MSE = ‖A (x̂ − x)‖² under the pilot's Ĉ⁻¹, for each image x̂ − x in `errors`."""
    risks = np.zeros(len(errors))
    for block in problem.blocks:
        risks += block.misfits(pilot.image, (block.frames + block.operator.forward(e) for e in errors))[0]
    return risks.tolist()


def bootstrap_error(problem: Problem, pilot: ImageEstimate, image: Array) -> float:
    """RMS error of the reblurred `image` of the bootstrap copy, whose true sky is the pilot's image."""
    error = problem.sky.blur(image - pilot.image)
    return float(np.sqrt(np.mean(error[problem.judged_region()] ** 2)))
