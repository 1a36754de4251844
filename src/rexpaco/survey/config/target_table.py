"""The target table, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rexpaco._numerics.quantities import plain
from rexpaco.errors import InputError, blaming
from rexpaco.formats.text.decoding import COMMENT, decimal_mark, normal_key, read_text, trim
from rexpaco.formats.text.ecsv_input import is_ecsv, read_ecsv
from rexpaco.settings import DataSettings, Target, dotted_keys, unknown_key
from rexpaco.survey.config.values import convert, mark_evidence, own_key

_NOTES = "notes"
_REMARKS = re.compile(r"(note|comment|remark)s?|_.*")
_NIGHT_COLUMNS = [*DataSettings.model_fields, "center_x", "center_y"]
_COLUMNS = [key for key in dotted_keys(Target) if not key.startswith("sequences")]
_COLUMNS += ["center_x", "center_y", _NOTES]
_UNITS = {"pixel_scale": ("mas", "mas / pix"), "angle_offset": ("deg",)} | dict.fromkeys(
    ("center", "center_x", "center_y", "crop"), ("pix",)
)
_UNITS |= {"distance_pc": ("pc",), "star_flux_jy": ("Jy",)}
_UNITS |= {"epoch_mjd": ("d",), "ra_deg": ("deg",), "dec_deg": ("deg",)}
Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Entry:
    """One target's own settings by dotted key, or why they cannot be read."""

    where: str
    values: dict[str, Any]
    problem: str | None = None


def _rows(text: str, separator: str, path: Path) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, [trim(cell) for cell in row]) for row in reader if any(map(trim, row))]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _titles(cells: list[str]) -> list[str]:
    titles = (normal_key(cell.lstrip("#")) for cell in cells)
    return [_NOTES if _REMARKS.fullmatch(title) else title for title in titles]


def _known(title: str) -> list[str]:
    """The titles that this one could be meant for."""
    if night := re.match(r"sequences?(?:[._]?0*([1-9]\d*))?", title):
        return [f"sequences.{night[1] or 1}.{key}" for key in _NIGHT_COLUMNS]
    return _COLUMNS


def _ecsv_cells(title: str, column: Any) -> list[str]:
    """A column's cells as text, in the unit that its key takes."""
    values = column.tolist()
    if column.unit is not None and str(column.unit) and title != _NOTES:
        if own_key(title) not in _UNITS:
            raise InputError(
                f"{title} takes no unit, but has {column.unit}; separations follow separation_unit"
            )
        values = plain(column, title, *_UNITS[own_key(title)]).tolist()
    entries = (value if isinstance(value, list) else [value] for value in values)
    return [trim(" ".join(str(value) for value in entry if value is not None)) for entry in entries]


def _ecsv_rows(text: str, path: Path) -> tuple[list[str], Rows]:
    table = read_ecsv(text, path)
    titles = _titles(table.colnames)
    with blaming(path):
        columns = [_ecsv_cells(title, column) for title, column in zip(titles, table.itercols(), strict=True)]
    first = len(text.rstrip().split("\n")) - len(table) + 1
    return titles, [(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), first)]


def _find_header(text: str, path: Path) -> tuple[list[str], Rows]:
    """Under every separator, the row with the most known titles."""
    best: tuple[int, list[str], Rows] = (0, [], [])
    for separator in ",;\t|":
        rows = _rows(text, separator, path)
        for i, (_, cells) in enumerate(rows[:50]):
            known = sum(title in _known(title) for title in _titles(cells))
            if known > best[0]:
                best = (known, _titles(cells), rows[i + 1 :])
    return best[1:]


def _check_titles(titles: list[str], path: Path) -> None:
    if not titles:
        raise InputError(
            f"{path}: has no header row; give it titles such as name, cube, angles, psf, "
            "divided by commas, semicolons or tabs"
        )
    problems = [unknown_key(title, _known(title)) for title in titles if title and title not in _known(title)]
    problems += [
        f"column {title!r} stands twice" for title in set(titles) - {"", _NOTES} if titles.count(title) > 1
    ]
    if problems:
        raise InputError(f"{path}: " + "; ".join(problems) + ". A title that starts with _ is ignored.")


def _values(titles: list[str], cells: list[str], base: Path, where: str, mark: str | None) -> dict[str, Any]:
    if stray := [cell for i, cell in enumerate(cells) if cell and (i >= len(titles) or not titles[i])]:
        raise InputError(
            f"{where}: {stray[0]!r} stands under no title (a separator inside an unquoted cell?)"
        )
    if any(cell.count("\n") for title, cell in zip(titles, cells, strict=False) if title != _NOTES):
        raise InputError(f"{where}: a cell holds a line break (a quote that is never closed?)")
    values = {
        title: convert(title, cell, base, where, mark)
        for title, cell in zip(titles, cells, strict=False)
        if title and title != _NOTES
    }
    for night in {title.removesuffix(own_key(title)) for title in values}:
        star = [values.pop(f"{night}center_x", None), values.pop(f"{night}center_y", None)]
        if star != [None, None]:
            if None in star or values.get(f"{night}center"):
                raise InputError(f"{where}: give {night}center, or both {night}center_x and {night}center_y")
            values[f"{night}center"] = star
    return values


def _is_target(cells: list[str], titles: list[str]) -> bool:
    """Comments, repeated titles, and lines of dashes or backticks are not."""
    return not (
        COMMENT.match(cells[0]) or _titles(cells) == titles or re.fullmatch(r"[-—=:`]*", "".join(cells))
    )


def read_table(path: Path) -> Iterator[Entry]:
    """Each row. A bad row is reported in its entry, so that the others can run."""
    text = read_text(path)
    titles, rows = _ecsv_rows(text, path) if is_ecsv(text) else _find_header(text, path)
    _check_titles(titles, path)
    rows = [(n, cells) for n, cells in rows if _is_target(cells, titles)]
    if not rows:
        raise InputError(f"{path}: has no target below its header")
    mark = decimal_mark(
        number
        for _, cells in rows
        for title, cell in zip(titles, cells, strict=False)
        if title and title != _NOTES
        for number in mark_evidence(title, cell)
    )
    for line, cells in rows:
        where = f"{path}, line {line}"
        try:
            yield Entry(where, _values(titles, cells, path.parent, where, mark))
        except InputError as error:
            yield Entry(where, {"name": dict(zip(titles, cells, strict=False)).get("name")}, str(error))
