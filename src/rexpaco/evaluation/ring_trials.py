"""Adds a ring to a target's own frames, reduces them again, and asks the judgement whether it is secure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rexpaco.arrays import Array, resize_centred
from rexpaco.assessment.features import Feature, judge_features
from rexpaco.inverse.algorithms import Mu, fit, mu_units
from rexpaco.inverse.field import Field, field_radius
from rexpaco.inverse.pilot import find_pilot
from rexpaco.inverse.priors import Guide
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reference_block import ReferenceBlock
from rexpaco.inverse.start import Start, find_own_start
from rexpaco.observation import Observation
from rexpaco.optics.sky import SkyGrid, sky_grid
from rexpaco.optics.sky_frame import forward_model
from rexpaco.rings.render import Ring, render
from rexpaco.settings import Grid

_OUTSKIRTS = 0.05  # of the ring's peak
_ITS_OWN = 1 / 3  # least share of a feature's light that the ring must explain


def with_light(nights: Sequence[Observation], sky: Array) -> list[Observation]:
    """r + A x for each night. `sky` is an image, or with joint channels (C, size, size) for every night's."""
    grid, factors = sky_grid(nights)
    planes = iter(np.broadcast_to(sky, (len(grid.wavelengths) or len(nights), *grid.shape)))

    def lit(channel: Observation, factor: float) -> Observation:
        light = grid.seen_through(forward_model(channel.geometry), factor).forward(next(planes))
        gain = factor**2 if grid.units.per_solid_angle else 1  # magnifying keeps flux, not surface brightness
        return channel.with_cube(channel.cube + gain * light * channel.valid)

    return [
        night.with_channels([lit(c, factor) for c in night.channels])
        if night.channels
        else lit(night, factor)
        for night, factor in zip(nights, factors, strict=True)
    ]


def _shows(feature: Feature, ring: Array, sky: SkyGrid) -> bool:
    """Whether it is a secure disk, and the `ring` (reblurred) is its cause and not what the star left."""
    found = feature.structure
    if not feature.secure or found.is_point:
        return False
    light = sky.blur(found.image)[found.outline]
    return bool(np.minimum(light, ring[found.outline]).sum() >= _ITS_OWN * light.sum())


@dataclass(frozen=True, eq=False)
class BareStar:
    """A target's frames without its secure features. Its halo and its doubtful structure stay in them."""

    nights: list[Observation]  # corrected for their weather
    problem: Problem  # of those frames, with the starlight that the target's reduction learnt, for a grey sky
    pilot: Guide  # the target's scales, on an empty sky
    sigma: Array  # (size, size) noise of the reblurred image
    mu: Mu  # in data units

    @classmethod
    def of(
        cls, nights: Sequence[Observation], start: Start, secure: Array, sigma: Array, grid: Grid
    ) -> "BareStar":
        """`secure` is x̂ with only the secure features. Trials are solved at the middle of the `grid`."""
        known, colour = start.problem, start.problem.colour
        if secure.any():
            nights = with_light(nights, -secure if colour is None else -secure * colour)
            known = Problem.of(nights, known.method, None, known.starlights).with_halos(known.halos)
        elif colour is not None:
            known = known.with_colour(np.ones_like(colour))
        units = (1, 1) if grid.units == "data" else mu_units(known.method.algorithm, start.pilot.scales)
        smooth, sparse = (sorted(values)[(len(values) - 1) // 2] for values in (grid.smooth, grid.sparse))
        empty = replace(start.pilot, image=known.sky.zeros(), points=np.zeros(known.sky.shape, bool))
        return cls(list(nights), known, empty, sigma, (smooth / units[0], sparse / units[1]))

    def _start(self, image: Array) -> tuple[Start, Array]:
        """Of the frames with an `image` added, and that image on the start's grid, which may be smaller."""
        known = self.problem
        raw = Problem.of(with_light(self.nights, image), known.method, None, known.starlights)
        if raw.of_kind(ReferenceBlock):  # fitting the references again would take three times as long
            problem = raw.with_halos(known.halos)
            return Start(problem, find_pilot(problem), None), image
        field = Field.of(raw, self.pilot, field_radius(raw, image > _OUTSKIRTS * image.max()))
        return find_own_start(field.problem), field.part(image)

    def shows(self, ring: Ring) -> bool:
        """Whether the `ring` comes out as a secure disk."""
        start, image = self._start(render(ring, self.problem.sky.size))
        sky = start.problem.sky
        found = start.field.whole(fit(start.field.problem, start.field.guide, self.mu).image)
        sigma, light = resize_centred(self.sigma, sky.size), sky.blur(image)
        features = judge_features(start.problem, replace(start.pilot, image=found), sigma)
        return any(_shows(feature, light, sky) for feature in features)
