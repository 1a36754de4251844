"""One figure for each point source: sources.ecsv, and the points of features.ecsv, from the candidates."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.analysis.features.beneath import falls_to
from rexpaco.formats.output.tables import Rows
from rexpaco.optics.points import Source

_IN_PIXELS = ("separation_px", "separation_error_px", "x_px", "y_px")
_QUOTED = ("snr", "separation_mas", "separation_px", "pa_deg", "x_px", "y_px")
STRONG = 2 * DETECTION  # S/N from which one night's fit is believed without the image
_STANDS_CLEAR = 0.5  # share of a secure bump that the image may keep, a FWHM away
_ON_A_DISK = 2.5  # S/N of the secure light at a source's place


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


def _figures(source: dict[str, Any]) -> dict[str, Any]:
    return {key: source[key] for key in _QUOTED} | {
        "flux": source["contrast"],
        "spectrum": source.get("spectrum"),
    }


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
        reason = feature["reason"].replace("its S/N", "the image's S/N")
        rows.append(feature | _figures(own) | {"reason": reason})
    return rows


def on_secure_light(secure_snr: Array, x: float, y: float) -> bool:
    """At `x` and `y` pixels from the star. `secure_snr` (size, size) is SECURE over SIGMA."""
    pixel = len(secure_snr) // 2 + np.array([[y], [x]])
    return bool(ndimage.map_coordinates(np.nan_to_num(secure_snr), pixel, order=1)[0] > _ON_A_DISK)


def bumps(sources: Rows, features: Rows, image: Array, secure_snr: Array, fwhm: float) -> Rows:
    """Secure points, as rows of features.ecsv, for the `sources` that the `image` holds as part of its disk.

    Such a source's error includes that of the disk beneath, so it must stand as far above that as a point
    of the image must above a knot. It must also be a clear peak, which the tip of an edge-on disk is not.
    They are of the first night that has any, since a planet moves.
    """
    if not any(row["secure"] and row["kind"] == "extended" for row in features):
        return []
    points = [row for row in features if row["kind"] == "point"]
    strong = [
        row
        for row in sources
        if row["snr"] >= STRONG
        and not row.get("at_limit")
        and on_secure_light(secure_snr, row["x_px"], row["y_px"])
        and falls_to(image, Source(row["x_px"], row["y_px"]), fwhm) < _STANDS_CLEAR
        and all(_apart(row, point) >= fwhm for point in points)
    ]
    night = min((row["night"] for row in strong), default=0)
    verdict = {"kind": "point", "secure": True, "area_px": 0, "reason": ""}
    return [verdict | _figures(row) for row in strong if row["night"] == night]
