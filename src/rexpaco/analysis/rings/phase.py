"""The phase function, measured on the frames in bins of scattering angle."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.bounds import SECOND_TERM
from rexpaco.analysis.rings.error_calibration import Calibration
from rexpaco.analysis.rings.render import Ring, by_scattering_angle
from rexpaco.analysis.rings.ring_solve import RingSolution

_MOST_BINS, _LEAST_WIDTH = 8, 12.0  # degrees
_FREEDOM = 10.0  # of a bin's brightness, in units of the model's; it only keeps an unseen bin finite
_TOLD = 0.3 * _FREEDOM


def bin_edges(ring: Ring) -> Array:
    """Over the angles that the midplane shows, in degrees. Empty if those are too few."""
    bins = min(_MOST_BINS, int(2 * ring.inclination_deg / _LEAST_WIDTH))
    return 90 + ring.inclination_deg * np.linspace(-1, 1, bins + 1) if bins > 1 else np.empty(0)


def bin_images(ring: Ring, size: int, grains: int | None) -> Array:
    """(bins, size, size), which add up to the ring's image."""
    edges = bin_edges(ring)
    if not edges.size:
        return np.empty((0, size, size))
    return by_scattering_angle(ring, size, np.r_[0, edges[1:-1], 180], grains)


def phase_rows(
    solution: RingSolution, calibration: Calibration, n: int, bins: list[int]
) -> list[dict[str, Any]]:
    """Ring n's brightness in each bin, relative to its model's at 90°, by one linear step from the best fit.

    `calibration` starts with θ, and holds the `bin_images` at the places `bins`. The geometry stays free.
    """
    model, ring = solution.model, solution.rings[n]
    replaced = [(n, name) for name in ("g", "contrast", *SECOND_TERM)]
    inside = abs(model.box - solution.theta).min(axis=0) > 1e-6 * model.strides
    kept = [
        j for j in range(len(inside)) if inside[j] and (j >= len(model.free) or model.free[j] not in replaced)
    ]
    own, prior = calibration.only(bins + kept), np.r_[[_FREEDOM**-2] * len(bins), model.prior[kept]]
    gains, errors = 1 - own.inverse(prior) @ own.gradient, np.sqrt(np.diag(own.covariance(prior)))
    edges = bin_edges(ring)
    angles = (edges[1:] + edges[:-1]) / 2
    curve = ring.phase_function(angles) / ring.phase_function(np.array(90.0))
    return [
        {
            "angle_deg": float(angles[k]),
            "half_width_deg": float(angles[k] - edges[k]),
            "phase": float(gains[k] * curve[k]),
            "phase_error": float(errors[k] * curve[k]),
            "model": float(curve[k]),
        }
        for k in range(len(bins))
        if errors[k] < _TOLD
    ]
