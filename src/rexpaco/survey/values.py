"""Text from a configuration or a table, made ready for the settings' own checks."""

import re
from pathlib import Path
from typing import Any

from rexpaco.errors import InputError
from rexpaco.io.text import parse_number, require_decoded, trim

PATH_KEYS = ("folder", "cube", "angles", "psf", "transmission", "wavelengths", "output", "injection.image")
_TEXT_KEYS = re.compile(r"name|preset|.*_key|.*_keywords?|.*_unit|center_rule|plots\.colormap")
_FRAME_KEYS = ("frames", "drop_frames")
_LIST_KEYS = (
    "center",
    "source",
    "grid.smooth",
    "grid.sparse",
    "injection.contrasts",
    "injection.orientations",
)
_EMPTY = ("", "~", "null", "none", "nan", "na", "n/a", "#n/a", "-", "—")


def is_text_key(key: str) -> bool:
    """Whether a key's value is never a number, whatever it looks like."""
    return key in PATH_KEYS or _TEXT_KEYS.fullmatch(key) is not None


def resolve_path(text: str, base: Path) -> Path:
    """Relative to `base`. Backslashes are taken for Windows' where the path does not exist."""
    path = base / Path(text).expanduser()
    if "\\" in text and not path.exists():
        path = base / text.replace("\\", "/")
    return path


def _numbers(text: str, mark: str | None) -> list[float]:
    """`51 51`, `51, 51` and `51,5 51,5` are all pairs; `51,5` alone is two numbers too."""
    parts = [part.strip(",") for part in re.split(r"[\s;|\[\]()]+", text) if part.strip(",")]
    if len(parts) == 1 or mark != ",":
        parts = [piece for part in parts for piece in part.split(",")]
    return [parse_number(part, mark) for part in parts]


def convert(key: str, value: Any, base: Path, where: str, mark: str | None = None) -> Any:
    """The value of a dotted key: None if empty, a path from `base`, a number, or text."""
    if isinstance(value, list):
        entries = [
            convert(f"{key}[]" if isinstance(v, str) and key in _LIST_KEYS else key, v, base, where, mark)
            for v in value
        ]
        return [entry for entry in entries if entry is not None] if key in _FRAME_KEYS else entries
    if not isinstance(value, str):
        return value
    text = require_decoded(trim(value), f"{where}: {key}")
    if text == "" or (text.casefold() in _EMPTY and key != "name"):
        return None
    if key in PATH_KEYS:
        return str(resolve_path(text, base))
    if formula := re.fullmatch(r'="(.*)"', text):  # how a spreadsheet keeps 0042
        text = formula[1]
    if is_text_key(key):
        return text
    text = text.removeprefix("'")
    if key in _FRAME_KEYS:
        return re.sub(r"\s*[-–−]\s*", "-", text)
    try:
        if key in _LIST_KEYS:
            return _numbers(text, mark)
        return parse_number(text, mark) if re.search(r"\d", text) else text
    except ValueError as error:
        raise InputError(f"{where}: {key}: {error}") from None


def nest(flat: dict[str, Any]) -> dict[str, Any]:
    """Dotted keys as sections."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        section, dot, name = key.partition(".")
        if dot and isinstance(nested.get(section) or {}, dict):
            nested[section] = (nested.get(section) or {}) | {name: value}
        else:
            nested[key] = nested.get(key) if value is None else value
    return nested
