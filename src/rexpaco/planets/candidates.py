"""Rows of the candidate and source tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rexpaco.arrays import Array
from rexpaco.inverse.problem import Problem
from rexpaco.planets.characterise import Measurement, characterise
from rexpaco.planets.detection import DETECTION, PacoMaps, Peak, contrast_curve, find_peaks, paco_maps
from rexpaco.planets.paco import Paco

_MOST_REFINED = 5


def describe(
    found: Peak | Measurement, pixel_scale: float | None, snr: float | None = None
) -> dict[str, Any]:
    """A source's row. What is not known, such as mas without a pixel scale, is NaN."""
    source, scale = found.source, pixel_scale or np.nan
    errors = (np.nan,) * 3
    if isinstance(found, Measurement):
        errors = (
            found.radial_error,
            float(np.rad2deg(found.tangential_error / source.separation)),
            found.contrast_error,
        )
    return {
        "separation_mas": source.separation * scale,
        "pa_deg": source.position_angle,
        "contrast": source.contrast,
        "snr": found.snr if snr is None else snr,
        "separation_px": source.separation,
        "x_px": source.x,
        "y_px": source.y,
        "separation_error_mas": errors[0] * scale,
        "separation_error_px": errors[0],
        "pa_error_deg": errors[1],
        "contrast_error": errors[2],
        "refined": isinstance(found, Measurement),
    }


@dataclass(frozen=True, eq=False)
class PlanetSearch:
    """PACO's north-up maps, its candidates by falling S/N, and its 5σ contrast curve."""

    snr: Array
    flux: Array
    sigma: Array
    candidates: list[dict[str, Any]]
    separations: Array  # pixels
    contrast_limits: Array


def _candidates(problem: Problem, maps: PacoMaps, threshold: float) -> list[dict[str, Any]]:
    observation, rows = problem.observation, []
    for rank, peak in enumerate(find_peaks(maps, observation.fwhm, threshold)):
        fitted = (
            characterise(problem, peak.source) if rank < _MOST_REFINED and peak.snr >= DETECTION else None
        )
        # A fit that slides away is following a disk, not a point.
        stayed = (
            fitted
            and np.hypot(fitted.source.x - peak.source.x, fitted.source.y - peak.source.y)
            < observation.fwhm / 2
        )
        rows.append(describe(fitted if fitted and stayed else peak, observation.pixel_scale, peak.snr))
    return rows


def search_planets(problem: Problem, threshold: float) -> PlanetSearch:
    """Run PACO, and characterise the strongest candidates."""
    paco = Paco(problem.observation, problem.residuals.weights)
    maps = paco_maps(paco)
    return PlanetSearch(
        maps.snr, maps.flux, maps.sigma, _candidates(problem, maps, threshold), *contrast_curve(paco, maps)
    )
