"""One round of the weather's fit: a solve for the image and the frames' changes, and their update."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.constants import LEAST_SQUARES_MU
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.inverse.start.pilot import estimate_at
from rexpaco.inverse.weather.from_sky import LEAST_SKY, FrameChanges, Term, WholeNight, scale_changes
from rexpaco.inverse.weather.joint_solve import solve_with_image
from rexpaco.inverse.weather.night import NightFit
from rexpaco.inverse.weather.noisy_values import combined

_STOP = Stop(0.1, 20)
_LONG_STOP = Stop(0.02, 80)  # a round disk can stand in for most of a wrong centre, which slows the solver


def significant_sky(estimate: ImageEstimate) -> Array:
    """The guide's image around its significant light. Elsewhere it may be speckles."""
    return np.asarray(
        estimate.image * ndimage.maximum_filter(estimate.emission, 2 * round(estimate.fwhm) + 1)
    )


def _without_round_halo(block: AdiBlock, image: Array) -> AdiBlock:
    """With the halo's round part taken out in full, even in calm air and beneath a bright disk.

    That part brightens as the Strehl ratio falls, and the gains would follow its flicker.
    """
    halo = block.halo_beside(image, image)
    halo = halo and replace(halo, allowance=1.0, strengths=halo.strengths * halo.allowance**2)
    return replace(block, halo=halo).without_halo(round_part=True)


def refine(raw: Problem, night: NightFit, image: Array, least_squares: bool) -> tuple[Array, float]:
    """Update the `night`, whose problem is `raw`. Return a better image, and the error of a sky gain.

    `least_squares` suits a sky that outshines the star. The covariances would learn what a wrong centre
    leaves of such a sky, and then hardly ask for the right one.
    """
    (unfiltered,), method = raw.of_kind(AdiBlock), raw.method
    block, mu, stop = _without_round_halo(unfiltered, image), (1.0, 1.0), _STOP
    if least_squares:
        block, mu, stop = block.as_least_squares(), LEAST_SQUARES_MU, _LONG_STOP
    problem = replace(raw, blocks=(block, *raw.blocks[1:]))
    estimate = estimate_at(problem, image)
    free = np.array([method.gains, method.registration, method.registration, method.gains])
    frames = FrameChanges(unfiltered, block, image, significant_sky(estimate), free)
    # Gains that are still unknown call for a widening too, so it waits for the next round.
    widens = night.weather.widening.any() or frames.calls_for_widening
    waits = widens and not (night.rounds or least_squares)
    frames.step[..., 3] *= widens and not waits
    terms: list[Term] = [frames, *(WholeNight(other, image, free=False) for other in raw.blocks[1:])]
    image, (found, *_) = solve_with_image(problem, estimate, terms, mu, stop)
    sky = frames.changes(found, max(float(estimate.scaled_flux.max()), LEAST_SKY))
    night.rescale(scale_changes(frames, found).value)
    moved = night.update(night.light(image), sky)
    night.rounds, night.change = night.rounds + 1, np.inf if waits else night.change
    return np.maximum(ndimage.shift(image, moved[::-1]), 0), combined(*(band.gain for band in sky)).error
