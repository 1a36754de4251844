"""Astropy's ECSV tables, whose header states each column's unit."""

import warnings
from pathlib import Path
from typing import Any

from rexpaco.errors import reading


def is_ecsv(text: str) -> bool:
    return text.lstrip().startswith("# %ECSV")


def read_ecsv(text: str, path: Path) -> Any:
    from astropy.table import Table  # slow to import, and few runs need it

    with reading(path), warnings.catch_warnings(action="ignore"):
        return Table.read(text.lstrip().split("\n"), format="ascii.ecsv")
