"""A list of numbers that runs on from line to line, as IDL and Fortran print an array."""

from collections.abc import Collection
from itertools import dropwhile
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.formats.text.cells import TextRow, number, split_rows
from rexpaco.formats.text.columns import Column
from rexpaco.formats.text.decoding import decimal_mark, read_text


def _is_caption(row: TextRow) -> bool:
    return row.is_comment or 2 * sum(number(cell) is not None for cell in row.cells) <= len(row.cells)


def _runs_along_the_lines(values: Array, width: int) -> bool:
    """Whether the values change less along a line than between lines, as in a list and not in a table."""
    along, down = (abs((values[step:] - values[:-step] + 180) % 360 - 180) for step in (1, width))
    along, down = along[np.isfinite(along)], down[np.isfinite(down)]
    return bool(down.size and along.size and along.mean() <= down.mean())


def wrapped_list(path: Path, lengths: Collection[int]) -> Column | None:
    """Read such a list. Return None unless all lines but the last are filled to one width.

    A file that could be a table, since its last line is full too or its number of lines is among the expected
    `lengths`, is taken for a list only if its number of values is.
    """
    rows, _ = split_rows(read_text(path), path, 1)
    lines = [row._replace(cells=row.cells[:-1] if row.cells[-1:] == [""] else row.cells) for row in rows]
    lines = list(dropwhile(_is_caption, lines))
    caption = "\n".join(row.text for row in rows[: len(rows) - len(lines)])
    lines = [row for row in lines if not row.is_comment]
    if len(lines) < 2:
        return None
    *full, last = (len(row.cells) for row in lines)
    cells = [(row.line, cell) for row in lines for cell in row.cells]
    could_be_table = last == full[0] or len(lines) in lengths
    if len(set(full)) > 1 or full[0] < max(last, 2) or (could_be_table and len(cells) not in lengths):
        return None
    mark = decimal_mark(cell for _, cell in cells)
    values = np.array([number(cell, mark) for _, cell in cells], float)
    if not _runs_along_the_lines(values, full[0]):
        return None
    faults = {
        k: f"{path}, line {cells[k][0]}: expected a number, found {cells[k][1][:80]!r}"
        for k in np.flatnonzero(np.isnan(values)).tolist()
    }
    return Column(values, path, caption=caption, faults=faults)
