"""The files of a folder or of a glob."""

import glob
import re
from collections.abc import Collection
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from rexpaco._numerics import size_limits
from rexpaco.errors import InputError


def is_pattern(cube: Path | None) -> bool:
    """Whether `cube` is a glob, and not a file with such characters in its name."""
    return cube is not None and not cube.exists() and glob.has_magic(str(cube))


def _natural_order(path: Path) -> list[Any]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path))]


def files_like(pattern: Path, others: Collection[Path] = ()) -> list[Path]:
    """List the files of a glob in natural order (2 before 10), leaving out `others`."""
    # Folders that exist are taken literally, whatever characters their names hold.
    base = next(parent for parent in pattern.parents if parent.is_dir())
    found = [path for path in base.glob(str(pattern.relative_to(base))) if not path.name.startswith(".")]
    files = sorted((path for path in found if path not in others and path.is_file()), key=_natural_order)
    if not files:
        raise InputError(f"{pattern}: no file matches")
    if len(files) > size_limits.MAX_FRAMES:
        raise InputError(f"{pattern}: {len(files)} files are above the limit of {size_limits.MAX_FRAMES}")
    return files


def files_in(folder: Path, *patterns: str, depth: int = 3) -> list[Path]:
    """List the files, compressed or not and up to `depth` folders deep, of the first pattern that has any."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    files = [path for level in range(depth) for path in folder.glob("*/" * level + "*")]
    files = sorted(path for path in files if path.is_file() and not path.name.startswith("."))
    for pattern in patterns:
        names = (pattern.lower() + suffix for suffix in ("", ".gz", ".fz"))
        if found := [path for name in names for path in files if fnmatch(path.name.lower(), name)]:
            return found
    return []
