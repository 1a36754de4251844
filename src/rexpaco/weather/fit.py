"""Fits the weather of each night together with a rough image of the sky. docs/weather.md has the method."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array, resize_centred
from rexpaco.inverse import constants as c
from rexpaco.inverse.adi_block import AdiBlock
from rexpaco.inverse.pilot import guide_at, plain_stage
from rexpaco.inverse.priors import Guide
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reference_block import ReferenceBlock
from rexpaco.inverse.solver import Stop
from rexpaco.inverse.start import learn_starlight
from rexpaco.noise.likelihood import Cost
from rexpaco.noise.starlight import Starlight
from rexpaco.observation import Observation
from rexpaco.optics.sky_frame import forward_model
from rexpaco.progress import report
from rexpaco.settings import Method
from rexpaco.weather.bright import outshining_sky
from rexpaco.weather.estimates import SIGNIFICANT, Estimate, combined
from rexpaco.weather.model import Weather, corrected
from rexpaco.weather.night import Night
from rexpaco.weather.sky import EachFrame, Term, WholeNight, scale_changes
from rexpaco.weather.solve import solve_with_image

DEBUG = None
_LEAST_SKY = 1.0  # significance below which the sky can show nothing of the weather
_BRIGHT_SKY = 5.0  # and that from which it may outshine the starlight
_MOST_ROUNDS = 8
_STOP = Stop(0.1, 20)
_SETTLED = 0.002  # change of the weather in a round, as by `Weather.distance`
_SCALE_ERROR = 0.02  # of a night's flux scale, however bright the sky: two nights never have quite one PSF


def _first_image(raw: Problem) -> tuple[Guide, list[Starlight | None]]:
    """A quick image, as the pilot begins, and each night's references as they are fitted beside it."""
    problem, image = learn_starlight(raw)
    guide = guide_at(problem, image)
    image = plain_stage(problem, guide, c.JOINT_MU, c.SHORT, Cost.JOINT).x
    guide = guide_at(problem, image)
    known = {block.night: block.starlight for block in problem.of_kind(ReferenceBlock)}
    starlights = [known.get(n) for n in range(len(raw.nights()))]
    return replace(guide, image=plain_stage(problem, guide, (1, 1), c.FEW_STEPS).x), starlights


def _significant(guide: Guide) -> Array:
    """The guide's image around its significant light. Elsewhere it may be speckles."""
    return np.asarray(guide.image * ndimage.maximum_filter(guide.emission, 2 * round(guide.fwhm) + 1))


def _light(problem: Problem, number: int, night: Night, image: Array) -> Array:
    """(T, y, x): the light of `image` in the frames of a night's median channel."""
    factor = (problem.sky.pixel_scale or 1) / (night.observation.pixel_scale or 1)
    gain = factor**2 if problem.sky.units.per_solid_angle else 1
    return problem.sky.seen_through(forward_model(night.observation.geometry), factor).forward(gain * image)


def _with_sequences(problem: Problem, nights: Sequence[Night]) -> Problem:
    """With the single frames of those nights too that have references and do not turn steadily."""
    turning = {block.night for block in problem.of_kind(AdiBlock)}
    added = [
        AdiBlock.of(b.night, b.stills.observation, b.stills.weights, problem.sky, b.magnification, problem.method)
        for b in problem.of_kind(ReferenceBlock)
        if b.night not in turning and nights[b.night].has_frames
    ]
    return replace(problem, blocks=tuple(sorted([*added, *problem.blocks], key=lambda block: block.night)))


def _round(raw: Problem, nights: Sequence[Night], image: Array) -> tuple[Array, float]:
    """Update every night. It returns a better image, and the least error of a frame's gain on the sky."""
    method = raw.method
    # The halo's round part is always taken out, or the gains would follow its flicker.
    problem = raw.map_kind(AdiBlock, lambda b: replace(b, halo=b.halo_beside(image, image)).without_halo(round_part=True))
    guide, terms = guide_at(problem, image), list[Term]()
    for unfiltered, block in zip(raw.blocks, problem.blocks, strict=True):
        night = nights[block.night]
        if isinstance(unfiltered, AdiBlock) and isinstance(block, AdiBlock) and night.has_frames:
            free = np.array([method.gains, method.registration, method.registration, method.gains])
            terms.append(term := EachFrame(unfiltered, block, image, _significant(guide), free))
            if not night.weather.widening.any():
                term.hold_widening_unless_called_for()
        else:
            terms.append(WholeNight(block, image, len(nights) > 1))
    image, unknowns = solve_with_image(problem, guide, terms, (1, 1), _STOP)
    moves, error, peak = [], np.inf, max(float(guide.significance.max()), _LEAST_SKY)
    for n, night in enumerate(nights):
        own = [(t, u) for t, u, block in zip(terms, unknowns, raw.blocks, strict=True) if block.night == n]
        scales = combined(*(scale_changes(*pair) for pair in own))
        factors = np.clip(1 + scales.value, 0.2, 5)
        light = _light(raw, n, night, image * factors[len(factors) // 2])
        night.scales = Estimate(factors, scales.variance).times(night.scales.value)
        sky = [band for term, found in own if isinstance(term, EachFrame) for band in term.changes(found, peak)]
        if sky:
            moves.append(night.update(light, sky))
            error = min(error, combined(*(band.gain for band in sky)).error)
            if DEBUG: DEBUG(night, sky)
        else:
            night.correct()
    if len(nights) == 1 and moves:
        image = np.maximum(ndimage.shift(image, moves[0][::-1]), 0)
    return image, error


def _fit_sky(nights: Sequence[Night], method: Method) -> None:
    """Refine the weather of the starlight by the sky, if there is any."""
    raw = Problem.of([night.observation for night in nights], method)
    guide, starlights = _first_image(raw)
    image, error, has_sky = guide.image, np.inf, guide.significance.max() > _LEAST_SKY
    if method.gains and guide.significance.max() > _BRIGHT_SKY:
        report("the weather, by least squares")
        if bright := outshining_sky(_with_sequences(raw, nights), image):
            image, gains = bright
            for n, sky_gain in gains.items():
                nights[n].start_from(sky_gain)
            raw = Problem.of([night.observation for night in nights], method, None, starlights)
            guide = replace(guide, image=image)
    for n, night in enumerate(nights):
        if night.has_frames and method.registration:
            night.measure_symmetry(light := _light(raw, n, night, _significant(guide)))
            if not has_sky:
                night.update(light)
    for round_ in range(_MOST_ROUNDS * has_sky):
        report(f"the weather, round {round_ + 1} of at most {_MOST_ROUNDS}")
        raw = _with_sequences(Problem.of([night.observation for night in nights], method, None, starlights), nights)
        before, last_error = [(night.weather, night.scales.value) for night in nights], error
        image, error = _round(raw, nights, resize_centred(image, raw.sky.size))
        change = max(
            max(night.weather.distance(weather, night.observation.fwhm), *abs(np.log(night.scales.value / scales)) / 3)
            for night, (weather, scales) in zip(nights, before, strict=True)
        )
        # While the error still falls, the covariances are still giving up what they had learnt of the weather.
        sky_varies = any(np.ptp(night.weather.sky_gain) or night.weather.widening.any() for night in nights)
        if change < max(_SETTLED, 0.4 * min(error, 0.05)) and (error > 0.75 * last_error or not sky_varies):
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
    """The weather of each night. It is steady for the paper's algorithms, and where nothing shows a change."""
    if method.algorithm != "adaptive" or not (method.gains or method.registration):
        return [Weather.steady(observation) for observation in observations]
    report("the weather, by the starlight")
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


def with_weather_fitted(observation: Observation | Sequence[Observation], method: Method) -> list[Observation]:
    """Each night, corrected for its weather."""
    nights = [observation] if isinstance(observation, Observation) else observation
    return list(map(corrected, nights, fit_weather(nights, method)))
