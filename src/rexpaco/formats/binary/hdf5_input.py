"""The datasets of an HDF5 file, and of the files that it links to."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.stored import Stored, is_numeric


def _open(path: Path, stack: ExitStack) -> Any:
    try:
        return stack.enter_context(h5py.File(path, "r", locking=False))  # locks fail on NFS
    except OSError as error:
        if "locking" not in str(error):
            raise
    # This process has the file open already, and HDF5 wants the same locking.
    return stack.enter_context(h5py.File(path, "r"))


def _linked(name: str, holder: Any) -> Path:
    """Resolve a link's file. If its path leads nowhere, look beside the file that holds the link."""
    folder = Path(holder.file.filename).parent
    return folder / name if (folder / name).exists() else folder / Path(name).name


def _walk(group: Any, prefix: str, stack: ExitStack, within: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Yield each dataset with its name. A broken link yields the path of its missing file."""
    for key in group:
        link = group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            path = _linked(link.filename, group)
            item = _open(path, stack).get(link.path, path) if path.is_file() else path
        else:
            item = group.get(key)
        if isinstance(item, h5py.Group):
            if item not in within:  # links may form a loop
                yield from _walk(item, f"{prefix}{key}/", stack, (*within, item))
        elif isinstance(item, h5py.Dataset | Path):
            yield prefix + key, item


def _sources(dataset: Any) -> list[Path]:
    """The files that a dataset's values lie in."""
    names = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    return [Path(dataset.file.filename), *(_linked(name, dataset) for name in names if name != ".")]


def _missing(path: Path, name: str, target: Path, index: tuple[Any, ...]) -> Array:
    raise InputError(f"{path}: {name!r} is a link to {target}, which is missing or lacks it")


def hdf5_arrays(path: Path, stack: ExitStack) -> Iterator[Stored]:
    """Each numeric dataset, under each of its names."""
    file = _open(path, stack)
    for name, item in _walk(file, "", stack, (file["/"],)):
        if isinstance(item, Path):
            yield Stored(path, name, (), partial(_missing, path, name, item), broken_link=item)
        elif is_numeric(item.dtype, name) and item.shape is not None:
            lost = [source for source in _sources(item) if not source.is_file()]
            read = partial(_missing, path, name, lost[0]) if lost else item.__getitem__
            yield Stored(path, name, item.shape, read, item.attrs, identity=item)


def linked_files(path: Path, stack: ExitStack) -> list[Path]:
    """The other files that hold this one's datasets."""
    file = _open(path, stack)
    items = [item for _, item in _walk(file, "", stack, (file["/"],)) if not isinstance(item, Path)]
    return [source for item in items for source in _sources(item) if source != path and source.is_file()]
