"""Fits a night's weather together with a rough image of the sky. docs/weather.md has the method."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rexpaco._numerics.arrays import resize_centred
from rexpaco._numerics.progress import report
from rexpaco.data.observation import Observation
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.blocks.rdi_block import RdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import quick_image
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.inverse.weather.bright_sky import outshining_sky
from rexpaco.inverse.weather.flux_scales import with_flux_scales
from rexpaco.inverse.weather.from_sky import LEAST_SKY
from rexpaco.inverse.weather.night import LEAST_FRAMES, NightFit
from rexpaco.inverse.weather.rounds import refine, significant_sky
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.settings import Method
from rexpaco.speckles.rdi.starlight import Starlight

# From this significance the sky may outshine the starlight, and a halo of this strength may be such a sky.
_BRIGHT_SKY, _BRIGHT_HALO = 2.5, 100.0
_MOST_ROUNDS, _LEAST_SQUARES_ROUNDS = 8, 2  # the latter come first, where the sky outshines the star
_SETTLED = (0.002, 0.02)  # bounds on the `NightFit.change` that ends them; between these it follows the error
_FALLING = 0.75  # factor on the error in one round


def _problem(night: NightFit, method: Method, starlights: Sequence[Starlight | None]) -> Problem:
    """Of the night as it is corrected so far. Its first block has the single frames, even on rolls."""
    problem = Problem.of(night.observation, method, None, starlights)
    if not isinstance(first := problem.blocks[0], RdiBlock):
        return problem
    frames = AdiBlock.of(0, night.observation, first.coadds.weights, problem.sky, 1, method)
    return replace(problem, blocks=(frames, first))


def _fit_sky(night: NightFit, method: Method) -> None:
    """Refine the weather that the starlight gave by the sky, if there is any."""
    problem, image = learn_starlight(Problem.of(night.observation, method))
    estimate, starlights = quick_image(problem, image), problem.starlights
    scaled_flux, error = estimate.scaled_flux.max(), np.inf
    # A broad disk that flickers is first taken for a halo, and then the image holds little of it.
    strength = max((halo.strengths.max(initial=0) for halo in problem.halos if halo), default=0)
    if method.gains and (scaled_flux > _BRIGHT_SKY or strength > _BRIGHT_HALO):
        report("the weather, by least squares")
        problem = _problem(night, method, starlights)
        if bright := outshining_sky(problem, estimate.image):
            estimate, scaled_flux = replace(estimate, image=bright[0]), np.inf
            night.start_from(bright[1])
    if method.registration:
        night.measure_symmetry(light := night.light(significant_sky(estimate)))
        if scaled_flux <= LEAST_SKY:
            night.update(light)
    image = estimate.image
    for round_ in range(1, _MOST_ROUNDS + 1) if scaled_flux > LEAST_SKY else ():
        report(f"the weather, round {round_} of at most {_MOST_ROUNDS}")
        problem, last_error = _problem(night, method, starlights), error
        image = resize_centred(image, problem.sky.size)
        if np.ptp(night.weather.sky_gain):  # the references' noise had learnt the sky's flicker too
            problem = problem.map_kind(RdiBlock, partial(RdiBlock.relearnt, sky=problem.sky, image=image))
        least_squares = scaled_flux == np.inf and round_ <= _LEAST_SQUARES_ROUNDS
        image, error = refine(problem, night, image, least_squares)
        if least_squares:
            error = np.inf
            continue
        # While the error falls, the covariances are still giving up what they had learnt of the weather.
        learning = error < _FALLING * last_error and np.ptp(night.weather.sky_gain)
        if not learning and night.change < np.clip(0.4 * error, *_SETTLED):
            break


def fit_weather(observation: Observation, method: Method) -> Weather:
    """Of one night. It is steady for the paper's algorithms, and where no change shows."""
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
    """The weather of each night, with its flux scale."""
    return with_flux_scales(nights, [fit_weather(night, method) for night in nights], method)


def corrected_problem(observation: Observation | Sequence[Observation], method: Method) -> Problem:
    """The problem of one night or several, once their weather is fitted."""
    nights = [observation] if isinstance(observation, Observation) else observation
    return Problem.of(list(map(corrected, nights, fit_nights(nights, method))), method)
