"""Columns of numbers in a text file, with their titles: angle lists and radial tables."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.quantities import plain
from rexpaco.errors import InputError
from rexpaco.formats.text.cells import TextRow, number, split_rows
from rexpaco.formats.text.decoding import decimal_mark, read_text
from rexpaco.formats.text.ecsv_input import is_ecsv, read_ecsv

_MISSING = re.compile(r"[-+]?(nan|inf(inity)?)|#?n/?a|null|none|masked|#\S*[!?#]|[-–—?*.]+", re.IGNORECASE)
# Starts as a number does, and is neither a date nor a name such as 51Eri.
_DAMAGED = re.compile(r"(?!.*[^\W\d]{3}|\d+([-/])\d+\1\d)[^\w\s]*\d\S*")
_DASHES = re.compile(r"[-–—=]*,?")
_UNIT = re.compile(r"[(\[].*[)\]]|(deg|rad|mas|arcsec|pix|px|%|[uµn]m)(ree|ian|el|ond)?s?|", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    """A list of numbers. One that cannot be read is NaN, and `faults` may say why."""

    values: Array
    path: Path | None
    title: str = ""  # with the unit, where one is stated
    caption: str = ""  # all the text above the numbers
    faults: dict[int, str] = field(default_factory=dict)
    title_line: str = ""  # the line that was taken for titles, described
    starts_with_dashes: bool = False  # for every number of the first row: missing values, or missing units

    @property
    def file_name(self) -> str:
        return self.path.name if self.path else ""

    @property
    def counts_rows(self) -> bool:
        """Whether it merely numbers the rows."""
        return len(self.values) > 1 and self.values[0] in (0, 1) and bool((np.diff(self.values) == 1).all())

    @property
    def length_hints(self) -> list[str]:
        """The lines that may explain why the list is too long or too short."""
        return list(self.faults.values())[:1] or list(filter(None, [self.title_line]))

    def require(self, rows: Iterable[int] | None = None, advice: str = "") -> Array:
        """Return the values of these rows, or of all, and refuse any of them that is not finite."""
        chosen = np.arange(len(self.values)) if rows is None else np.array(list(rows))
        for row in chosen[~np.isfinite(self.values[chosen])][:1]:
            raise InputError(self.faults.get(row, f"{self.path}: entry {row} is not finite") + advice)
        return self.values[chosen]


def _filled(cells: list[str]) -> int:
    """Count the cells, without the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def _stands_for_a_number(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or _DAMAGED.fullmatch(cell))


def _states_units(row: TextRow) -> bool:
    """Whether a row holds only units, with dashes for the columns that have none."""
    units = [cell for cell in row.cells if not _DASHES.fullmatch(cell)]
    return bool(units) and all(map(_UNIT.fullmatch, units))


def _is_data(row: TextRow, below: TextRow, numeric: tuple[int, ...], separator: str | None) -> bool:
    """Whether a line above the numbers is a row of them, however damaged, and no title."""
    if row.cells == ["", *map(str, range(len(row.cells) - 1))]:  # how pandas titles unnamed columns
        return False
    if _states_units(row) and any(map(_DASHES.fullmatch, filter(None, row.cells))):
        return False
    if all(map(_stands_for_a_number, filter(None, row.cells))):
        return True
    for i, pair in enumerate(zip(row.cells, below.cells, strict=False)):
        # File names and dates differ only in their digits.
        ours, theirs = (re.sub(r"\d+", "0", cell) for cell in pair)
        if i not in numeric and "0" in ours and ours == theirs:
            return True
    if _filled(row.cells) > len(below.cells) or (not separator and len(row.cells) != len(below.cells)):
        return False
    titled = re.search(r"sep|rad|ang|trans", row.text, re.IGNORECASE)
    return not titled and any(_stands_for_a_number(row.cells[i]) for i in numeric if i < len(row.cells))


def _aligned(row: TextRow, model: TextRow, separator: str | None) -> list[str]:
    """A line's words, one for each cell of the model row; none if they do not match up."""
    width = len(model.cells)
    if width == 1:
        return [row.text.strip('"')]
    if separator:
        return (row.cells + [""] * width)[:width] if len(row.cells) >= _filled(model.cells) else []
    spaced = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(row.cells))
    options = [row.cells, spaced, re.split(r"\s{2,}", row.text)]
    if model.cells[0] in ("0", "1"):  # R and pandas give the row numbers no title
        options.append(["", *spaced])
    return next((cells for cells in options if len(cells) == width), [])


def _heading(above: list[TextRow], model: TextRow, separator: str | None) -> tuple[list[str], str]:
    """Return each column's title, with its unit from a line below the titles, and all the text above."""
    caption, blank = "\n".join(row.text for row in above), [""] * len(model.cells)
    units = blank
    if len(above) > 1 and (_states_units(above[-1]) or not any(above[-1].cells)):
        *above, line = above
        units = _aligned(line, model, separator) or blank
        if units is blank:
            caption += "".join(f" ({unit})" for unit in line.cells)
    # Comments may stand between the titles and the numbers, or hold the titles themselves.
    lines = [row for row in above if not row.is_comment][-1:] + above[-1:]
    titles = next(filter(None, (_aligned(row, model, separator) for row in lines)), blank)
    return [f"{title} {unit}".strip() for title, unit in zip(titles, units, strict=True)], caption


def _from_ecsv(text: str, path: Path) -> list[Column]:
    return [
        Column(plain(column, name), path, f"{name} {column.unit or ''}".strip())
        for name, column in read_ecsv(text, path).columns.items()
        if column.dtype.kind in "fiu" and column.ndim == 1 and len(column)
    ]


def _first_rows(rows: list[TextRow], separator: str | None) -> tuple[int, TextRow, tuple[int, ...]] | None:
    """Where the data start, their first sound row, and which of its cells are numbers."""
    kinds = {
        i: (0 if separator else len(row.cells), numeric)
        for i, row in enumerate(rows)
        if not row.is_comment
        and (numeric := tuple(j for j, cell in enumerate(row.cells) if number(cell) is not None))
    }
    if not kinds:
        return None
    counts = Counter(kinds.values())
    usual = max(reversed(counts), key=counts.__getitem__)  # on a tie the later, since titles stand above
    start = next(i for i, kind in kinds.items() if kind == usual)
    model = rows[start]
    for i in reversed(range(start)):
        if not rows[i].is_comment:
            if not _is_data(rows[i], model, usual[1], separator):
                break
            start = i
    return start, model, usual[1]


def _from_text(text: str, path: Path, least_columns: int) -> list[Column]:
    rows, separator = split_rows(text, path, least_columns)
    if (found := _first_rows(rows, separator)) is None:
        return []
    start, model, numeric = found
    above = rows[:start]
    titles, caption = _heading(above, model, separator)
    skipped = [row for row in above if not row.is_comment]
    title_line = "".join(f"line {row.line} ({row.text[:40]!r}) was taken for titles" for row in skipped[-1:])
    repeated = [row.cells for row in skipped]
    data = [row for row in rows[start:] if not row.is_comment and row.cells not in repeated]
    # A row with more cells or fewer may have them under the wrong titles.
    widest = max(len(row.cells) for row in [model, *skipped[-1:]])
    fits = [
        _filled(row.cells) <= widest and len(row.cells) > numeric[-1]
        if separator
        else len(row.cells) == len(model.cells)
        for row in data
    ]
    columns, mark = [], decimal_mark(cell for row in data for cell in row.cells)
    dashes = bool(skipped and data) and all(
        _DASHES.fullmatch(cell) for i, cell in enumerate(data[0].cells) if i in numeric
    )
    for i, title in enumerate(titles):
        cells = [
            row.cells[i] if fit and i < len(row.cells) else "" for row, fit in zip(data, fits, strict=True)
        ]
        values = np.array([number(cell, mark) for cell in cells], float)
        lost = np.flatnonzero(np.isnan(values)).tolist()
        # A titled column is kept even if all its numbers are lost, lest another be taken for it.
        is_lost = title and all(_MISSING.fullmatch(cells[r] or "-") for r in lost)
        if i in numeric or is_lost or (len(data) == 1 and _stands_for_a_number(cells[0])):
            if i + 1 < len(model.cells) and _UNIT.fullmatch(model.cells[i + 1]):  # as in "0.5 rad"
                title = f"{title} {model.cells[i + 1]}".strip()
            expected = f"expected {len(numeric)} number(s), found"
            faults = {r: f"{path}, line {data[r].line}: {expected} {data[r].text[:80]!r}" for r in lost}
            columns.append(Column(values, path, title, caption, faults, title_line, dashes))
    return columns


def read_columns(path: Path, least_columns: int = 1) -> list[Column]:
    """Read the columns of numbers below any titles. Columns of text, such as file names, are left out."""
    text = read_text(path)
    columns = _from_ecsv(text, path) if is_ecsv(text) else _from_text(text, path, least_columns)
    if not columns:
        raise InputError(f"{path}: holds no numbers")
    return columns
