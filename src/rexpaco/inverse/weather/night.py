"""One night while its weather is being fitted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.data.observation import Observation
from rexpaco.inverse.weather.centre import offset_by_symmetry, turns_with_the_sky
from rexpaco.inverse.weather.from_sky import SkyChanges
from rexpaco.inverse.weather.from_starlight import measure_starlight
from rexpaco.inverse.weather.jumps import find_jumps, shifts_are_stellar
from rexpaco.inverse.weather.noisy_values import NoisyValues
from rexpaco.inverse.weather.patterns import jitter
from rexpaco.inverse.weather.update import with_new_gains, with_new_shifts
from rexpaco.inverse.weather.weather_model import Weather, corrected
from rexpaco.optics.operators.sky_frame import forward_model
from rexpaco.settings import Method

LEAST_FRAMES = 6  # with fewer, the frames' changes cannot be told from their noise
_RADIUS = (12, 30)  # FWHM; bounds on the half-width of the part of the frames that is used
_SAMPLES = 1.5e7  # pixels × frames in that part, within those bounds
_STARLIGHT_ROUNDS, _STARLIGHT_SETTLED = 5, 0.01  # most rounds, and the `NightFit.change` that ends them


def _middle(channel: Observation, radius: float) -> Observation:
    """Crop a channel to `radius` pixels around the star, unless too little of that square is valid."""
    window, library = channel.geometry.window(radius), channel.reference
    geometry = channel.geometry.cropped(window)
    if geometry.mask.size == channel.mask.size or geometry.mask.mean() < 0.25:
        return channel

    def cut(owner: object, *names: str) -> dict[str, Any]:
        arrays = {name: getattr(owner, name) for name in names}
        return {name: cube[:, *window].copy() for name, cube in arrays.items() if cube is not None}

    return replace(
        channel.with_psf(geometry.psf),
        center=geometry.center,
        transmission=geometry.transmission,
        reference=library and replace(library, **cut(library, "frames", "valid", "error")),
        **cut(channel, "cube", "valid", "error"),
    )


def sample(night: Observation) -> Observation:
    """Keep only the middle of the frames, and the end and median channels, to bound time and memory."""
    radius = float(np.clip(math.sqrt(_SAMPLES / len(night.cube)) / 2, *np.multiply(_RADIUS, night.fwhm)))
    if not night.channels:
        return _middle(night, radius)
    order = np.argsort(night.wavelengths)
    picks = order[np.unique([0, len(order) // 2, len(order) - 1])]
    return night.with_channels([_middle(night.channels[n], radius) for n in picks])


class NightFit:
    """The present `weather` of a night, and its `observation`, which is corrected for it."""

    def __init__(self, night: Observation, method: Method) -> None:
        self._raw, self._method = sample(night), method
        self._ratios = self._raw.wavelengths / (night.wavelength or 1) if night.channels else np.ones(1)
        # The sky's flux in each channel, over the image's.
        self._scales = np.ones(len(self._ratios))
        self._symmetry, self.weather = NoisyValues.unknown(2), Weather.steady(night)
        if method.registration:
            self.weather = replace(self.weather, shifts=find_jumps(self._raw))
        self._jumps, self._scale_change = self.weather.shifts, 0.0
        self.change = 0.0  # the `Weather.distance` that the last round moved
        self._correct()

    def _correct(self) -> None:
        self._unscaled = corrected(self._raw, self.weather)
        self._apply_scales()

    def _apply_scales(self) -> None:
        whole = self._unscaled
        pairs = zip(whole.channels or [whole], self._scales, strict=True)
        channels = [channel.with_psf(channel.varying_psf.scaled(scale)) for channel, scale in pairs]
        self.observation = whole.with_channels(channels) if whole.channels else channels[0]

    def fit_starlight(self) -> None:
        """Fit the gains c and the shifts to the starlight, as if there were no sky."""
        for _ in range(_STARLIGHT_ROUNDS):
            self.update()
            if self.change < _STARLIGHT_SETTLED:
                break
        if self.weather.shifts.any() and not shifts_are_stellar(self._raw, self.weather.shifts):
            self.weather = replace(self.weather, shifts=self._jumps)
            self._correct()

    def start_from(self, sky_gain: Array) -> None:
        """Adopt the gains (T,) of a sky that dominates the starlight.

        The starlight's shifts were really that sky's, so their jitter is kept, but not their drift.
        """
        self.weather = replace(
            self.weather,
            sky_gain=self.weather.sky_gain * sky_gain / np.average(sky_gain, weights=self.weather.sky_gain),
            shifts=self._jumps + jitter(self.weather.shifts - self._jumps, self._raw.geometry.angles),
        )
        self._correct()

    def rescale(self, changes: Array) -> None:
        """Multiply the sky's flux in each channel by 1 + `changes` (C,), to follow its colour."""
        factors = np.clip(1 + changes, 0.2, 5)
        self._scales, self._scale_change = self._scales * factors, float(np.ptp(np.log(factors))) / 6
        self._apply_scales()

    def light(self, image: Array) -> Array:
        """Return A x (T, y, x) for an `image`, in the median channel."""
        geometry = self.observation.geometry
        return forward_model(geometry).forward(resize_centred(image, geometry.sky_size))

    def measure_symmetry(self, light: Array) -> None:
        """Measure the centre by the speckles' symmetry, with the sky's `light` (T, y, x) and without."""
        cube, valid = self.observation.cube, self.observation.valid
        means = [np.sum(a * valid, axis=0) / np.maximum(valid.sum(axis=0), 1) for a in (cube, cube - light)]
        self._symmetry = offset_by_symmetry(means[0], means[1], self.observation.geometry)
        # The shifts that the starlight gave may have followed a bright companion.
        if turns_with_the_sky(self._symmetry.value, self._raw, self._jumps):
            self._symmetry, self.weather = NoisyValues.unknown(2), replace(self.weather, shifts=self._jumps)
            self._correct()

    def update(self, light: Array | None = None, sky: Sequence[SkyChanges] = ()) -> Array:
        """Improve the weather by the starlight, without the sky's `light`, and by what the `sky` showed.

        It returns the x and y by which the image must move to follow the new centre and shifts.
        """
        star, moved, before = measure_starlight(self.observation, light), np.zeros(2), self.weather
        if self._method.gains:
            self.weather = with_new_gains(self.weather, star, sky, self._ratios, self._raw.geometry.sky_gains)
        if self._method.registration:
            geometry = self.observation.geometry
            self.weather, moved = with_new_shifts(self.weather, star, sky, geometry, self._symmetry)
        self.change = max(self.weather.distance(before, self._raw.fwhm), self._scale_change)
        self._correct()
        return moved
