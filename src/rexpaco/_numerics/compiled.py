"""The one way that hot loops are compiled."""

import fcntl
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.extending import is_jitted

from rexpaco._numerics.versions import is_known

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that vectorises a loop, but no assumption that values are finite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_PACKAGE = Path(__file__).resolve().parent.parent


def _called_files(path: Path) -> set[Path]:
    """The files with kernels that this one imports."""
    names = re.findall(r"^from rexpaco\.?([\w.]*) import (\([^)]*|.*)", path.read_text("utf-8"), re.MULTILINE)
    files = {
        _PACKAGE.joinpath(*module.split("."), member).with_suffix(".py")
        for module, members in names
        for member in ["", *re.findall(r"\w+", members)]
    }
    return {file for file in files if file.is_file() and b"@kernel" in file.read_bytes()}


def _processor() -> str:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return binding.get_host_cpu_name() + features


def _digest(path: Path) -> str:
    """Of the processor, and of the kernels that a file's kernels may call, which Numba does not follow."""
    reached, waiting = {Path(__file__).resolve()}, {path}
    while waiting:
        reached |= waiting
        waiting = set().union(*map(_called_files, waiting)) - reached
    code = b"".join(sorted(map(Path.read_bytes, reached)))
    return hashlib.sha256(code + _processor().encode()).hexdigest()[:10]


@cache
def _cache_folder(path: Path) -> Path | None:
    """The first that can be written. Numba's own fallbacks would lack the digest."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    name = f"kernels-{_digest(path)}"
    for root in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", users / "rexpaco")):
        with suppress(OSError):
            Path(root, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, name)).close()
            return Path(root, name)
    return None


def _one_at_a_time(save: Callable[..., None], folder: Path) -> Callable[..., None]:
    """Two jobs that saved at once could give two signatures the same file."""

    def locked(*arguments: Any) -> None:
        with suppress(OSError), (folder / "lock").open("a") as file:  # a full disk only costs the cache
            with suppress(OSError):  # some network file systems have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            save(*arguments)

    return locked


def _jit(function: Callable[..., Any], cached: bool) -> Any:
    # A kernel that is not inlined is shared by its callers, and rounds as the first one loaded compiled it.
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    if is_known("numba"):
        options["no_cfunc_wrapper"] = True  # less to compile; Numba's manual does not promise it
    return numba.njit(nogil=True, cache=cached, **options)(function)


def _cached(function: Callable[..., Any], folder: Path) -> Any:
    """The kernel with its cache in `folder`, or None if Numba will not put it there."""
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = _jit(function, cached=True)
    except RuntimeError:
        return None
    finally:
        numba.config.CACHE_DIR = users_folder
    if is_known("numba"):
        with suppress(AttributeError):
            compiled._cache.save_overload = _one_at_a_time(compiled._cache.save_overload, folder)
    return compiled if Path(compiled.stats.cache_path).is_relative_to(folder) else None


def kernel(function: Function) -> Function:
    """Compile without the GIL, and cache on disk where some cache folder is writable."""
    source = Path(function.__code__.co_filename)
    folder = _cache_folder(source.resolve()) if source.is_file() and not numba.config.DISABLE_JIT else None
    return cast(Function, (folder and _cached(function, folder)) or _jit(function, cached=False))


def load_cached(items: Iterable[Any]) -> None:
    """Load the machine code that is on disk for the kernels among `items`. Nothing is compiled.

    Numba lists its cache only privately. Where that fails, each kernel is loaded by its first call.
    """
    for compiled in set(filter(is_jitted, items)) if is_known("numba") else ():
        with suppress(Exception):
            compiled.targetctx.refresh()
            for key in compiled._cache._cache_file._load_index():
                if key == compiled._cache._index_key(key[0], compiled.targetctx.codegen()):
                    compiled.compile(key[0])
