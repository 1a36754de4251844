"""Rows of the candidate and source tables."""

from typing import Any

import numpy as np

from rexpaco.analysis.planets.fitting.characterise import Measurement
from rexpaco.optics.points import Source


def describe(
    found: Source | Measurement, pixel_scale: float | None, snr: float | None = None
) -> dict[str, Any]:
    """A source's row. A fit has its own `snr`. What is not known, such as mas without a scale, is NaN."""
    scale, errors = pixel_scale or np.nan, (np.nan,) * 3
    source = found.source if isinstance(found, Measurement) else found
    if isinstance(found, Measurement):
        snr = found.snr
        errors = (
            found.radial_error,
            float(np.rad2deg(found.tangential_error / source.separation)),
            found.contrast_error,
        )
    return {
        "separation_mas": source.separation * scale,
        "pa_deg": source.position_angle,
        "contrast": source.contrast,
        "snr": snr,
        "separation_px": source.separation,
        "x_px": source.x,
        "y_px": source.y,
        "separation_error_mas": errors[0] * scale,
        "separation_error_px": errors[0],
        "pa_error_deg": errors[1],
        "contrast_error": errors[2],
        "refined": isinstance(found, Measurement),
    } | ({"spectrum": found.spectrum} if isinstance(found, Measurement) and found.spectrum else {})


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
