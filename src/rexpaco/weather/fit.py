"""Fits the weather of each night together with a rough image of the sky. docs/weather.md has the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rexpaco.arrays import resize_centred
from rexpaco.inverse import constants as c
from rexpaco.inverse.adi_block import AdiBlock
from rexpaco.inverse.pilot import guide_at, plain_stage
from rexpaco.inverse.priors import Guide
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reference_block import ReferenceBlock
from rexpaco.inverse.start import learn_starlight
from rexpaco.noise.likelihood import Cost
from rexpaco.noise.starlight import Starlight
from rexpaco.observation import Observation
from rexpaco.progress import report
from rexpaco.settings import Method
from rexpaco.weather.bright import outshining_sky
from rexpaco.weather.estimates import SIGNIFICANT
from rexpaco.weather.model import Weather, corrected
from rexpaco.weather.night import Night
from rexpaco.weather.rounds import refine, significant_sky

_LEAST_SKY = 1.0  # significance below which the sky can show nothing of the weather
_BRIGHT_SKY = 5.0  # and that from which it may outshine the starlight
_BRIGHT_HALO = 100.0  # strength of a halo that may be such a sky
_MOST_ROUNDS = 8
_SETTLED = (0.002, 0.02)  # bounds on the `Night.change` that ends them; between these it follows the error
_FALLING = 0.75  # factor on the error in one round
_SCALE_ERROR = 0.02  # of a night's flux scale, however bright the sky: two nights never have quite one PSF


def _first_image(raw: Problem) -> tuple[Guide, Problem]:
    """A quick image, as the pilot begins, and the problem with its halos and references known."""
    problem, image = learn_starlight(raw)
    guide = guide_at(problem, image)
    image = plain_stage(problem, guide, c.JOINT_MU, c.SHORT, Cost.JOINT).x
    guide = guide_at(problem, image)
    return replace(guide, image=plain_stage(problem, guide, (1, 1), c.FEW_STEPS).x), problem


def _with_sequences(problem: Problem, nights: Sequence[Night]) -> Problem:
    """With the single frames of those nights too that have references and do not turn steadily."""
    turning = {block.night for block in problem.of_kind(AdiBlock)}
    added = [
        AdiBlock.of(
            b.night, b.stills.observation, b.stills.weights, problem.sky, b.magnification, problem.method
        )
        for b in problem.of_kind(ReferenceBlock)
        if b.night not in turning and nights[b.night].has_frames
    ]
    return replace(problem, blocks=tuple(sorted([*added, *problem.blocks], key=lambda block: block.night)))


def _problem(nights: Sequence[Night], method: Method, starlights: Sequence[Starlight | None]) -> Problem:
    """Of the nights as they are corrected so far."""
    problem = Problem.of([night.observation for night in nights], method, None, starlights)
    return _with_sequences(problem, nights)


def _fit_sky(nights: Sequence[Night], method: Method) -> None:
    """Refine the weather that the starlight gave by the sky, if there is any."""
    raw = Problem.of([night.observation for night in nights], method)
    guide, learnt = _first_image(raw)
    known = {block.night: block.starlight for block in learnt.of_kind(ReferenceBlock)}
    starlights = [known.get(n) for n in range(len(nights))]
    # A broad disk that flickers is first taken for a halo, and then the image holds little of it.
    halo = max((b.halo.strengths.max(initial=0) for b in learnt.of_kind(AdiBlock) if b.halo), default=0)
    del learnt
    significance, error = guide.significance.max(), np.inf
    if method.gains and (significance > _BRIGHT_SKY or halo > _BRIGHT_HALO):
        report("the weather, by least squares")
        if bright := outshining_sky(_with_sequences(raw, nights), guide.image):
            guide, significance = replace(guide, image=bright[0]), np.inf
            for n, sky_gain in bright[1].items():
                nights[n].start_from(sky_gain)
    for night in nights:
        if night.has_frames and method.registration:
            night.measure_symmetry(light := night.light(raw.sky, significant_sky(guide)))
            if significance <= _LEAST_SKY:
                night.update(light)
    image = guide.image
    for round_ in range(1, _MOST_ROUNDS + 1) if significance > _LEAST_SKY else ():
        report(f"the weather, round {round_} of at most {_MOST_ROUNDS}")
        raw, last_error = _problem(nights, method, starlights), error
        image, error = refine(raw, nights, resize_centred(image, raw.sky.size))
        # While the error falls, the covariances are still giving up what they had learnt of the weather.
        learning = error < _FALLING * last_error and any(np.ptp(night.weather.sky_gain) for night in nights)
        if not learning and max(night.change for night in nights) < np.clip(0.4 * error, *_SETTLED):
            break


def _flux_ratio(night: Night, first: Night) -> float:
    """A night's flux scale over the first one's, or 1 unless it differs significantly."""
    own, other = (n.scales[len(n.scales.value) // 2] for n in (night, first))
    variance = own.variance / own.value**2 + other.variance / other.value**2 + _SCALE_ERROR**2
    # Nights of other wavelengths differ by the sky's colour, which is fitted later.
    alike = np.isclose(night.observation.wavelength or 1, first.observation.wavelength or 1, rtol=0.02)
    differs = np.log(own.value / other.value) ** 2 > SIGNIFICANT**2 * variance
    return float(own.value / other.value) if differs and (alike or not night.observation.channels) else 1.0


def fit_weather(observations: Sequence[Observation], method: Method) -> list[Weather]:
    """The weather of each night. It is steady for the paper's algorithms, and where no change shows."""
    if method.algorithm != "adaptive" or not (method.gains or method.registration):
        return [Weather.steady(observation) for observation in observations]
    report("the weather, by the starlight")
    method = method.model_copy(update={"halo": True})  # or its gusts could pass for the sky's
    nights = [Night(observation, method) for observation in observations]
    for night in nights:
        night.fit_starlight()
    if nights[0].has_frames or len(nights) > 1:
        _fit_sky(nights, method)
    found = []
    for night in nights:
        weather, scale = night.weather, _flux_ratio(night, nights[0]) if method.gains else 1.0
        # The mean PSF is the one that was given: any other would only change the image's sharpness.
        widening = weather.widening - weather.widening.mean()
        found.append(replace(weather, sky_gain=scale * weather.sky_gain, widening=widening))
    return found


def corrected_problem(observation: Observation | Sequence[Observation], method: Method) -> Problem:
    """The problem of one night or several, once their weather is fitted."""
    nights = [observation] if isinstance(observation, Observation) else observation
    return Problem.of(list(map(corrected, nights, fit_weather(nights, method))), method)
