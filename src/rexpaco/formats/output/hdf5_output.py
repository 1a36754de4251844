"""The HDF5 container that all products share. docs/products.md describes the format."""

import hashlib
import io
import json
import platform
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rexpaco import __version__
from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError, reading
from rexpaco.formats.output.atomic import atomic
from rexpaco.formats.output.checksums import sha256

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "astropy", "h5py", "snakemake")
_JSON_ATTRIBUTES = ("values", "parameters", "inputs", "software")
_HASHED_WHOLE = 2**30  # bytes; above this, a file is sampled: only its crop was read
_SAMPLE = 2**20  # bytes


@dataclass(frozen=True)
class Product:
    """The content of one of the pipeline's HDF5 files, as `open_product` returns it.

    Attributes
    ----------
    kind : str
        Such as "observation" or "best". docs/products.md lists each kind's datasets.
    arrays, units : dict
        Each dataset and its unit, by name. The unit "data" is that of the input cube.
    values : dict
        The results that are not arrays.
    parameters, inputs, software : dict
        The settings that were used, each input file's checksum, and each package's version.
    format_version : int
        The version of the file's layout.
    """

    kind: str
    arrays: dict[str, Array]
    units: dict[str, str]
    values: dict[str, Any]
    parameters: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)
    software: dict[str, str] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION


def checksum(path: Path | str) -> str:
    """SHA-256 of a file; above 1 GiB, of its size and 256 evenly spaced megabytes."""
    size = Path(path).stat().st_size
    if size <= _HASHED_WHOLE:
        return f"sha256:{sha256(path)}"
    with Path(path).open("rb") as file:
        digest = hashlib.sha256(str(size).encode())
        for i in range(256):
            file.seek((size - _SAMPLE) * i // 255)
            digest.update(file.read(_SAMPLE))
    return f"sha256-sampled:{digest.hexdigest()}"


@cache
def software_versions() -> dict[str, str]:
    ours = {"python": platform.python_version(), "rexpaco": __version__}  # a checkout has no metadata
    return ours | {name: metadata.version(name) for name in _PACKAGES}


class _Unfailing(io.FileIO):
    """A file that keeps a write's error for later, since HDF5 can crash on one. It needs no lock, either."""

    error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def _fill(file: h5py.File, product: Product, records: Iterable[Any]) -> None:
    file.attrs.update(kind=product.kind, format_version=FORMAT_VERSION)
    for name, record in zip(_JSON_ATTRIBUTES, records, strict=True):
        file.attrs[name] = json.dumps(record, default=str)
    for name, array in product.arrays.items():
        packing = "gzip" if name.endswith("mask") or name == "weights" else None  # nearly constant
        dataset = file.create_dataset(name, data=array, compression=packing, compression_opts=packing and 1)
        dataset.attrs["unit"] = product.units[name]


def write_product(
    path: Path | str, product: Product, parameters: Mapping[str, Any], inputs: Iterable[Path | str]
) -> None:
    """Write a product with its provenance, whole or not at all."""
    records = (
        product.values,
        dict(parameters.items()),
        {str(name): checksum(name) for name in inputs},
        software_versions(),
    )
    with atomic(path) as temporary, _Unfailing(temporary, "w+") as disk:
        try:
            with h5py.File(disk, "w") as file:
                _fill(file, product, records)
        finally:
            if disk.error:
                raise disk.error


def open_product(path: Path | str, only: Iterable[str] | None = None) -> Product:
    """Read one of the pipeline's HDF5 files, or raise `InputError` if it is damaged or of a later format.

    Parameters
    ----------
    path : Path or str
    only : iterable of str, optional
        The datasets to read; by default all. Names that the file lacks are skipped.

    Returns
    -------
    Product
        Its arrays are in memory, and the file is closed.

    Examples
    --------
    >>> image = open_product("results/HR4796/best.h5", only=["image"]).arrays["image"]
    """
    path = Path(path)
    with reading(path), h5py.File(path, "r", locking=False) as file:
        if "format_version" not in file.attrs or "kind" not in file.attrs:
            raise InputError(f"{path}: is not a rexpaco product")
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {version}; upgrade rexpaco, which reads up to {FORMAT_VERSION}"
            )
        names = [name for name in (file if only is None else only) if name in file]
        return Product(
            str(file.attrs["kind"]),
            {name: np.asarray(file[name][()]) for name in names},
            {name: str(file[name].attrs["unit"]) for name in names},
            **{name: json.loads(file.attrs[name]) for name in _JSON_ATTRIBUTES},
            format_version=version,
        )


def read_entry(path: Path | str, name: str, index: int) -> Array:
    """One entry of an array that is too large to read whole."""
    with reading(Path(path)), h5py.File(path, "r", locking=False) as file:
        return np.asarray(file[name][index])


def make_product(kind: str, values: dict[str, Any], **arrays: tuple[Array, str]) -> Product:
    """A product from its arrays, each given with its unit."""
    units = {name: unit for name, (_, unit) in arrays.items()}
    return Product(kind, {name: np.asarray(array) for name, (array, _) in arrays.items()}, units, values)
