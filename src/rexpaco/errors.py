"""The error for input that a user can mend, and the context managers that put a file's name into it."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile

_READ_ERRORS = (OSError, EOFError, ValueError, TypeError, KeyError, RuntimeError, BadZipFile, zlib.error)


class InputError(ValueError):
    """A `ValueError` for bad input or settings. The message names the cause, and the file if there is one.

    Examples
    --------
    >>> rexpaco.open_product("absent.h5")
    Traceback (most recent call last):
    rexpaco.errors.InputError: absent.h5: cannot be read: ...
    """


class PsfError(InputError):
    """A PSF that cannot be used. Among several channels it costs only its own."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn what libraries raise on a damaged file into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except _READ_ERRORS as error:
        cause = getattr(error, "strerror", None) or error
        unopened = isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError)
        hint = "" if unopened else " (truncated or damaged?)"
        raise InputError(f"{path}: cannot be read{hint}: {cause}") from error


@contextmanager
def blaming(path: object) -> Iterator[None]:
    """Name `path` in the errors of code that knows only arrays."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
