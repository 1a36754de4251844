"""The pilot: a first image from which every grid point can safely start.

The cost is not convex. A disk that starts in the covariances stays there.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.progress import report
from rexpaco.inverse.algorithms import FEW_STEPS, ROUGH, Mu, adapt, descend
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.constants import DOMINANT_SKY, LEAST_SQUARES_MU, SHORT
from rexpaco.inverse.penalties.point_sources import faint_sources, sharp_sources
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Solution, Stop
from rexpaco.optics.peaks import sharp_peaks
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.speckles.adi.patch_likelihood import Cost

_JOINT_MU = (0.45, 0.7)  # times PLAIN_MU; weak, so that the joint cost can pull out all of a disk
_SEARCH_ROUNDS = 3  # each finds fainter emission, as the covariances and the penalty follow the image


def plain_stage(
    problem: Problem, start: ImageEstimate, mu: Mu, stop: Stop, cost: Cost = Cost.DEFAULT
) -> Solution:
    """Minimise once from `start`, under its isotropic `starting_penalty` times `mu`."""
    return descend(problem, start, start.starting_penalty().scaled(*mu), stop, cost).solution


def search(problem: Problem, estimate: ImageEstimate, rounds: int, stop: Stop) -> ImageEstimate:
    """Refine the image under the penalty that finds faint emission best. It also draws some noise as arcs."""
    for _ in range(rounds):
        estimate = replace(estimate, image=descend(problem, estimate, estimate.search_penalty(), stop).image)
    return estimate


def estimate_at(problem: Problem, image: Array, points: Array | None = None) -> ImageEstimate:
    """Bundle an `image` with the noise scales of its residuals, and the mask of its `points` if any."""
    points = np.zeros(image.shape, bool) if points is None else points
    return ImageEstimate(image, measure_scales(problem, image), points, problem.sky.fwhm)


def _as_least_squares(problem: Problem) -> Problem:
    return replace(problem, blocks=tuple(block.as_least_squares() for block in problem.of_kind(AdiBlock)))


def least_squares(problem: Problem, start: Array) -> tuple[Array, float]:
    """Fit the ADI frames as if their noise were white. Returns the image, and the share of the cost left."""
    white = _as_least_squares(problem)
    if not white.blocks:
        return start, 1.0
    solution = plain_stage(white, estimate_at(white, start), LEAST_SQUARES_MU, SHORT)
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
    """As `_without_pedestal`, but keep the round light if changes of the sky's gain show that it is real."""
    bare = _without_pedestal(image, problem.sky)
    if not any(np.ptp(block.geometry.sky_gains) for block in problem.of_kind(AdiBlock)):
        return bare
    misfit = _as_least_squares(problem).data_term(image)
    return image if misfit(image)[0] < DOMINANT_SKY * misfit(bare)[0] else bare


def bright_sky(problem: Problem) -> Array:
    """A least-squares image of any sky that dominates the speckles. Usually there is none, and it is 0."""
    image = problem.sky.zeros()
    for _ in range(_SEARCH_ROUNDS + 1):
        fitted, left = least_squares(problem, image)
        if left > DOMINANT_SKY:
            break
        image = _without_unseen_pedestal(problem, fitted)
    return image


def rough_image(problem: Problem, start: Array) -> Array:
    """An image from `start`, good enough to learn the noise on what it leaves."""
    estimate = estimate_at(problem, start)
    if not start.any():
        estimate = replace(estimate, image=plain_stage(problem, estimate, (1, 1), SHORT).x)
    return adapt(problem, estimate, (1, 1), SHORT).image


def quick_image(problem: Problem, bright: Array) -> ImageEstimate:
    """The pilot's first two steps, cut short. `bright` is the problem's `bright_sky`."""
    image = plain_stage(problem, estimate_at(problem, bright), _JOINT_MU, SHORT, Cost.JOINT).x
    estimate = estimate_at(problem, image)
    return replace(estimate, image=plain_stage(problem, estimate, (1, 1), FEW_STEPS).x)


def find_pilot(problem: Problem, bright: Array | None = None, name: str = "the pilot") -> ImageEstimate:
    """Find the pilot's image, scales and point sources. `bright` is the problem's `bright_sky`, if known."""
    report(f"{name}, step 1 of 4")
    estimate = estimate_at(problem, bright_sky(problem) if bright is None else bright)
    points = faint_sources(problem, estimate)
    # Algorithm 2's cost pulls the sky out of the covariances.
    image = plain_stage(problem, replace(estimate, points=points), _JOINT_MU, SHORT, Cost.JOINT).x
    report(f"{name}, step 2 of 4")
    # The default cost then removes the speckles that this let in.
    image = plain_stage(problem, estimate_at(problem, image, points), (1, 1), ROUGH).x
    if estimate.image.any() and not problem.sees_round_light:
        image = _without_unseen_pedestal(problem, image)
    report(f"{name}, step 3 of 4")
    estimate = search(problem, estimate_at(problem, image, points), _SEARCH_ROUNDS, ROUGH)
    report(f"{name}, step 4 of 4")
    # Now that the disk is known, its knots can be told from point sources, and those on it be seen.
    sharp = sharp_sources(problem, estimate)
    faint = faint_sources(problem, replace(estimate, points=points | sharp))
    apart = faint & ~ndimage.binary_propagation(sharp & faint, mask=faint)  # touching no sharp source
    estimate = replace(estimate, points=sharp | apart)
    return replace(estimate, image=adapt(problem, estimate, (1, 1), ROUGH).image)
