"""candidates.ecsv, sources.ecsv and contrast.ecsv."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.formats.output.tables import Columns, Rows, read_meta, read_rows, write_table

_SEPARATION: Columns = {
    "separation_mas": (float, "mas", "From the star; NaN without a pixel scale"),
    "separation_px": (float, "pix", "From the star"),
}
_SOURCE: Columns = _SEPARATION | {
    "pa_deg": (float, "deg", "Position angle, east of north"),
    "contrast": (float, None, "Flux over the PSF's"),
    "snr": (
        float,
        None,
        "If refined, the contrast over its error and any small-sample penalty; else PACO's calibrated S/N",
    ),
    "x_px": (float, "pix", "Offset from the star to the west"),
    "y_px": (float, "pix", "Offset from the star to the north"),
    "separation_error_mas": (float, "mas", "1 sigma"),
    "separation_error_px": (float, "pix", "1 sigma"),
    "pa_error_deg": (float, "deg", "1 sigma"),
    "contrast_error": (float, None, "1 sigma"),
    "refined": (bool, None, "Fitted, with errors; if not, FLUX over the throughput"),
}
_OF_A_FIT: Columns = {
    "night": (int, None, "The sequence, from 1"),
    "at_limit": (bool, None, "The fit ended as far from the named place as it may go, so it may be wrong"),
    "unmixed": (bool, None, "It was asked for, and disk.fits is the image without it"),
}


def spectra_meta(rows: Rows) -> dict[str, Any]:
    """Return the header entry for joint channels: for each row, from 1, a list of (µm, contrast, error)."""
    spectra = {n: list(map(list, row["spectrum"])) for n, row in enumerate(rows, 1) if row.get("spectrum")}
    return {"spectra": spectra} if spectra else {}


def _meta(pixel_scale: float | None) -> dict[str, Any]:
    if pixel_scale is None:
        return {"note": "No pixel scale was given: use the columns in pixels."}
    return {"pixel_scale_mas": pixel_scale}


def write_sources(path: Path | str, rows: Rows, pixel_scale: float | None) -> None:
    """Write sources.ecsv: the fitted sources, with the night in which each was measured."""
    more = {name: column for name, column in _OF_A_FIT.items() if not rows or name in rows[0]}
    write_table(path, _SOURCE | more, rows, _meta(pixel_scale) | spectra_meta(rows))


def read_sources(path: Path | str) -> Rows:
    """Read sources.ecsv or candidates.ecsv, with the spectra in its header."""
    spectra = read_meta(path).get("spectra", {})
    return [row | {"spectrum": spectra.get(n, ())} for n, row in enumerate(read_rows(path), 1)]


def write_candidates(path: Path | str, rows: Rows, pixel_scale: float | None) -> None:
    compact: Columns = {"compact": (bool, None, "Shaped like a point source, not like part of a disk")}
    write_table(path, _SOURCE | compact, rows, _meta(pixel_scale) | spectra_meta(rows))


def write_contrast_curve(
    path: Path | str,
    separations: Array,
    limits: Array,
    throughput: Array,
    pixel_scale: float | None,
    warnings: Sequence[str] = (),
) -> None:
    """Write the 5σ limits. `separations` are in pixels."""
    columns = _SEPARATION | {
        "contrast": (float, None, "Of a planet whose expected S/N is 5; inf where there is no limit"),
        "throughput": (float, None, "Share of that contrast which the FLUX map shows"),
    }
    values = (separations * (pixel_scale or np.nan), separations, limits, throughput)
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]
    write_table(path, columns, rows, _meta(pixel_scale) | {"warnings": list(warnings)})
