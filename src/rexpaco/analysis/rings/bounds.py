"""The values that each parameter of a ring may take."""

import math
from dataclasses import replace

import numpy as np

from rexpaco.analysis.rings.render import NAMES, Ring
from rexpaco.errors import InputError
from rexpaco.optics.sky_grid import SkyGrid
from rexpaco.settings import Fit

# Each parameter's least and greatest value. Where they are equal it is fixed.
Bounds = dict[str, tuple[float, float]]

OFFSETS, SECOND_TERM = ("offset_major_px", "offset_minor_px"), ("g2", "weight2")
_DEFAULT_BOUNDS: Bounds = {
    "inclination_deg": (0.0, 90.0),
    "pa_deg": (-math.inf, math.inf),
    "g": (0.0, 0.95),  # a ring with −g is the same ring turned by 180°
    "alpha_in": (1.0, 50.0),
    "alpha_out": (-50.0, -1.5),
    "aspect": (0.005, 0.2),
    "g2": (-0.95, 0.3),
    "weight2": (0.0, 0.9),
    "contrast": (1e-30, 1e30),
}
_MOST_OFFSET = 0.1  # the default bound on a free offset, as a share of the image's half-width


def _given(settings: Fit, ring: int, pixel_scale: float | None) -> Bounds:
    """Return the user's bounds for all rings, overridden by those for this ring in `fit.each`."""
    given: Bounds = {}
    for keys in (settings, *settings.each[ring : ring + 1]):
        given |= {name: (ends[0], ends[-1]) for name in NAMES if (ends := getattr(keys, name))}
        if keys.radius_mas:
            if not pixel_scale:
                raise InputError("fit.radius_mas needs pixel_scale; give it, or use fit.radius_px")
            given["radius_px"] = (keys.radius_mas[0] / pixel_scale, keys.radius_mas[-1] / pixel_scale)
    return given


def ring_bounds(settings: Fit, ring: int, sky: SkyGrid) -> Bounds:
    """Return the bounds of one ring, counted from 0: the defaults for this sky, overridden by the user's."""
    given, reach = _given(settings, ring, sky.pixel_scale), sky.size / 2
    bounds = _DEFAULT_BOUNDS | {"radius_px": (min(sky.fwhm, reach / 2), reach)}
    most = _MOST_OFFSET * reach
    bounds |= dict.fromkeys(OFFSETS, (-most, most) if settings.offset else (0.0, 0.0))
    if not (settings.second_term or given.keys() & set(SECOND_TERM)):
        bounds |= dict.fromkeys(SECOND_TERM, (0.0, 0.0))
    bounds |= given
    if not 1 <= (least := bounds["radius_px"][0]) <= sky.size:
        raise InputError(f"fit: a radius of {least:.4g} pixels does not suit an image {sky.size} pixels wide")
    first, last = bounds["pa_deg"]
    if first > last:  # as in 350° to 10°
        bounds["pa_deg"] = (first, first + (last - first) % 360)
    thinnest, thickest = bounds["aspect"]
    if thinnest < thickest:  # its coordinate has no derivative at 0
        bounds["aspect"] = (max(thinnest, min(1e-3, thickest / 2)), thickest)
    return bounds


def nearest_turn(angle: float, bounds: tuple[float, float]) -> float:
    """Add the multiple of 360° that brings `angle` nearest to the middle of the bounds."""
    middle = sum(bounds) / 2 if math.isfinite(bounds[0]) else 180.0
    return (angle - middle + 180) % 360 - 180 + middle


def confine(ring: Ring, bounds: Bounds) -> Ring:
    """Clip each of the ring's parameters to its bounds."""
    ring = replace(ring, pa_deg=nearest_turn(ring.pa_deg, bounds["pa_deg"]))
    return Ring(**{name: float(np.clip(getattr(ring, name), *bounds[name])) for name in NAMES})
