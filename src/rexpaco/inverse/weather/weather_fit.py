"""Fits a night's weather together with a rough image of the sky. docs/weather.md has the method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco._numerics.progress import report
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.constants import LEAST_SQUARES_MU
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.inverse.start.pilot import estimate_at, quick_image
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.inverse.weather.bright_sky import dominant_sky, with_white_noise
from rexpaco.inverse.weather.flux_scales import with_flux_scales
from rexpaco.inverse.weather.from_sky import LEAST_SKY, FrameChanges, scale_changes
from rexpaco.inverse.weather.joint_solve import solve_with_frames
from rexpaco.inverse.weather.night import LEAST_FRAMES, NightFit
from rexpaco.inverse.weather.noisy_values import combined
from rexpaco.inverse.weather.weather_model import Weather
from rexpaco.settings import Method
from rexpaco.speckles.rdi.starlight import Starlight

_BRIGHT_SKY = 2.5  # peak `scaled_flux` from which the sky may dominate the starlight
_BRIGHT_HALO = 100.0  # strength from which a halo may really be such a sky
_MOST_ROUNDS, _LEAST_SQUARES_ROUNDS = 8, 2  # the latter come first, where the sky dominates
_SETTLED = (0.002, 0.02)  # bounds on the `NightFit.change` that ends the rounds, which follows the error
_FALLING = 0.75  # the gains' error is still falling if one round multiplies it by less than this
_STOP = Stop(0.1, 20)
_LONG_STOP = Stop(0.02, 80)  # a round disk can stand in for most of a wrong centre, which slows the solver


def _problem(night: NightFit, method: Method, starlights: Sequence[Starlight | None]) -> Problem:
    """Build the night's problem as corrected so far. Its first block has single frames, even on rolls."""
    problem = Problem.of(night.observation, method, None, starlights)
    if not isinstance(first := problem.blocks[0], RdiBlock):
        return problem
    frames = AdiBlock.of(0, night.observation, first.coadds.weights, problem.sky, 1, method)
    return replace(problem, blocks=(frames, first))


def _detected_sky(estimate: ImageEstimate) -> Array:
    """Return the image within one FWHM of its detected emission. Elsewhere it may hold speckles."""
    return estimate.image * ndimage.maximum_filter(estimate.emission, 2 * round(estimate.fwhm) + 1)


def _without_round_halo(block: AdiBlock, image: Array) -> AdiBlock:
    """Filter out the halo's round part in full, even in calm air and beneath a bright disk.

    That part brightens as the Strehl ratio falls, and the gains would follow its flicker.
    """
    halo = block.halo_beside(image, image)
    halo = halo and replace(halo, allowance=1.0, strengths=halo.strengths * halo.allowance**2)
    return replace(block, halo=halo).without_halo(round_part=True)


def _one_round(
    raw: Problem, night: NightFit, image: Array, first: bool, least_squares: bool
) -> tuple[Array, float]:
    """Update the `night`, whose problem is `raw`. Return a better image, and the error of a sky gain.

    `least_squares` suits a sky that dominates the starlight. The covariances would learn what a wrong centre
    leaves of such a sky, and then hardly ask for the right one.
    """
    (unfiltered,), method = raw.of_kind(AdiBlock), raw.method
    problem = replace(raw, blocks=(_without_round_halo(unfiltered, image), *raw.blocks[1:]))
    mu, stop = (1.0, 1.0), _STOP
    if least_squares:
        problem, mu, stop = with_white_noise(problem), LEAST_SQUARES_MU, _LONG_STOP
    estimate = estimate_at(problem, image)
    free = np.array([method.gains, method.registration, method.registration, method.gains])
    frames = FrameChanges(unfiltered, problem.of_kind(AdiBlock)[0], image, _detected_sky(estimate), free)
    # Gains that are still unknown look like a widening too, so that waits for a second round.
    widens = night.weather.widening.any() or frames.calls_for_widening
    waits = widens and first and not least_squares
    frames.step[..., 3] *= widens and not waits
    image, found = solve_with_frames(problem, estimate, frames, mu, stop)
    sky = frames.changes(found, max(float(estimate.scaled_flux.max()), LEAST_SKY))
    night.rescale(scale_changes(frames, found).value)
    moved = night.update(night.light(image), sky)
    night.change = np.inf if waits else night.change
    return np.maximum(ndimage.shift(image, moved[::-1]), 0), combined(*(band.gain for band in sky)).error


def _fit_sky(night: NightFit, method: Method) -> None:
    """Refine the weather that the starlight gave by the sky, if there is any."""
    problem, image = learn_starlight(Problem.of(night.observation, method))
    estimate, starlights = quick_image(problem, image), problem.starlights
    scaled_flux, sky_dominates = estimate.scaled_flux.max(), False
    # A broad disk that flickers is first taken for a halo, and then the image holds little of it.
    strength = max((halo.strengths.max(initial=0) for halo in problem.halos if halo), default=0)
    if method.gains and (scaled_flux > _BRIGHT_SKY or strength > _BRIGHT_HALO):
        report("the weather, by least squares")
        if bright := dominant_sky(_problem(night, method, starlights), estimate.image):
            estimate, sky_dominates = replace(estimate, image=bright[0]), True
            night.start_from(bright[1])
    sky_shows = sky_dominates or scaled_flux > LEAST_SKY
    if method.registration:
        night.measure_symmetry(light := night.light(_detected_sky(estimate)))
        if not sky_shows:
            night.update(light)
    image, error = estimate.image, np.inf
    for round_ in range(1, _MOST_ROUNDS + 1) if sky_shows else ():
        report(f"the weather, round {round_} of at most {_MOST_ROUNDS}")
        problem, last_error = _problem(night, method, starlights), error
        image = resize_centred(image, problem.sky.size)
        if np.ptp(night.weather.sky_gain):  # the references' noise had learnt the sky's flicker too
            problem = problem.map_kind(RdiBlock, partial(RdiBlock.relearnt, sky=problem.sky, image=image))
        least_squares = sky_dominates and round_ <= _LEAST_SQUARES_ROUNDS
        image, error = _one_round(problem, night, image, round_ == 1, least_squares)
        if least_squares:
            error = np.inf
            continue
        # While the error falls, the covariances are still giving up what they had learnt of the weather.
        learning = error < _FALLING * last_error and np.ptp(night.weather.sky_gain)
        if not learning and night.change < np.clip(0.4 * error, *_SETTLED):
            break


def fit_weather(observation: Observation, method: Method) -> Weather:
    """Fit one night's weather. It is steady for the paper's algorithms, and where no change shows."""
    wanted = method.algorithm == "adaptive" and (method.gains or method.registration)
    if not wanted or len(observation.cube) < LEAST_FRAMES:
        return Weather.steady(observation)
    report("the weather, by the starlight")
    method = method.model_copy(update={"halo": True})  # or its gusts could pass for the sky's
    night = NightFit(observation, method)
    night.fit_starlight()
    _fit_sky(night, method)
    # The mean PSF is the one that was given: any other would only change the image's sharpness.
    return replace(night.weather, widening=night.weather.widening - night.weather.widening.mean())


def fit_nights(nights: Sequence[Observation], method: Method) -> list[Weather]:
    """Fit each night's weather, and its flux scale relative to the first night."""
    return with_flux_scales(nights, [fit_weather(night, method) for night in nights], method)
