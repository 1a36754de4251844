"""The target table, as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rexpaco.errors import InputError
from rexpaco.io.text import decimal_mark, normal_key, read_text, trim
from rexpaco.settings import Target, dotted_keys, unknown_key
from rexpaco.survey.values import convert, is_text_key

_NOTES = "notes"
_REMARKS = re.compile(r"(note|comment|remark)s?|_.*")
_COLUMNS = [*dotted_keys(Target), "center_x", "center_y", _NOTES]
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


def _find_header(path: Path) -> tuple[list[str], Rows]:
    """Under every separator, the row with the most known titles."""
    text = read_text(path)
    best: tuple[int, list[str], Rows] = (0, [], [])
    for separator in ",;\t|":
        rows = _rows(text, separator, path)
        for i, (_, cells) in enumerate(rows[:50]):
            known = sum(title in _COLUMNS for title in _titles(cells))
            if known > best[0]:
                best = (known, _titles(cells), rows[i + 1 :])
    _, titles, rows = best
    if not titles:
        raise InputError(
            f"{path}: has no header row; give it titles such as name, cube, angles, psf, "
            "divided by commas, semicolons or tabs"
        )
    problems = [unknown_key(title, _COLUMNS) for title in titles if title and title not in _COLUMNS]
    problems += [
        f"column {title!r} stands twice" for title in set(titles) - {"", _NOTES} if titles.count(title) > 1
    ]
    if problems:
        raise InputError(f"{path}: " + "; ".join(problems) + ". A title that starts with _ is ignored.")
    return titles, rows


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
    star = [values.pop("center_x", None), values.pop("center_y", None)]
    if star != [None, None]:
        if None in star or values.get("center"):
            raise InputError(f"{where}: give center, or both center_x and center_y")
        values["center"] = star
    return values


def read_table(path: Path) -> Iterator[Entry]:
    """Each row. A bad row is reported in its entry, so that the others can run."""
    titles, rows = _find_header(path)
    rows = [(n, cells) for n, cells in rows if not cells[0].startswith("#") and _titles(cells) != titles]
    if not rows:
        raise InputError(f"{path}: has no target below its header")
    numeric = (
        title
        and not is_text_key(title)
        and title not in (_NOTES, "frames", "drop_frames", "center", "source")
        for title in titles
    )
    columns = [i for i, is_numeric in enumerate(numeric) if is_numeric]
    mark = decimal_mark(cells[i] for _, cells in rows for i in columns if i < len(cells))
    for line, cells in rows:
        where = f"{path}, line {line}"
        try:
            yield Entry(where, _values(titles, cells, path.parent, where, mark))
        except InputError as error:
            yield Entry(where, {"name": dict(zip(titles, cells, strict=False)).get("name")}, str(error))
