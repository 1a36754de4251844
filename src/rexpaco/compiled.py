"""The one way that hot loops are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that vectorises a loop, but no assumption that values are finite.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_SHARED_FILES = ("compiled.py", "noise/lapack.py", "noise/kernels.py")


@cache
def _cache_folder() -> str:
    """Numba sees a change to a kernel's own file, but not to the files of the kernels it calls."""
    package = Path(__file__).parent
    digest = hashlib.sha256(b"".join((package / name).read_bytes() for name in _SHARED_FILES))
    return str(Path(numba.config.CACHE_DIR or package / "__pycache__") / f"kernels-{digest.hexdigest()[:10]}")


def kernel(function: Function) -> Function:
    """Compile without the GIL, and cache on disk where some cache folder is writable."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder
