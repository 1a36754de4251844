"""One list of numbers, such as angles or wavelengths, from a file of any format."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from rexpaco._numerics.size_limits import MAX_FRAMES
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import Role, file_format, open_array, open_arrays
from rexpaco.formats.labels import words
from rexpaco.formats.text.columns import Column, read_columns
from rexpaco.formats.text.wrapped import wrapped_list
from rexpaco.remarks import Remarks


def named_column(columns: list[Column], key: str) -> list[Column]:
    """Return the columns with this title, which may be given without its unit, or else with this number."""
    wanted = words(key)
    for found in (
        [column for column in columns if words(column.title) == wanted],
        columns[int(key) : int(key) + 1] if key.isdecimal() else [],
        [column for column in columns if words(column.title).startswith(f"{wanted}_")],
    ):
        if found:
            return found
    return []


def column_names(columns: list[Column]) -> str:
    """List the columns' titles or numbers, for a message that asks the user to choose."""
    names = ", ".join(column.title or str(i) for i, column in enumerate(columns[:12]))
    return f"{names}, ..." if len(columns) > 12 else names


def _choose(columns: list[Column], role: Role, key: str | None, remarks: Remarks) -> Column:
    path = columns[0].path
    if key is not None:
        chosen = named_column(columns, key)
    elif len(columns) == 1 and len(columns[0].title.split()) > 3:  # a sentence may mention anything
        chosen = columns
    else:
        possible = [column for column in columns if not role.excludes(column.title)]
        chosen = [column for column in possible if role.is_named(column.title)]
        filled = [column for column in possible if np.isfinite(column.values).any()]
        chosen = chosen or [column for column in filled if len(columns) == 1 or not column.counts_rows]
    if len(chosen) != 1:
        raise InputError(
            f"{path}: cannot tell which column holds the {role.key}; "
            f"set {role.key}_key to one of {column_names(columns)}"
        )
    if key is None and len(columns) > 1:
        name = chosen[0].title or columns.index(chosen[0])
        remarks.notes.append(f"The {role.key} are the column {name!r} of {columns[0].file_name}.")
    return chosen[0]


def _lone_table(path: Path) -> list[Column]:
    """If a file holds just one 2-D array, split it into lists along its longer axis."""
    with open_arrays(path) as found:
        arrays = list(found)
        if len(arrays) != 1 or sum(n > 1 for n in arrays[0].shape) != 2:
            return []
        values, unit = arrays[0].load().squeeze(), arrays[0].unit
    lists = values if len(values) < len(values.T) else values.T
    return [Column(row, path, caption=f"({unit})") for row in lists]


def _below_dashes(column: Column, lengths: Collection[int], remarks: Remarks) -> Column:
    """Drop a first row of dashes, as missing units, if the list has the right length only without it."""
    count = len(column.values)
    if not column.starts_with_dashes or count in lengths or count - 1 not in lengths:
        return column
    remarks.notes.append(f"The dashes below the titles of {column.file_name} are not taken for a value.")
    return replace(column, values=column.values[1:], faults={k - 1: f for k, f in column.faults.items() if k})


def read_list(
    path: Path, role: Role, key: str | None, remarks: Remarks, lengths: Collection[int] = ()
) -> Column:
    """The column, row or array named `key`, or else the only one that fits `role`.

    The `lengths` that it may have settle how a text file is laid out.
    """
    if file_format(path) == "text":
        if key is None and (wrapped := wrapped_list(path, lengths)):
            remarks.notes.append(f"The {role.key} in {path.name} were read along its lines.")
            return wrapped
        columns = read_columns(path)
        if len(columns) > 1 and len(columns[0].values) == 1:  # the list is written along one line
            faults = {i: column.faults[0] for i, column in enumerate(columns) if column.faults}
            values = np.concatenate([column.values for column in columns])
            return replace(columns[0], values=values, title="", faults=faults)
        return _below_dashes(_choose(columns, role, key, remarks), lengths, remarks)
    if (key is None or key.isdecimal()) and (columns := _lone_table(path)):
        return _choose(columns, role, key, remarks)
    with open_array(path, role, key, remarks) as stored:
        if sum(n > 1 for n in stored.shape) > 1 or np.prod(stored.shape) > MAX_FRAMES:
            raise InputError(
                f"{path}: {role.key} must be one list of at most {MAX_FRAMES}, not of shape {stored.shape}"
            )
        return Column(stored.load().ravel(), path, f"{stored.name.split('/')[-1]} {stored.unit}")
