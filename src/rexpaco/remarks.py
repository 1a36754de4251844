"""The notes and warnings that tell the user how the inputs were read."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Remarks:
    """Notes say what was chosen; warnings, what may make the result wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def listed(numbers: Iterable[int], most: int = 12) -> str:
    """Join the first few `numbers` with commas, and say how many more there are."""
    words = list(map(str, numbers))
    return ", ".join(words[:most]) + f" and {len(words) - most} more" * (len(words) > most)
