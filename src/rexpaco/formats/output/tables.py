"""ECSV tables."""

import io
import math
from pathlib import Path
from typing import Any

from rexpaco.formats.output.atomic import write_text

Rows = list[dict[str, Any]]
# For each column: its type, unit and description.
Columns = dict[str, tuple[type, str | None, str]]


def format_table(columns: Columns, rows: Rows, meta: dict[str, Any] | None = None) -> str:
    """The table as ECSV. A missing number is NaN."""
    from astropy.table import Column, Table  # slow to import, and a run with nothing to do needs none

    table = Table(meta=meta)
    for name, (kind, unit, description) in columns.items():
        values = [
            (math.nan if kind is float else kind()) if row.get(name) is None else row[name] for row in rows
        ]
        table[name] = Column(values, dtype=kind, unit=unit, description=description)
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    return text.getvalue()


def write_table(path: Path | str, columns: Columns, rows: Rows, meta: dict[str, Any] | None = None) -> None:
    write_text(path, format_table(columns, rows, meta))


def _read(path: Path | str) -> Any:
    from astropy.table import Table

    return Table.read(Path(path).read_text(encoding="utf-8").splitlines(), format="ascii.ecsv")


def read_meta(path: Path | str) -> dict[str, Any]:
    return dict(_read(path).meta)


def read_rows(path: Path | str) -> Rows:
    """A table's rows as plain values; a number that is not finite is None."""
    table = _read(path)
    columns = [
        [None if isinstance(v, float) and not math.isfinite(v) else v for v in table[name].tolist()]
        for name in table.colnames
    ]
    return [dict(zip(table.colnames, row, strict=True)) for row in zip(*columns, strict=True)]
