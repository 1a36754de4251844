"""The survey's index page and summary table."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rexpaco._numerics.arrays import DETECTION
from rexpaco.formats.output.atomic import update_text
from rexpaco.formats.output.tables import Columns, Rows, format_table, read_rows
from rexpaco.products.report.completeness import Limits
from rexpaco.products.report.pages import render

_COLUMNS: Columns = {
    "name": (str, None, "The target"),
    "folder": (str, None, "Its results, beside this table"),
    "status": (str, None, "done, failed or unfinished"),
    "frames": (float, None, "After selection and binning"),
    "rotation_deg": (float, "deg", "Field rotation"),
    "fwhm_px": (float, "pix", "Of the PSF"),
    "mu_smooth": (float, None, "Selected"),
    "mu_sparse": (float, None, "Selected"),
    "detected": (bool, None, "Some pixel of the reblurred image exceeds 5 sigma"),
    "peak_snr": (float, None, "Of the reblurred image"),
    "disk_detected": (bool, None, "An extended feature is secure"),
    "disk_snr": (float, None, "Peak of the strongest secure extended feature; 0 without one"),
    "secure_points": (int, None, "How many point sources are secure"),
    "doubtful": (int, None, "How many features above 5 sigma are not secure"),
    "halo": (bool, None, "A flickering halo was found"),
    "candidate_snr": (float, None, "Of PACO's first candidate"),
    "candidate_separation_mas": (float, "mas", "Of that candidate"),
    "candidate_separation_px": (float, "pix", "Of that candidate"),
    "candidate_pa_deg": (float, "deg", "Of that candidate"),
    "warnings": (int, None, "How many the report lists"),
    "cause": (str, None, "Why the target is not done"),
    "disk_limit": (
        float,
        None,
        "Least total contrast that is secure half the time, of a ring inclined by 60 deg",
    ),
    "disk_limit_radius_mas": (float, "mas", "Of that ring"),
    "disk_limit_radius_px": (float, "pix", "Of that ring"),
}
_USUAL_INCLINATION = 60  # the median of random orientations


@dataclass(frozen=True)
class TargetRow:
    """How one target ended."""

    name: str
    folder: str
    status: str
    cause: str
    summary: dict[str, Any] | None = None
    # Whether limits were asked for. The tables of a setting that was dropped may still lie in the folder.
    disk_limits: bool = False
    planet_limits: bool = False


def _cells(row: TargetRow) -> dict[str, Any]:
    name, cause = (" ".join(text.splitlines()) for text in (row.name, row.cause))
    cells = dict.fromkeys(_COLUMNS) | {
        "name": name,
        "folder": row.folder,
        "status": row.status,
        "cause": cause,
    }
    if summary := row.summary:
        observation, (smooth, sparse) = summary["observation"], summary["selected"]["mu"]
        cells |= {
            "frames": observation["shape"][0],
            "rotation_deg": observation["rotation_deg"],
            "fwhm_px": observation["fwhm_px"],
        }
        cells |= {"mu_smooth": smooth, "mu_sparse": sparse, "warnings": len(summary["warnings"])}
        cells |= {"detected": summary["detected"], "peak_snr": summary["detection"]["peak_snr"]}
        secure = [feature for feature in summary["features"] if feature["secure"]]
        cells |= {
            "disk_detected": summary["disk_detected"],
            "disk_snr": max(
                (feature["snr"] for feature in secure if feature["kind"] == "extended"),
                default=summary.get("disk_snr", 0),
            ),
            "secure_points": sum(feature["kind"] == "point" for feature in secure),
            "doubtful": sum(f["snr"] >= DETECTION and not f["secure"] for f in summary["features"]),
            "halo": summary["halo"]["found"],
        }
        for first in summary["candidates"][:1]:
            cells |= {
                f"candidate_{key}": first[key] for key in ("snr", "separation_mas", "separation_px", "pa_deg")
            }
    return cells


def _limit_cells(disks: Rows) -> dict[str, Any]:
    rows = [row for row in disks if row["inclination_deg"] == _USUAL_INCLINATION and row["contrast"]]
    if not rows:
        return {"disk_limit": math.inf} if disks else {}
    best = min(rows, key=lambda row: row["contrast"])
    return {"disk_limit": best["contrast"]} | {
        f"disk_limit_{k}": best[k] for k in ("radius_mas", "radius_px")
    }


def _limits(output: Path, rows: list[TargetRow]) -> dict[str, Limits]:
    """Read the finished targets' limits, by folder; but none unless some target has limits on disks."""
    if not any(row.summary and row.disk_limits for row in rows):
        return {}
    return {
        row.folder: Limits.of(
            read_rows(output / row.folder / "disk_limits.ecsv") if row.disk_limits else [],
            read_rows(output / row.folder / "contrast.ecsv") if row.planet_limits else [],
            row.summary["observation"],
        )
        for row in rows
        if row.summary
    }


def _figure(limits: list[Limits]) -> bytes:
    from rexpaco.products.plots.completeness_plots import completeness_png  # Matplotlib is slow to import

    return completeness_png(limits)


def write_index(output: Path, rows: list[TargetRow]) -> None:
    """Write index.html and survey.ecsv, unless they already say the same."""
    limits = _limits(output, rows)
    table = [
        _cells(row) | _limit_cells(limits[row.folder].disks if row.folder in limits else []) for row in rows
    ]
    update_text(output / "survey.ecsv", format_table(_COLUMNS, table))
    thumbnails = {
        row.folder: path for row in rows if (path := output / row.folder / "plots/thumbnail.png").is_file()
    }
    figure = _figure(list(limits.values())) if limits else None
    page = render("index.html", rows=table, thumbnails=thumbnails, limits=limits, completeness=figure)
    update_text(output / "index.html", page)
