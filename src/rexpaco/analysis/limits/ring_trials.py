"""Adds a ring to a target's own frames, reduces them again, and asks the judgement whether it is secure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.analysis.features.verdicts import Feature, judge_features
from rexpaco.analysis.rings.render import Ring, render
from rexpaco.data.observation import Observation
from rexpaco.data.sky_light import with_sky
from rexpaco.inverse.algorithms import Mu, fit, mu_units
from rexpaco.inverse.field import Field, field_radius
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.inverse.start.starting_point import Start
from rexpaco.optics.sky_grid import SkyGrid, sky_grid
from rexpaco.settings import Grid

_OUTSKIRTS = 0.05  # of the ring's peak
_ITS_OWN = 1 / 3  # least share of a feature's light that the ring must explain


def with_light(nights: Sequence[Observation], sky: Array) -> list[Observation]:
    """r + A x for each night. `sky` is an image, or with joint channels (C, size, size) for every night's."""
    grid, factors = sky_grid(nights)
    counts = [len(night.channels) or 1 for night in nights]
    planes = np.split(np.broadcast_to(sky, (sum(counts), *grid.shape)), np.cumsum(counts)[:-1])
    return [with_sky(night, grid, f, own) for night, f, own in zip(nights, factors, planes, strict=True)]


def _with_known_starlight(nights: Sequence[Observation], known: Problem) -> Problem:
    """The problem of these `nights` for a grey sky, with the halos and the reference fits of `known`.

    The target's own disk may have weakened the halo's filter. It is gone, so the filter is whole again.
    """
    halos = [halo and replace(halo, allowance=1.0) for halo in known.halos]
    return Problem.of(nights, known.method, None, known.starlights).with_halos(halos)


def own_sky(image: Array, secure_image: Array, disk_detected: bool) -> Array:
    """The target's own light, to subtract before rings are injected.

    With a secure disk it is the whole image, since doubtful light is then mostly more of that disk.
    """
    return image if disk_detected else secure_image


def _shows(feature: Feature, ring: Array, sky: SkyGrid) -> bool:
    """Whether the `feature` is a secure disk that is due to the injected `ring` (reblurred)."""
    found = feature.structure
    if not feature.secure or found.is_point:
        return False
    light = sky.blur(found.image)[found.outline]
    return bool(np.minimum(light, ring[found.outline]).sum() >= _ITS_OWN * light.sum())


@dataclass(frozen=True, eq=False)
class BareStar:
    """A target's frames without its `own_sky`. Its speckles and its halo stay in them."""

    nights: list[Observation]  # corrected for their weather
    problem: Problem  # of those frames, with the starlight that the target's reduction learnt, for a grey sky
    pilot: ImageEstimate  # the target's scales, on an empty sky
    sigma: Array  # (size, size) noise of the reblurred image
    mu: Mu  # in data units

    @classmethod
    def of(
        cls, nights: Sequence[Observation], start: Start, sky: Array, sigma: Array, grid: Grid
    ) -> "BareStar":
        """`sky` is the `own_sky`. Trials are solved at the middle of the `grid`."""
        known, colour = start.problem, start.problem.colour
        if sky.any():
            nights = with_light(nights, -sky if colour is None else -sky * colour)
        known = _with_known_starlight(nights, known)
        units = (1, 1) if grid.units == "data" else mu_units(known.method.algorithm, start.pilot.scales)
        smooth, sparse = (sorted(values)[(len(values) - 1) // 2] for values in (grid.smooth, grid.sparse))
        empty = replace(start.pilot, image=known.sky.zeros(), points=np.zeros(known.sky.shape, bool))
        return cls(list(nights), known, empty, sigma, (smooth / units[0], sparse / units[1]))

    def shows(self, ring: Ring) -> bool:
        """Whether the `ring` comes out as a secure disk. The starlight is not learnt again."""
        image = render(ring, self.problem.sky.size)
        whole = _with_known_starlight(with_light(self.nights, image), self.problem)
        field = Field.of(whole, self.pilot, field_radius(whole, image > _OUTSKIRTS * image.max()))
        problem, sky = field.problem, field.problem.sky
        pilot = find_pilot(problem)
        found = replace(pilot, image=fit(problem, pilot, self.mu).image)
        features = judge_features(problem, found, resize_centred(self.sigma, sky.size))
        return any(_shows(feature, sky.blur(field.part(image)), sky) for feature in features)
