"""One figure for each point source: sources.ecsv, and the points of features.ecsv, from the candidates."""

import math
from collections.abc import Sequence
from typing import Any

from rexpaco.arrays import DETECTION
from rexpaco.storage.tables import Rows

_IN_PIXELS = ("separation_px", "separation_error_px", "x_px", "y_px")
_QUOTED = ("snr", "separation_mas", "separation_px", "pa_deg", "x_px", "y_px")


def _apart(one: dict[str, Any], other: dict[str, Any]) -> float:
    return math.hypot(one["x_px"] - other["x_px"], one["y_px"] - other["y_px"])


def on_the_image(nights: Sequence[Rows], pixel_scales: Sequence[float | None]) -> Rows:
    """Every night's candidates with their `night`, from 1, in the first night's pixels."""
    return [
        row
        | {key: row[key] and row[key] * ((scale or 1) / (pixel_scales[0] or 1)) for key in _IN_PIXELS}
        | {"night": night}
        for night, (rows, scale) in enumerate(zip(nights, pixel_scales, strict=True), 1)
        for row in rows
    ]


def list_sources(unmixed: Rows, candidates: Rows, features: Rows, fwhm: float) -> Rows:
    """The `unmixed` sources, then every other fit that is significant or is of a secure point."""
    secure = [row for row in features if row["secure"] and row["kind"] == "point"]
    return [row | {"unmixed": True} for row in unmixed] + [
        row | {"unmixed": False, "at_limit": False}
        for row in candidates
        if row["refined"]
        and (row["snr"] >= DETECTION or any(_apart(row, point) < fwhm for point in secure))
        and all(_apart(row, u) > fwhm / 2 or u["night"] != row["night"] or u["at_limit"] for u in unmixed)
    ]


def quote_sources(features: Rows, measured: Rows, fwhm: float) -> Rows:
    """The image's features. Each point has the figures of the `measured` source within a FWHM of it.

    A fit comes before a rough peak, and an earlier night before a later one.
    """
    rows, left = [], [row for row in measured if not row.get("at_limit")]
    for feature in features:
        near = [row for row in left if feature["kind"] == "point" and _apart(row, feature) < fwhm]
        if not near:
            rows.append(feature)
            continue
        own = min(near, key=lambda row: (not row["refined"], row["night"], _apart(row, feature)))
        left = [row for row in left if _apart(row, own) > fwhm / 2]
        figures = {key: own[key] for key in _QUOTED} | {
            "flux": own["contrast"],
            "spectrum": own.get("spectrum"),
        }
        rows.append(feature | figures | {"reason": feature["reason"].replace("its S/N", "the image's S/N")})
    return rows
