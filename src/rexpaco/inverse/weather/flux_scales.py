"""The ratio of the sky's flux between nights, whose PSFs are seldom on quite one flux scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rexpaco._numerics.progress import report
from rexpaco.data.observation import Observation
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop
from rexpaco.inverse.start.pilot import estimate_at, quick_image
from rexpaco.inverse.start.starting_point import learn_starlight
from rexpaco.inverse.weather.from_sky import LEAST_SKY, FluxScale, scale_changes
from rexpaco.inverse.weather.joint_solve import solve_with_image
from rexpaco.inverse.weather.night import sample
from rexpaco.inverse.weather.noisy_values import SIGNIFICANT, NoisyValues, combined
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.settings import Method

_MOST_ROUNDS, _SETTLED = 6, 0.01  # the rounds end once the ln ratios change by less than the latter
_STOP = Stop(0.05, 20)
_LEAST_ERROR = 0.02  # of a ratio, however bright the sky: two nights never have quite the PSFs they are given
_ONE_BAND = 0.02  # share by which the wavelengths of two nights may differ


def _scaled(weather: Weather, scale: float) -> Weather:
    return replace(weather, sky_gain=scale * weather.sky_gain)


def _fit(nights: Sequence[Observation], weathers: Sequence[Weather], method: Method) -> NoisyValues:
    """Return the logarithm (N,) of the sky's flux in each night, over that of an image of them all."""
    samples, logarithms = list(map(sample, nights)), NoisyValues.unknown(len(nights))
    problem, bright = learn_starlight(Problem.of(list(map(corrected, samples, weathers)), method))
    estimate, starlights, halos = quick_image(problem, bright), problem.starlights, problem.halos
    for round_ in range(1, _MOST_ROUNDS + 1) if estimate.scaled_flux.max() > LEAST_SKY else ():
        report(f"the nights' flux scales, round {round_} of at most {_MOST_ROUNDS}")
        terms = [FluxScale(block, estimate.image, free=True) for block in problem.blocks]
        image, unknowns = solve_with_image(problem, estimate, terms, (1, 1), _STOP)
        found = [(b.night, scale_changes(terms[i], unknowns[i])) for i, b in enumerate(problem.blocks)]
        changes = [combined(*(change for own, change in found if own == n)) for n in range(len(nights))]
        factors = np.clip([1 + change.value[0] for change in changes], 0.2, 5)
        variances = np.array([change.variance[0] for change in changes]) / factors**2
        logarithms = NoisyValues(logarithms.value + np.log(factors), variances)
        if np.ptp(np.log(factors)) < max(_SETTLED, 0.3 * logarithms.error):
            break
        rescaled = list(map(corrected, samples, map(_scaled, weathers, np.exp(logarithms.value))))
        problem = Problem.of(rescaled, method, None, starlights).with_halos(halos)
        estimate = estimate_at(problem, image)
    return logarithms


def with_flux_scales(
    nights: Sequence[Observation], weathers: Sequence[Weather], method: Method
) -> list[Weather]:
    """Multiply each night's sky gains by its flux over the first night's, if that ratio differs from 1.

    Nights of joint channels at other wavelengths are left alone, since the sky's colour is fitted later.
    """
    if len(nights) < 2 or method.algorithm != "adaptive" or not method.gains:
        return list(weathers)
    logarithms, scaled = _fit(nights, weathers, method), [weathers[0]]
    for n, (night, weather) in enumerate(zip(nights[1:], weathers[1:], strict=True), 1):
        ratio = logarithms[n].minus(logarithms[0]).plus_variance(_LEAST_ERROR**2)
        same_wavelength = np.isclose(night.wavelength or 1, nights[0].wavelength or 1, _ONE_BAND)
        differs = (same_wavelength or not night.channels) and ratio.chi_square > SIGNIFICANT**2
        scaled.append(_scaled(weather, float(np.exp(ratio.value))) if differs else weather)
    return scaled
