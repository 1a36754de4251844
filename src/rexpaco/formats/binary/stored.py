"""An array in a file, of which only the wanted part is ever read."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MAX_CALIBRATION_VALUES
from rexpaco.errors import InputError

# Takes whole-number indices of the leading axes, then at most one slice of the next.
Reader = Callable[[tuple[Any, ...]], Array]


@dataclass(frozen=True, eq=False)
class Stored:
    """One array of an open file."""

    path: Path
    name: str
    shape: tuple[int, ...]
    read: Reader
    header: Mapping[str, Any] = field(default_factory=dict)
    is_column: bool = False
    identity: Any = None  # equal for two names of one HDF5 dataset
    broken_link: Path | None = None  # the missing file that it should lie in

    @property
    def unit(self) -> str:
        unit = next((self.header[key] for key in ("BUNIT", "unit", "units") if key in self.header), "")
        return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)

    def is_called(self, key: str) -> bool:
        """Whether `key` is its name, or the number of its HDU."""
        return key.strip("/").casefold() in (self.name.casefold(), str(self.header.get("HDU")))

    def load(self, index: tuple[int, ...] = ()) -> Array:
        """The whole of a small array, or of one of its leading entries, as float64."""
        shape = self.shape[len(index) :]
        if math.prod(shape) > MAX_CALIBRATION_VALUES:
            raise InputError(
                f"{self.path}: an array of shape {shape} is above the limit of "
                f"{MAX_CALIBRATION_VALUES} values"
            )
        return np.asarray(self.read(index), float)


def is_numeric(dtype: np.dtype[Any], name: str) -> bool:
    """Whether an array can serve as an input. Only flags may be true or false."""
    return dtype.kind in "fiu" or (dtype.kind == "b" and name.split("/")[-1].upper() == "DQ")


def raw_reader(stream: IO[bytes], start: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Reader:
    """Read from a C-ordered block of bytes. Forward seeks keep compressed streams fast."""

    def read(index: tuple[Any, ...]) -> Array:
        offset, wanted = 0, list(shape[len(index) :])
        for axis, entry in enumerate(index):
            if isinstance(entry, slice):
                first, stop, _ = entry.indices(shape[axis])
                entry, wanted = first, [stop - first, *wanted]
            offset += int(entry) * math.prod(shape[axis + 1 :])
        stream.seek(start + offset * dtype.itemsize)
        size = math.prod(wanted) * dtype.itemsize
        data = stream.read(size)
        if len(data) < size:
            raise EOFError("it ends before its data does")
        return np.frombuffer(data, dtype).reshape(wanted)

    return read


def require_bytes(path: Path, promised: int, present: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if promised > present:
        raise InputError(
            f"{path}: is truncated, or its header is wrong: it needs {promised} bytes and has {present}"
        )
