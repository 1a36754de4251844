"""The ring fit in summary.json, and its numbers in words."""

from pathlib import Path
from typing import Any

from rexpaco.formats.output.tables import read_meta, read_rows
from rexpaco.products.numbers import with_error

_SIGNS = {"lower": "> ", "upper": "< "}


def estimate_text(row: dict[str, Any], name: str, unit: str = "") -> str:
    """A parameter of a row of rings.ecsv, to two figures of its error."""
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
    """The summary with the rows of rings.ecsv, its verdict and its warnings."""
    rows, meta = read_rows(table), read_meta(table)
    verdict = ["The ring model does not fit the disk."] * (meta["status"] == "misfit")
    return summary | {
        "headline": " ".join([summary["headline"], *map(_sentence, rows), *verdict]),
        "warnings": summary["warnings"] + meta["warnings"],
        "rings": rows,
        "ring_fit": {key: meta[key] for key in ("status", "leftover_share", "leftover", "in_contrast")},
    }
