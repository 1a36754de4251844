"""Rows of the candidate and source tables."""

from typing import Any

import numpy as np

from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.optics.points import Source


def describe(
    found: Source | Measurement, pixel_scale: float | None, snr: float | None = None
) -> dict[str, Any]:
    """The row of a fit, or of a peak with its `snr`. What is unknown, such as mas with no scale, is NaN."""
    fit = found if isinstance(found, Measurement) else Measurement(found, np.nan, np.nan, np.nan)
    source, scale, refined = fit.source, pixel_scale or np.nan, fit is found
    return {
        "separation_mas": source.separation * scale,
        "pa_deg": source.position_angle,
        "contrast": source.contrast,
        "snr": fit.snr if refined else snr,
        "separation_px": source.separation,
        "x_px": source.x,
        "y_px": source.y,
        "separation_error_mas": fit.radial_error * scale,
        "separation_error_px": fit.radial_error,
        "pa_error_deg": float(np.rad2deg(fit.tangential_error / source.separation)) if refined else np.nan,
        "contrast_error": fit.contrast_error,
        "refined": refined,
    } | ({"spectrum": fit.spectrum} if fit.spectrum else {})


def measurement_of(row: dict[str, Any]) -> Measurement:
    """The fit that a row describes."""
    return Measurement(
        Source(row["x_px"], row["y_px"], row["contrast"]),
        row["contrast_error"],
        row["separation_error_px"],
        float(np.deg2rad(row["pa_error_deg"]) * row["separation_px"]),
        row.get("at_limit", False),
        tuple(map(tuple, row.get("spectrum", ()))),
        row["contrast"] / row["contrast_error"] / row["snr"] if row["snr"] else 1.0,
    )
