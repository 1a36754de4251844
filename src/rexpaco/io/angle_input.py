"""The angles of a target, from an array, a table or a text list."""

import re
from pathlib import Path

import numpy as np

from rexpaco.arrays import Array
from rexpaco.errors import InputError
from rexpaco.io.columns import counts_rows, read_columns
from rexpaco.io.containers import ANGLES, file_format, open_array
from rexpaco.io.text import normal_key
from rexpaco.limits import MAX_FRAMES


def _from_text(path: Path, key: str | None) -> tuple[Array, str]:
    table = read_columns(path)
    rows, width = table.values.shape
    if rows == 1 or (width == 1 and key is None):
        return table.values.ravel(), " ".join(table.titles)
    titles = [normal_key(title) for title in table.titles]
    if key is not None:
        chosen = [i for i in range(width) if normal_key(key) in (str(i), *titles[i : i + 1])]
    else:
        chosen = [i for i, title in enumerate(titles) if re.fullmatch(f"({ANGLES.names})(_.*)?", title)]
        chosen = chosen or [i for i in range(width) if not counts_rows(table.values[:, i])]
    if len(chosen) != 1:
        names = ", ".join(table.titles) or f"0 to {width - 1}"
        raise InputError(
            f"{path}: cannot tell which column holds the angles; set angles_key to one of {names}"
        )
    return table.values[:, chosen[0]], titles[chosen[0]] if titles else ""


def read_angles(path: Path, key: str | None = None) -> tuple[Array, bool]:
    """The values as stored, and whether the file says that they are radians."""
    if file_format(path) == "text":
        values, label = _from_text(path, key)
    else:
        with open_array(path, ANGLES, key) as stored:
            if sum(n > 1 for n in stored.shape) > 1 or np.prod(stored.shape) > MAX_FRAMES:
                raise InputError(
                    f"{path}: angles must be one list of at most {MAX_FRAMES}, not of shape {stored.shape}"
                )
            values, label = stored.load().ravel(), str(stored.header.get("BUNIT", ""))
    return values, re.search(r"(?<![a-z])rad(ians?)?(?![a-z])", label.lower()) is not None
