"""A finished image, with what says how far it can be trusted."""

from dataclasses import dataclass

import numpy as np

from rexpaco.arrays import Array
from rexpaco.inverse.algorithms import Pilot
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.uncertainty import noise_map
from rexpaco.optics.coverage import coverage, diversity_map
from rexpaco.optics.forward import blur
from rexpaco.optics.rotation import sum_derotated

NOT_CONVERGED = (
    "The solver stopped before the image had settled; see the convergence plot and method.max_iterations."
)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """Odd, square, north-up images with the star on the middle pixel."""

    image: Array  # x̂, contrast in a pixel
    blurred: Array  # H x̂, in the cube's units
    sigma: Array  # noise of `blurred`; NaN where too few frames see the sky
    snr: Array
    coverage: Array  # share of the frames that see each pixel
    diversity: Array  # share of a point source's signal that the rotation saves from the mean
    mu: tuple[float, float]
    warnings: tuple[str, ...] = ()


def finish_image(
    problem: Problem, pilot: Pilot, image: Array, mu: tuple[float, float], warnings: list[str]
) -> Reconstruction:
    """Add the reblurred image, its noise and the coverage."""
    observation = problem.observation
    blurred, sigma = blur(image, observation.mean_psf), noise_map(problem, pilot, image)
    return Reconstruction(
        image,
        blurred,
        sigma,
        blurred / sigma,
        coverage(observation),
        diversity_map(observation),
        mu,
        tuple(warnings),
    )


def residual_maps(problem: Problem, image: Array) -> tuple[Array, Array]:
    """What `image` leaves, in units of each pixel's σ: the middle frame, and the derotated mean."""
    observation = problem.observation
    residuals = problem.residuals.measure(problem.model.forward(image))[0].reshape(observation.cube.shape)
    total = sum_derotated(residuals, observation.angles, observation.center, observation.sky_size)
    return residuals[len(residuals) // 2].copy(), total / len(residuals) / np.maximum(problem.in_frame, 0.1)
