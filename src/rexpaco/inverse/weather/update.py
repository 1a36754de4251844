"""From the measurements of a night's frames to a better weather."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.weather.from_sky import SkyChanges
from rexpaco.inverse.weather.from_starlight import StarlightChanges
from rexpaco.inverse.weather.noisy_values import (
    CORRELATED_FRAMES,
    SIGNIFICANT,
    NoisyValues,
    combined,
    intrinsic_variance,
    posterior_mean,
    shared_variance,
)
from rexpaco.inverse.weather.patterns import fit_rigid, jitter, rigid_shifts
from rexpaco.inverse.weather.weather_model import LEAST_GAIN, Weather
from rexpaco.optics.geometry import Geometry

_FAINTEST = 0.12  # error of a frame's sky gain, beyond which no weather could show in the sky
_ONLY_CLOUDS = 0.3  # RMS of ln c that the speckles' own changes never reach
_LEAST_SHIFT = 0.005  # FWHM, RMS; a smaller jitter is not worth resampling the frames
_DRIFT_OVER_ERROR = 2.5  # speckles seem to drift as their shape changes, by this many times a frame's error
_DRIFT = np.array([0.005, 0.012])  # FWHM; bounds on that apparent drift
_MARGINAL_DRIFT = 4.0  # χ² in x and y, below which a measured drift may be only that
_CENTRE_ERROR, _CENTRE_ODDS = 0.7, 7.0  # σ in pixels of a wrong `center`, and the odds that it is right
_CERTAIN_DRIFT = 10.0  # σ of the sky's drift, from which those odds are 1
_WEAK = 0.01  # weight of the speckles in placing the image, beside that of the shifts' mean


def _logarithm(change: NoisyValues | Array, gains: Array) -> NoisyValues:
    """Return ln(`gains` (1 + `change`)), less its median."""
    change = change if isinstance(change, NoisyValues) else NoisyValues(change, np.zeros_like(change))
    factor = np.maximum(1 + change.value, 0.1)
    values = np.log(gains * factor)
    return NoisyValues(values - np.median(values), change.variance / factor**2)


def _of_mean_1(logarithms: Array) -> Array:
    gains = np.maximum(np.exp(logarithms), LEAST_GAIN)
    return np.asarray(gains / gains.mean())


def _gain(speckles: NoisyValues, halo: Array, sky: NoisyValues) -> Array:
    """Return ln c (T,), from the ln gains that the speckles, the halo and the sky show.

    Clouds dim the speckles and the halo together. Bad seeing dims the speckles and brightens the halo.
    """
    if not shared_variance(speckles.value, halo) and intrinsic_variance(speckles) < _ONLY_CLOUDS**2:
        return np.zeros_like(halo)
    of_halo = NoisyValues(halo, np.full_like(halo, np.var(halo - speckles.value) + 1e-12))
    # The sky is the most precise of the three, unless it has changes of its own.
    apart = sky.minus(speckles)
    own = intrinsic_variance(NoisyValues(apart.value - apart.value.mean(), 4 * apart.variance))
    own = max(own, shared_variance(apart.value, sky.value - halo))
    gain = posterior_mean(combined(speckles, of_halo, sky.plus_variance(own)))
    # What the image lacks of a bright disk stays in the halo, and flickers with the sky.
    speckles = speckles.plus(-speckles.value.mean())
    return np.asarray(gain * (speckles.chi_square - speckles.plus(-gain).chi_square > SIGNIFICANT**2))


def _over_wavelengths(channels: Sequence[NoisyValues], ratios: Array) -> tuple[NoisyValues, Array]:
    """Fit ln g = a + colour (ratio⁻² − 1) to `channels` at these `ratios` of the median wavelength.

    Return a and the colour, both (T,).
    """
    levers = ratios**-2 - 1
    precisions = np.array([1 / (channel.error**2) + 1e-30 for channel in channels])
    arms = levers - np.average(levers, weights=precisions)
    colour = np.zeros_like(channels[0].value)
    if arms.any():
        mean = combined(*channels).value
        slopes = [c.plus(-mean).times(1 / arm) for c, arm in zip(channels, arms, strict=True) if arm]
        colour = posterior_mean(combined(*slopes))
    return combined(*(c.plus(-colour * lever) for c, lever in zip(channels, levers, strict=True))), colour


def _sky_shows_weather(sky: Sequence[SkyChanges]) -> bool:
    """Whether single frames show the sky well enough to measure its changes."""
    return bool(sky) and combined(*(band.gain for band in sky)).error < _FAINTEST


def with_new_gains(
    weather: Weather, star: StarlightChanges, sky: Sequence[SkyChanges], ratios: Array, given: Array
) -> Weather:
    """Update c, g and the widening. The `sky` was measured at `ratios` of the median wavelength, if at all.

    `given` (T,) are the fluxes of the PSFs, if each frame has its own. They then say how bright the sky is,
    clouds and all.
    """
    gains = widenings = [NoisyValues.unknown(len(given))] * len(ratios)
    if _sky_shows_weather(sky):
        gains, widenings = [band.gain for band in sky], [band.widening for band in sky]
    totals = [
        _logarithm(gain, weather.gain * weather.in_channel(ratio).sky_gain)
        for gain, ratio in zip(gains, ratios, strict=True)
    ]
    speckles, halo = (_logarithm(change, weather.gain) for change in (star.gain, star.halo_gain))
    total, colour = _over_wavelengths(totals, ratios)
    # Under a dominant sky the starlight seems to follow it. Taken for clouds, that would hide round light.
    hidden = star.sky_dominates and intrinsic_variance(speckles) < _ONLY_CLOUDS**2
    gain = _of_mean_1(np.zeros_like(halo.value) if hidden else _gain(speckles, halo.value, total))
    expected = np.log(given) if given.std() > 1e-3 else np.log(gain)
    sky_gain = _of_mean_1(posterior_mean(total.plus(-expected)) + expected - np.log(gain))
    found = combined(*widenings).plus(weather.widening)
    widening = posterior_mean(found)
    widening = widening + widening.any() * found.value.mean()
    sky_gain = weather.sky_gain.mean() * sky_gain
    return replace(weather, gain=gain, sky_gain=sky_gain, widening=widening, colour=colour)


def _centre_by_sky(
    speckles: NoisyValues, sky: NoisyValues, centre_variance: Array, geometry: Geometry
) -> NoisyValues:
    """Return the offset (2,) of the point about which the sky turns, in frames that the speckles align.

    A centre that is wrong by δ makes the sky drift by δ for each radian of rotation. So the error is that of
    the speckles' drift over the rotation's RMS.
    """
    turn = 1 - abs(np.mean(np.exp(1j * np.deg2rad(geometry.angles)))) ** 2
    if turn < 1e-6:
        return NoisyValues.unknown(2)
    # Speckles beneath a bright disk say less than the size of the sky's own jitter.
    jitter_variance = np.mean(jitter(sky.value, geometry.angles) ** 2) + 1e-12
    frame_variance = 1 / (1 / speckles.error**2 + 1 / jitter_variance)
    averaging = CORRELATED_FRAMES / len(geometry.angles)  # variance of the night's mean over a frame's
    drift = np.clip(_DRIFT_OVER_ERROR * speckles.error, *_DRIFT * geometry.fwhm) ** 2
    drift += frame_variance * averaging
    # A bright, broad image can take up a slow drift of the speckles, so a marginal one is believed only
    # as far as the jitter makes it likely.
    of_speckles = fit_rigid(posterior_mean(speckles), geometry.angles)[:2]
    variance = max(jitter_variance * averaging, of_speckles @ of_speckles * turn / _MARGINAL_DRIFT - drift)
    of_speckles *= variance / (variance + drift)
    centre = fit_rigid(sky.value, geometry.angles)[:2] - of_speckles
    return NoisyValues(centre, centre_variance + drift / turn)


def _is_off(centre: NoisyValues, odds: float) -> bool:
    """Whether the Bayes factor of the centre's measured offset (2,) outweighs the `odds` that it is right."""
    share = _CENTRE_ERROR**2 / (_CENTRE_ERROR**2 + centre.variance)
    factor = np.sum(share * centre.value**2 / centre.variance + np.log1p(-share)) / 2
    return bool(factor > np.log(odds))


def with_new_shifts(
    weather: Weather,
    star: StarlightChanges,
    sky: Sequence[SkyChanges],
    geometry: Geometry,
    centre: NoisyValues,
) -> tuple[Weather, Array]:
    """Update the shifts and the centre. Also return the x and y by which the image must move to follow.

    `centre` (2,) is what else is known of the centre's offset.
    """
    found, moved, odds = star.shifts.plus(weather.shifts), np.zeros(2), _CENTRE_ODDS
    if sky:
        of_sky = combined(*(band.shifts for band in sky)).plus(weather.shifts)
        variance = 1 / np.sum([1 / band.centre_variance for band in sky], axis=0)
        centre = combined(centre, _centre_by_sky(found, of_sky, variance, geometry).plus(weather.offset))
        # A sky that surely drifts has a wrong centre or a drifting star, and neither is the likelier.
        if NoisyValues(fit_rigid(of_sky.value, geometry.angles)[:2], variance).chi_square > _CERTAIN_DRIFT**2:
            odds = 1.0
    # Once moved, the centre is not tested again: the image would soon hide the drift that this leaves.
    offset = centre.value * (weather.offset.any() or _is_off(centre, odds))
    if sky:
        # The sky's shifts are known only up to a move of the image. Take the move that makes their mean 0.
        of_sky, turning = of_sky.plus(weather.offset - offset), rigid_shifts(geometry.angles)[..., 2:]
        mean = turning.mean(axis=0)  # a whole turn leaves none, and then the speckles must decide
        moved = np.linalg.solve(
            mean.T @ mean + _WEAK * np.eye(2),
            mean.T @ of_sky.value.mean(axis=0) + _WEAK * fit_rigid(of_sky.value, geometry.angles)[2:],
        )
        of_sky = of_sky.plus(-turning @ moved)
    if _sky_shows_weather(sky):
        # Where the two disagree the speckles have changed their shape, and it is the sky that must be sharp.
        found = combined(found.plus_variance(intrinsic_variance(found.minus(of_sky))), of_sky)
    shifts = posterior_mean(found)
    shifts *= np.sqrt(np.mean(shifts**2)) > _LEAST_SHIFT * geometry.fwhm
    return replace(weather, shifts=shifts, offset=offset), moved
