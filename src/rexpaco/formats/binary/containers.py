"""Finding the wanted array in a FITS, HDF5 or NumPy file."""

import math
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError, reading
from rexpaco.formats.binary.fits_input import fits_arrays
from rexpaco.formats.binary.hdf5_input import hdf5_arrays, linked_files
from rexpaco.formats.binary.stored import Stored, is_numeric, raw_reader, require_bytes
from rexpaco.formats.labels import words
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


@dataclass(frozen=True)
class Role:
    """What is looked for: its configuration key, its usual names and its number of long axes."""

    key: str
    names: str
    axes: tuple[int, ...]
    never: str = ""  # words that name something else
    first: str = ""  # the name of an array that comes before all others

    @property
    def has_key(self) -> bool:
        """Whether a data key can name the array."""
        return f"{self.key}_key" in DataSettings.model_fields

    def is_named(self, label: str) -> bool:
        """Whether an array's name or a column's title is one of the role's usual names."""
        return re.fullmatch(self.names, words(label)) is not None and not self.excludes(label)

    def excludes(self, label: str) -> bool:
        """Whether a name or title marks something else, such as an error or a weight."""
        others = "|".join(filter(None, (_BY_PRODUCTS, self.never)))
        return re.search(f"(^|_)({others})(_|$)", words(label)) is not None


_BY_PRODUCTS = r"err|errors?|sigma|std|stddev|uncert\w*|var|variance|dq|weights?|wht"
_NOT_ROTATION = (
    r"hour_?ang[a-z]*|ha|lst|zenith|alt|altitude|elev[a-z]*|az|azimuth|airmass|seeing|m?jd|time|exptime"
    r"|range|change|rate|hwp|wavelengths?"
)
CUBE = Role("cube", r"cube|sci(ence)?|data|images?|frames", (3, 4))
FRAME = Role("cube", CUBE.names, (2, 3, 4))
ANGLES = Role("angles", r".*(ang|derot|theta|parallactic).*|(pas?|q|θ|roll)(_.*)?|rot.*", (1,), _NOT_ROTATION)
PSF = Role("psf", r".*psf.*|det_samp", (2, 3, 4), first="DET_DIST")  # STPSF's, with the detector's effects
TRANSMISSION = Role("transmission", r".*(trans|throughput).*", (2, 3), first="SCI")
WAVELENGTHS = Role("wavelengths", r"(wav|lam|wl|λ).*", (0, 1))

_SIGNATURES = {
    b"SIMPLE": "fits",
    b"\x1f\x8b": "fits",
    b"\x89HDF": "hdf5",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
}
_SUFFIXES = {
    ".fits": "fits",
    ".fit": "fits",
    ".fts": "fits",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".npy": "npy",
    ".npz": "npz",
}


def file_format(path: Path) -> str:
    """Return fits, hdf5, npy, npz or text, from the file's first bytes or else from its suffix."""
    with reading(path), path.open("rb") as file:
        start = file.read(8)
    if not start:
        raise InputError(f"{path}: is empty")
    by_content = (name for signature, name in _SIGNATURES.items() if start.startswith(signature))
    return next(by_content, _SUFFIXES.get(path.suffix.lower(), "text"))


def _numpy_array(path: Path, name: str, stream: IO[bytes], room: int) -> Iterator[Stored]:
    old = np.lib.format.read_magic(stream) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if not is_numeric(dtype, name):
        return
    start = stream.tell()
    require_bytes(path, start + math.prod(shape) * dtype.itemsize, room)
    if not fortran:
        yield Stored(path, name, shape, raw_reader(stream, start, dtype, shape))
        return
    transposed = Stored(path, name, shape[::-1], raw_reader(stream, start, dtype, shape[::-1]))
    whole: list[Array] = []

    def read(index: tuple[Any, ...]) -> Array:
        if not whole:  # in Fortran order a frame is spread over the whole file
            whole.append(np.load(path, mmap_mode="r") if file_format(path) == "npy" else transposed.load().T)
        return np.array(whole[0][index])

    yield Stored(path, name, shape, read)


def list_arrays(path: Path, stack: ExitStack) -> Iterator[Stored]:
    """The numeric arrays of a file, readable while `stack` is open."""
    match file_format(path):
        case "fits":
            yield from fits_arrays(path, stack)
        case "hdf5":
            yield from hdf5_arrays(path, stack)
        case "npy":
            yield from _numpy_array(path, "0", stack.enter_context(path.open("rb")), path.stat().st_size)
        case "npz":
            archive = stack.enter_context(zipfile.ZipFile(path))
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    stream = stack.enter_context(archive.open(member))
                    yield from _numpy_array(path, member.filename[:-4], stream, member.file_size)
        case _:
            raise InputError(f"{path}: is not a FITS, HDF5 or NumPy file")


@contextmanager
def open_arrays(path: Path) -> Iterator[Iterator[Stored]]:
    """Open a file and give its numeric arrays. A damaged file raises an `InputError` that names it."""
    with reading(path), ExitStack() as stack:
        yield list_arrays(path, stack)


def array_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    with open_arrays(path) as arrays:
        return {array.name: array.shape for array in arrays}


def files_behind(path: Path) -> list[Path]:
    """The file, and those that its arrays are linked to."""
    if not path.is_file() or path.stat().st_size == 0 or file_format(path) != "hdf5":
        return [path]
    with reading(path), ExitStack() as stack:
        return [path, *linked_files(path, stack)]


def _choose(path: Path, arrays: Iterator[Stored], role: Role, key: str | None, remarks: Remarks) -> Stored:
    seen: list[Stored] = []
    fitting: list[Stored] = []
    for array in arrays:
        seen.append(array)
        if key is not None:
            if array.is_called(key):
                if array.broken_link:
                    array.read(())
                return array
        elif sum(n > 1 for n in array.shape) in role.axes and not role.excludes(array.name.split("/")[-1]):
            if role.key == "cube" and file_format(path) == "fits" and not array.is_column:
                return array  # by convention errors and flags follow the science image
            if array.identity is None or all(array.identity != other.identity for other in fitting):
                fitting.append(array)
    for array in seen:
        if array.broken_link and key is None and (not fitting or role.is_named(array.name.split("/")[-1])):
            array.read(())
    named = [a for a in fitting if role.is_named(a.name.split("/")[-1])]
    first = [a for a in fitting if a.name == role.first][:1]
    for candidates in (fitting, first, named, [a for a in fitting if a.header.get("HDU") == 0]):
        if len(candidates) == 1:
            if len(fitting) > 1:
                remarks.notes.append(
                    f"Of the arrays in {path.name}, {candidates[0].name!r} is the {role.key}."
                )
            return candidates[0]
    contents = ", ".join(f"{a.name} {a.shape}" for a in seen[:12]) or "no numeric array"
    if key is not None:
        raise InputError(f"{path}: has no array {key!r}; it holds {contents}")
    if fitting:
        cure = f"choose with {role.key}_key" if role.has_key else "give a file that holds only one"
        raise InputError(f"{path}: several arrays could be the {role.key}: {contents}; {cure}")
    axes = " or ".join(map(str, role.axes))
    raise InputError(f"{path}: has no array of {axes} axes to be the {role.key}; it holds {contents}")


@contextmanager
def open_array(
    path: Path, role: Role, key: str | None = None, remarks: Remarks | None = None
) -> Iterator[Stored]:
    """The array named `key` (an HDU, dataset or column), or else the one that fits `role`."""
    with open_arrays(path) as arrays:
        yield _choose(path, arrays, role, key, remarks or Remarks())
