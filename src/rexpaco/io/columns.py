"""Columns of numbers in a text file: angle lists and radial tables."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rexpaco.arrays import Array
from rexpaco.errors import InputError
from rexpaco.io.text import UNDECODED, parse_number, read_text, trim

_DAMAGED = re.compile(r"[-+]?(nan|inf(inity)?)|n/?a|\(?\d[\d.,]*[-)]")


@dataclass(frozen=True)
class Columns:
    """Values of shape (rows, columns), with titles where the file has them."""

    titles: list[str]
    values: Array


def counts_rows(column: Array) -> bool:
    """Whether a column merely numbers the rows."""
    return len(column) > 1 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _number(cell: str) -> float | None:
    cell = cell.lstrip("'").rstrip(f"°{UNDECODED} ")
    try:
        # No angle or separation is written with its thousands grouped.
        return parse_number(cell, "," if "," in cell else ".")
    except ValueError:
        return None


def _stands_for_a_number(cell: str) -> bool:
    """A number, even a damaged one, is no title: skipping it would shift every row after it."""
    return _number(cell) is not None or _DAMAGED.fullmatch(cell.casefold()) is not None


def _split(line: str, separator: str | None) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [trim(cell) for cell in cells if separator or trim(cell)]


def _separator(lines: list[str], path: Path, least_columns: int) -> str | None:
    """What divides the columns; None for white space."""
    data = [line for line in lines if re.match(r"""["'\s]*[-+−–]?[.,]?\d""", line)] or lines
    for separator in ";\t|":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    bare = [re.sub(r'"[^"]*"', "", line) for line in data]
    if not any("," in line for line in bare):
        return None
    if not all(_number(cell) is not None for line in data for cell in _split(line, None)):
        return ","
    if any(len(_split(line, None)) > 1 for line in data):
        return None
    # Every line is like "12,5": one number with a decimal comma, or two whole numbers.
    above = lines[: lines.index(data[0])]
    if least_columns > 1 or (above and re.fullmatch(r"[^,]+,\S[^,]*", above[-1])):
        return ","
    if counts_rows(np.array([_number(line.split(",")[0]) or 0 for line in data])):
        raise InputError(
            f"{path}: {data[-1]!r} may be one number with a decimal comma, or a row number and a "
            "value; use a decimal point, or add a header"
        )
    return None


def read_columns(path: Path, least_columns: int = 1) -> Columns:
    """Read the numbers below any titles. Columns of text, such as file names, are left out."""
    numbered = [(n, trim(line)) for n, line in enumerate(read_text(path).split("\n"), 1)]
    numbered = [(n, line) for n, line in numbered if line.strip(',;\t|" ')]
    body = [line for _, line in numbered if not line.startswith("#")]
    separator = _separator(body, path, least_columns) if body else None
    rows = [
        (n, line.startswith("#"), _split(line.lstrip("#").split(" #")[0].strip(), separator))
        for n, line in numbered
    ]
    kinds = [
        (
            len(cells) if separator is None else 0,
            *(i for i, cell in enumerate(cells) if _number(cell) is not None),
        )
        for _, _, cells in rows
    ]
    common = Counter(kind for kind, row in zip(kinds, rows, strict=True) if not row[1] and kind[1:])
    if not common:
        raise InputError(f"{path}: holds no numbers")
    # On a tie the later kind wins, since a title stands above the data.
    layout = max(reversed(common), key=common.__getitem__)
    numeric = layout[1:]
    first = next(i for i, row in enumerate(rows) if kinds[i] == layout and not row[1])
    while first and not rows[first - 1][1] and all(map(_stands_for_a_number, rows[first - 1][2])):
        first -= 1
    header = rows[first - 1][2] if first else []
    values = []
    for (n, comment, cells), kind in zip(rows[first:], kinds[first:], strict=True):
        if comment or cells == header:
            continue
        if kind != layout:
            raise InputError(
                f"{path}, line {n}: expected {len(numeric)} number(s), found {' '.join(cells)[:80]!r}"
            )
        values.append([_number(cells[i]) for i in numeric])
    if len(numeric) == 1 and len(rows[first][2]) == 1:
        titles = [" ".join(header)] if header else []
    else:
        if separator is None:
            header = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(header))
        titles = [header[i] for i in numeric] if len(header) > numeric[-1] else []
    return Columns(titles, np.array(values, float))
