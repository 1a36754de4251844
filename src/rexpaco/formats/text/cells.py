"""The cells of a text file of numbers: what divides them, and which are numbers."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rexpaco.errors import InputError
from rexpaco.formats.text.decoding import COMMENT, UNDECODED, parse_number, trim

_RULE = re.compile(r"(?=.*[-=]{3})[-=+:|\s]+|```\w*")  # as drawn around a printed table
_PRINTED = re.compile(r"(?P<before>[^\[\]]*?)\[(?P<list>[^#]*)\](?P<after>[^\[\]\n]*)")


class TextRow(NamedTuple):
    """A line that is not empty."""

    line: int
    text: str
    cells: list[str]
    is_comment: bool = False


def number(cell: str, mark: str | None = None) -> float | None:
    """Return a cell's value, or None if it is no number. 1,500 is none if the decimal `mark` is a point."""
    cell = re.sub(r"(?<=\d)[dD](?=[-+]\d)", "e", cell.lstrip("'").rstrip(f"°{UNDECODED} "))  # Fortran's 1D+2
    try:
        value = parse_number(cell.removesuffix("%"), mark or ("," if "," in cell else "."))
    except ValueError:
        return None
    return value / 100 if cell.endswith("%") else value


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        line = line.replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [trim(cell) for cell in cells if separator or trim(cell)]


def _separator(lines: list[str], path: Path, least_columns: int) -> str | None:
    """Return the character that divides the columns, or None for white space."""
    data = [line for line in lines if re.match(r"""["'\s]*[-+−–]?[.,]?\d""", line)]
    data = data if 2 * len(data) >= len(lines) else [line for line in lines if re.search(r"\d", line)]
    for separator in ";\t|":
        if 2 * sum(separator in line for line in data) > len(data):
            return separator
    if 2 * sum("," in re.sub(r'"[^"]*"', "", line) for line in data) < 1:
        return None
    spaced = [_split(line, None) for line in data]
    with_commas = [[cell for cell in cells if "," in cell] for cells in spaced]
    unparsed = sum(any(number(cell) is None for cell in cells) for cells in with_commas)
    if 2 * unparsed >= sum(map(bool, with_commas)):
        return ","
    if 2 * sum(len(cells) > 1 for cells in spaced) > len(data):
        return None
    # The lines are like "12,5": one number with a decimal comma, or two whole numbers.
    above = lines[: lines.index(data[0])]
    if least_columns > 1 or (above and re.fullmatch(r"[^,]+,\S[^,]*", above[-1])):
        return ","
    wholes = [number(line.split(",")[0]) or 0 for line in data]
    if len(wholes) > 1 and wholes[0] in (0, 1) and (np.diff(wholes) == 1).all():
        raise InputError(
            f"{path}: {data[-1]!r} may be one number with a decimal comma, or a row number and a "
            "value; use a decimal point, or add a header"
        )
    return None


def _printed_list(text: str) -> list[TextRow]:
    """The rows of a list or array as Python, NumPy or JSON writes it; none for any other text."""
    text = re.sub(r"\A(\s*)\(([^()]*,[^()]*)\)\s*\Z", r"\1[\2]", text)  # a tuple
    found = _PRINTED.fullmatch(text.rstrip())
    if not found or not re.match(r"[\[\s]*([-+]?\.?\d|np\.|nan|null|None)", found["list"], re.IGNORECASE):
        return []
    if any(number(cell) is not None for line in found["before"].split("\n") for cell in line.split()[:1]):
        return []
    caption = f"{found['before']} ({trim(found['after']).strip(')>,;')})"
    rows, nested = [TextRow(1, caption, [], True)], "[" in found["list"]
    line, end = 1, 0
    entries = re.compile(r"\[([^\[\]]*)\]" if nested else r"([^\s,]+)")
    for entry in entries.finditer(text, *found.span("list")):
        line, end = line + text.count("\n", end, entry.start()), entry.start()
        cells = re.findall(r"[^\s,]+", re.sub(r"np\.\w+\(([^)]*)\)", r"\1", entry[1]))
        rows.append(TextRow(line, entry[1], cells))
    return rows


def split_rows(text: str, path: Path, least_columns: int) -> tuple[list[TextRow], str | None]:
    """The file's rows, and what divides their cells: None for white space."""
    if rows := _printed_list(text):
        return rows, None
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if trim(line).strip(',;\t|" ') and not _RULE.fullmatch(line)]
    comments = {n for n, line in lines if COMMENT.match(trim(line))}
    body = [trim(line).split(" #")[0] for n, line in lines if n not in comments]
    separator = _separator(body, path, least_columns)
    for n, line in lines:
        line = trim(line).lstrip("#") if n in comments else re.split(rf"\s{COMMENT.pattern}", line)[0]
        rows.append(TextRow(n, trim(line), _split(line, separator), n in comments))
    return rows, separator
