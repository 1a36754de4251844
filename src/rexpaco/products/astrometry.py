"""astrometry.csv: the secure point sources of every night, in the form that orbitize! reads.

Each night measures a source by itself, since a companion moves. The measurements are then matched from
night to night, and those of one source share an `object` number.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from rexpaco._numerics.arrays import DETECTION
from rexpaco.formats.output.atomic import write_text
from rexpaco.formats.output.hdf5_output import Product, open_product
from rexpaco.formats.output.tables import Rows, read_rows
from rexpaco.products.catalogue import STRONG, on_secure_light

# Each column, with its name in the source tables.
_MEASURED = {
    "sep": "separation_mas",
    "sep_err": "separation_error_mas",
    "pa": "pa_deg",
    "pa_err": "pa_error_deg",
}
_COLUMNS = ("epoch", "object", *_MEASURED)
_FASTEST = 300 / 365.25  # mas a day; a planet 5 au from a star of 2 solar masses at 13 pc
_MOST_NAMED = 3  # sources that get a note on why they were left out


@dataclass(frozen=True, eq=False)
class _Night:
    number: int
    epoch: float | None  # MJD
    fwhm: float  # mas


@dataclass(frozen=True, eq=False)
class _Position:
    """One night's fit of one source."""

    night: _Night
    row: dict[str, Any]
    unmixed: bool


def _place(row: Mapping[str, Any]) -> complex:
    """Return the position as x + iy in mas, to the west and the north."""
    return 1j * cmath.rect(row["separation_mas"], math.radians(row["pa_deg"]))


def _distance(one: Mapping[str, Any], other: Mapping[str, Any]) -> float:
    return abs(_place(one) - _place(other))


def _is_measured(row: Mapping[str, Any]) -> bool:
    fitted = row["refined"] and not row.get("at_limit") and row.get("compact", True)
    has_errors = row["separation_error_mas"] and row["pa_error_deg"]
    return bool(fitted and has_errors and (row["snr"] or 0) >= DETECTION)


def _positions(night: _Night, sources: Rows, candidates: Rows) -> list[_Position]:
    """Return one position for each source: the unmixing's if there is one, since a disk can bias PACO's."""
    unmixed = [_Position(night, row, True) for row in sources if _is_measured(row)]
    return unmixed + [
        _Position(night, row, False)
        for row in filter(_is_measured, candidates)
        if all(_distance(row, other.row) > night.fwhm for other in unmixed)
    ]


def _relative_motion(earlier: _Position, later: _Position) -> float:
    """Return the distance between two positions, over the farthest that one source could have moved."""
    first, second = earlier.night.epoch, later.night.epoch
    days = 0 if first is None or second is None else abs(second - first)
    reach = max(later.night.fwhm, earlier.row["separation_mas"] / 2) + _FASTEST * days
    return _distance(earlier.row, later.row) / reach


def _match(nights: list[list[_Position]]) -> list[list[_Position]]:
    """Group the positions by source, pairing each night in turn with where the sources were last seen."""
    sources: list[list[_Position]] = []
    for positions in nights:
        motions = np.array([[_relative_motion(source[-1], new) for new in positions] for source in sources])
        motions = motions.reshape(len(sources), len(positions))
        pairs = zip(*linear_sum_assignment(np.minimum(motions, 1) ** 2), strict=True)
        known = {new: sources[old] for old, new in pairs if motions[old, new] < 1}
        for new, source in known.items():
            source.append(positions[new])
        sources += [[position] for new, position in enumerate(positions) if new not in known]
    return sources


def _is_at(source: list[_Position], feature: Mapping[str, Any]) -> bool:
    return any(_distance(position.row, feature) <= position.night.fwhm for position in source)


def _sources(nights: list[_Night], files: Mapping[str, Any]) -> list[list[_Position]]:
    """Return every source that some night measured, as its positions in the order of time."""
    tables = [files["candidates"], *files["later_candidates"]] if "candidates" in files else []
    fitted = read_rows(files["sources"]) if "sources" in files else []
    unmixed = [row for row in fitted if row.get("unmixed", True)]  # the others are the candidates' own
    positions = [
        _positions(
            night,
            [row for row in unmixed if row["night"] == night.number],
            read_rows(tables[night.number - 1]) if tables else [],
        )
        for night in sorted(nights, key=lambda night: night.epoch or math.inf)
    ]
    return _match(positions)


def _stands_alone(source: list[_Position], best: Product) -> bool:
    """Whether PACO alone is trusted: the source is off the disk, and in two nights or strong in one."""
    places = np.array([_place(position.row) for position in source]) / best.values["pixel_scale_mas"]
    secure_snr = best.arrays["secure"] / best.arrays["sigma"]
    on_a_disk = all(on_secure_light(secure_snr, place.real, place.imag) for place in places)
    return not on_a_disk and (len(source) > 1 or source[0].row["snr"] >= STRONG)


def _left_out(row: Mapping[str, Any], cause: str) -> str:
    return (
        f"The point source at {row['separation_mas']:.0f} mas, PA {row['pa_deg']:.0f}° is not in "
        f"astrometry.csv, since {cause}. Name it as a source to measure it."
    )


def gather_astrometry(files: Mapping[str, Any]) -> tuple[Rows, list[str]]:
    """Return the rows of astrometry.csv, and a note on each source that is left out of it.

    `files` holds the paths of a target's products by their role, as for the summary. Objects are numbered
    from 1, outward from the star.
    """
    facts = [open_product(path, []).values for path in (files["observation"], *files["later_observations"])]
    points = [row for row in read_rows(files["features"]) if row["secure"] and row["kind"] == "point"]
    if facts[0]["pixel_scale_mas"] is None:
        return [], ["astrometry.csv has no rows: it needs pixel_scale."] * bool(points or "unmixing" in files)
    nights = [
        _Night(number, values.get("epoch_mjd"), values["fwhm_px"] * values["pixel_scale_mas"])
        for number, values in enumerate(facts, 1)
    ]
    best, measured = open_product(files["best"], ["secure", "sigma"]), _sources(nights, files)
    sources = [
        source
        for source in measured
        if any(position.unmixed for position in source)
        or any(_is_at(source, point) for point in points)
        # All nights share one image, which loses a companion that has moved.
        or (len(nights) > 1 and _stands_alone(source, best))
    ]
    unfitted = [point for point in points if not any(_is_at(source, point) for source in sources)]
    notes = [_left_out(point, "no fit gave its position's errors") for point in unfitted]
    insecure = [source[0].row for source in measured if source not in sources]
    notes += [_left_out(row, "it is not secure in the image") for row in insecure[:_MOST_NAMED]]
    if undated := sorted({p.night.number for source in sources for p in source if p.night.epoch is None}):
        which = f" of night {', '.join(map(str, undated))}" * (len(nights) > 1)
        notes.append(
            f"The point sources{which} are not in astrometry.csv, for want of a date: set epoch_mjd."
        )
    dated = filter(None, ([p for p in source if p.night.epoch is not None] for source in sources))
    rows = [
        {"epoch": position.night.epoch, "object": number}
        | {name: position.row[theirs] for name, theirs in _MEASURED.items()}
        for number, source in enumerate(sorted(dated, key=lambda source: source[0].row["separation_mas"]), 1)
        for position in source
    ]
    return rows, notes


def write_astrometry(path: Path | str, rows: Rows) -> None:
    """Write plain CSV. The epoch is an MJD, separations are in mas, and angles in degrees east of north."""
    lines = [_COLUMNS, *([f"{row[name]:.10g}" for name in _COLUMNS] for row in rows)]
    write_text(path, "".join(",".join(line) + "\n" for line in lines))
