"""The pilot: a first image from which every grid point can safely start.

The cost is not convex. A disk that starts in the covariances stays there.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.progress import report
from rexpaco.inverse import constants as c
from rexpaco.inverse.algorithms import Mu, adapt, descend, objective
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.penalties.point_sources import faint_sources, sharp_sources
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Solution, Stop, minimise
from rexpaco.optics.peaks import sharp_peaks
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.speckles.adi.patch_likelihood import Cost


def plain_stage(
    problem: Problem, start: ImageEstimate, mu: Mu, stop: Stop, cost: Cost = Cost.DEFAULT
) -> Solution:
    """One minimisation under the isotropic penalty."""
    data, penalty = problem.data_term(start.image, cost), start.starting_penalty().scaled(*mu)
    return minimise(objective(problem, data, penalty, start.scales), start.image, stop)


def search(problem: Problem, estimate: ImageEstimate, rounds: int, stop: Stop) -> ImageEstimate:
    """Rounds under the penalty that finds faint emission best. It also draws some noise as arcs."""
    for _ in range(rounds):
        estimate = replace(estimate, image=descend(problem, estimate, estimate.search_penalty(), stop).image)
    return estimate


def estimate_at(problem: Problem, image: Array, points: Array | None = None) -> ImageEstimate:
    """The `image`, with the noise that it leaves."""
    points = np.zeros(image.shape, bool) if points is None else points
    return ImageEstimate(image, measure_scales(problem, image), points, problem.sky.fwhm)


def _as_least_squares(problem: Problem) -> Problem:
    return replace(problem, blocks=tuple(block.as_least_squares() for block in problem.of_kind(AdiBlock)))


def least_squares(problem: Problem, start: Array) -> tuple[Array, float]:
    """A quick fit that ignores the speckles, and the share of the cost that it leaves."""
    white = _as_least_squares(problem)
    if not white.blocks:
        return start, 1.0
    solution = plain_stage(white, estimate_at(white, start), c.LEAST_SQUARES_MU, c.SHORT)
    return solution.x, solution.costs[-1] / solution.costs[0]


def _without_pedestal(image: Array, sky: SkyGrid) -> Array:
    """The image less the light that is the same all round each ring, which the data cannot see.

    Least squares leaves such light in a cavity. And where a bright companion differs from the PSF,
    it raises whole rings to make room for negative light, so then the rings' medians are taken off.
    """
    smooth, rings = ndimage.gaussian_filter(image, sky.fwhm / 4), np.rint(sky.radius).astype(int)
    level = ndimage.median if sharp_peaks(image, sky.fwhm).flat[smooth.argmax()] else ndimage.minimum
    pedestal = level(image, rings, np.arange(rings.max() + 1))
    return np.maximum(image - np.interp(sky.radius, np.arange(len(pedestal)), pedestal), 0)


def _without_unseen_pedestal(problem: Problem, image: Array) -> Array:
    """As `_without_pedestal`, unless the sky's flicker shows that round light."""
    bare = _without_pedestal(image, problem.sky)
    if not any(np.ptp(block.geometry.sky_gains) for block in problem.of_kind(AdiBlock)):
        return bare
    misfit = _as_least_squares(problem).data_term(image)
    return image if misfit(image)[0] < c.DOMINANT_SKY * misfit(bare)[0] else bare


def bright_sky(problem: Problem) -> Array:
    """Whatever outshines the speckles; usually nothing does."""
    image = problem.sky.zeros()
    for _ in range(c.SEARCH_ROUNDS + 1):
        fitted, left = least_squares(problem, image)
        if left > c.DOMINANT_SKY:
            break
        image = _without_unseen_pedestal(problem, fitted)
    return image


def rough_image(problem: Problem, start: Array) -> Array:
    """An image from `start`, good enough to learn the noise on what it leaves."""
    estimate = estimate_at(problem, start)
    if not start.any():
        estimate = replace(estimate, image=plain_stage(problem, estimate, (1, 1), c.SHORT).x)
    return adapt(problem, estimate, (1, 1), c.SHORT).image


def quick_image(problem: Problem, bright: Array) -> ImageEstimate:
    """The pilot's first two steps, cut short. `bright` is the problem's `bright_sky`."""
    image = plain_stage(problem, estimate_at(problem, bright), c.JOINT_MU, c.SHORT, Cost.JOINT).x
    estimate = estimate_at(problem, image)
    return replace(estimate, image=plain_stage(problem, estimate, (1, 1), c.FEW_STEPS).x)


def find_pilot(problem: Problem, bright: Array | None = None, name: str = "the pilot") -> ImageEstimate:
    """The pilot's image, scales and point sources. `bright` is the problem's `bright_sky`, if known."""
    report(f"{name}, step 1 of 4")
    estimate = estimate_at(problem, bright_sky(problem) if bright is None else bright)
    points = faint_sources(problem, estimate)
    # Algorithm 2's cost pulls the sky out of the covariances.
    image = plain_stage(problem, replace(estimate, points=points), c.JOINT_MU, c.SHORT, Cost.JOINT).x
    report(f"{name}, step 2 of 4")
    # The default cost then removes the speckles that this let in.
    image = plain_stage(problem, estimate_at(problem, image, points), (1, 1), c.ROUGH).x
    if estimate.image.any() and not problem.sees_round_light:
        image = _without_unseen_pedestal(problem, image)
    report(f"{name}, step 3 of 4")
    estimate = estimate_at(problem, image, points)
    estimate = search(problem, estimate, c.SEARCH_ROUNDS, c.ROUGH)
    report(f"{name}, step 4 of 4")
    # Now that the disk is known, its knots can be told from point sources, and those on it be seen.
    sharp = sharp_sources(problem, estimate)
    faint = faint_sources(problem, replace(estimate, points=points | sharp))
    estimate = replace(
        estimate, points=sharp | (faint & ~ndimage.binary_propagation(sharp & faint, mask=faint))
    )
    return replace(estimate, image=adapt(problem, estimate, (1, 1), c.ROUGH).image)
