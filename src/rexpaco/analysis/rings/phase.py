"""The phase function, measured on the frames in bins of scattering angle."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.bounds import SECOND_TERM
from rexpaco.analysis.rings.error_calibration import Calibration
from rexpaco.analysis.rings.render import Ring, by_scattering_angle
from rexpaco.analysis.rings.ring_solve import RingSolution

_MOST_BINS, _LEAST_WIDTH = 8, 12.0  # the width is in degrees of scattering angle
_PRIOR_SIGMA = 10.0  # of a bin's brightness, in units of the model's; it only keeps an unseen bin finite
_MOST_ERROR = 0.3 * _PRIOR_SIGMA  # a bin with a larger error shows mostly the prior, and is not listed


def bin_edges(ring: Ring) -> Array:
    """Divide the midplane's scattering angles, 90° ± i, into bins; return no edges if under two fit."""
    bins = min(_MOST_BINS, int(2 * ring.inclination_deg / _LEAST_WIDTH))
    return 90 + ring.inclination_deg * np.linspace(-1, 1, bins + 1) if bins > 1 else np.empty(0)


def bin_images(ring: Ring, size: int, grains: int | None) -> Array:
    """Split the ring's image by scattering angle into (bins, size, size), which add up to it."""
    edges = bin_edges(ring)
    if not edges.size:
        return np.empty((0, size, size))
    return by_scattering_angle(ring, size, np.r_[0, edges[1:-1], 180], grains)


def phase_rows(
    solution: RingSolution, calibration: Calibration, n: int, bins: list[int]
) -> list[dict[str, Any]]:
    """Measure ring `n`'s brightness in each bin, relative to its model's at 90°, by one Newton step.

    `calibration` starts with θ, and has the `bin_images` at the indices `bins`. The geometry stays free.
    """
    model, ring = solution.model, solution.rings[n]
    replaced = [(n, name) for name in ("g", "contrast", *SECOND_TERM)]
    inside = abs(model.box - solution.theta).min(axis=0) > 1e-6 * model.strides
    kept = [
        j for j in range(len(inside)) if inside[j] and (j >= len(model.free) or model.free[j] not in replaced)
    ]
    own, prior = calibration.only(bins + kept), np.r_[[_PRIOR_SIGMA**-2] * len(bins), model.prior[kept]]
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
        if errors[k] < _MOST_ERROR
    ]
