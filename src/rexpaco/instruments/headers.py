"""A file of frames, as its header describes it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import FRAME, Role
from rexpaco.formats.text.decoding import parse_number


@dataclass(frozen=True)
class FrameFile:
    """One file of frames. With a `fault` it serves only to keep the place of a dropped frame."""

    path: Path
    shape: tuple[int, ...] = ()
    header: dict[str, Any] = field(default_factory=dict)
    fault: str | None = None
    array: str = ""  # the name of the one that holds the frames
    role: Role = FRAME  # by which it was found

    @cached_property
    def identity(self) -> tuple[Path, str]:
        """A key that is the same for one array, by whatever path its file was named."""
        return self.path.resolve(), self.array

    def number(self, keyword: str) -> float:
        value = self.header.get(plain_keyword(keyword))
        if value is None:
            raise InputError(f"{self.path}: its header has no keyword {keyword}")
        try:
            return value if isinstance(value, float) else parse_number(str(value), ".")
        except ValueError as error:
            raise InputError(f"{self.path}: keyword {keyword}: {error}") from error


def plain_keyword(keyword: str) -> str:
    return keyword.upper().removeprefix("HIERARCH ")
