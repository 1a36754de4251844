"""The ring fit in summary.json, and measurements as text for the summary and the report."""

import math
from pathlib import Path
from typing import Any

from rexpaco.formats.output.tables import read_meta, read_rows

_SIGNS = {"lower": "> ", "upper": "< "}


def with_error(value: float, error: float | None) -> str:
    """Format `value ± error`, both rounded to the error's second figure."""
    if not error:
        return f"{value:.4g}"
    power = math.floor(math.log10(max(abs(value), error)))
    if -3 < power < 5:
        decimals = max(0, 1 - math.floor(math.log10(error)))
        return f"{value:z.{decimals}f} ± {error:.{decimals}f}"
    decimals = max(0, 1 + power - math.floor(math.log10(error)))
    return f"({value / 10**power:.{decimals}f} ± {error / 10**power:.{decimals}f})e{power}"


def estimate_text(row: dict[str, Any], name: str, unit: str = "") -> str:
    """Format one parameter of a row of rings.ecsv: with its error, as a limit, or as fixed."""
    value, error, status = (row[name + ending] for ending in ("", "_error", "_status"))
    if value is None:
        return "unconstrained"
    if status in _SIGNS:
        return f"{_SIGNS[status]}{float(f'{value:.3g}'):g}{unit}"
    return f"{value:.6g}{unit} (fixed)" if status == "fixed" else with_error(value, error) + unit


def _sentence(row: dict[str, Any]) -> str:
    unit = next((unit for unit in ("au", "mas") if row.get(f"radius_{unit}")), "px")
    return (
        f"Ring {row['ring']}: radius {estimate_text(row, f'radius_{unit}', f' {unit}')}, inclination "
        f"{estimate_text(row, 'inclination_deg', '°')}."
    )


def with_rings(summary: dict[str, Any], table: Path | str) -> dict[str, Any]:
    """Add the rows, status and warnings of rings.ecsv to the summary."""
    rows, meta = read_rows(table), read_meta(table)
    verdict = ["The ring model does not fit the disk."] * (meta["status"] == "misfit")
    return summary | {
        "headline": " ".join([summary["headline"], *map(_sentence, rows), *verdict]),
        "warnings": summary["warnings"] + meta["warnings"],
        "rings": rows,
        "ring_fit": {key: meta[key] for key in ("status", "leftover_share", "leftover", "in_contrast")},
    }
