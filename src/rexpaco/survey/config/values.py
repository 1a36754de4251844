"""Text from a configuration or a table, made ready for the settings' own checks."""

import re
from pathlib import Path
from typing import Any

from rexpaco.errors import InputError
from rexpaco.formats.text.decoding import parse_number, require_decoded, trim
from rexpaco.settings import RingKeys, Simulation

PATH_KEYS = (
    "folder",
    "cube",
    "angles",
    "psf",
    "transmission",
    "wavelengths",
    "output",
    "injection.image",
    "exclude",
)
_TEXT_KEYS = re.compile(
    r"name|preset|filter|star|target|.*_key|.*_keywords?|.*_unit|center_rule|plots\.colormap"
)
_FRAME_KEYS = ("frames", "drop_frames", "keep_channels")
_LIST_KEYS = (
    "center",
    "source",
    "grid.smooth",
    "grid.sparse",
    "injection.contrasts",
    "injection.orientations",
    "simulate.wavelengths",
    *(f"fit.{key}" for key in RingKeys.model_fields),
)
_PAIR_KEYS = ("center", "source")
_NIGHT = re.compile(r"sequences\.([1-9]\d*)\.(.+)")
_EMPTY = ("", "~", "null", "none", "nan", "na", "n/a", "#n/a", "-", "—")
_OF_A_SIMULATION = {f"simulate.{key}" for key in Simulation.model_fields}


def own_key(key: str) -> str:
    """The key without its night: `cube` for `sequences.2.cube`."""
    night = _NIGHT.fullmatch(key)
    return night[2] if night else key


def is_text_key(key: str) -> bool:
    """Whether a key's value is never a number, whatever it looks like."""
    key = own_key(key)
    return key in (*PATH_KEYS, "reference") or _TEXT_KEYS.fullmatch(key) is not None


def resolve_path(text: str, base: Path) -> Path:
    """Relative to `base`. Backslashes are taken for Windows' where the path does not exist."""
    path = base / Path(text).expanduser()
    if "\\" in text and not path.exists():
        path = base / text.replace("\\", "/")
    return path


def mark_evidence(key: str, cell: str) -> list[str]:
    """The numbers of a cell that show the file's decimal mark. A list's commas show nothing."""
    key = own_key(key)
    if is_text_key(key) or key in _FRAME_KEYS:
        return []
    return re.findall(r"\d*\.\d+", cell) if key in _LIST_KEYS else [cell]


def _group(text: str, mark: str | None, pairs: bool, bracketed: bool) -> list[float]:
    """A comma between digits is a decimal mark or divides two numbers; where both fit, refuse."""
    whole = [part.strip(",") for part in re.split(r"[\s;|]+", text) if part.strip(",")]
    divided = [piece for part in whole for piece in part.split(",") if piece]
    decimal = "." not in text and all(part.count(",") < 2 for part in whole)
    if whole == divided or "." in text:
        chosen = divided
    elif pairs and decimal and len(whole) % 2 != len(divided) % 2:
        chosen = divided if len(whole) % 2 else whole
    elif mark == "," and decimal:
        chosen, mark = whole, ","
    elif mark == "." or (mark is None and (not decimal or (bracketed and len(whole) == 1))):
        chosen = divided
    else:
        raise ValueError(
            f"{text.strip()!r} is ambiguous: write decimals with a point, and a space between numbers"
        )
    return [parse_number(part, mark) for part in chosen]


def _numbers(key: str, text: str, mark: str | None) -> list[float]:
    """`51 51`, `51,51`, `[51, 51]` and `51,5 51,5` are all one centre."""
    if key == "center" and re.fullmatch(r"\d+,\d+[\s;,]+\d+,\d+", text):
        mark = ","
    groups = re.split(r"[\[\]()]", text)
    return [value for group in groups for value in _group(group, mark, key in _PAIR_KEYS, len(groups) > 1)]


def _exists(text: str, base: Path) -> bool:
    try:
        return resolve_path(text, base).exists()
    except OSError:  # a long list is too long for a file's name
        return False


def _split_references(text: str, base: Path) -> list[str]:
    """A cell's several entries. Spaces divide them only where each word is a file or a glob with a suffix."""
    if _exists(text, base):
        return [text]
    text = re.sub(r"^\[(.*)\]$", r"\1", text)
    entries = []
    for part in filter(None, map(trim, re.split(r"[,;|](?![^\[]*\])", text))):
        are_files = all(re.search(r"\.[a-z]\w+\*?$", word, re.IGNORECASE) for word in part.split())
        entries += part.split() if are_files and not _exists(part, base) else [part]
    return entries


def _references(value: Any, base: Path, where: str, mark: str | None) -> Any:
    """Each entry as a mapping. A plain one is a target's name, or else a path: the plan decides."""
    if isinstance(value, str):
        if trim(value).casefold() in _EMPTY:
            return None
        value = _split_references(require_decoded(trim(value), f"{where}: reference"), base)
    entries = []
    for entry in value if isinstance(value, list) else [value]:
        if isinstance(entry, dict):
            keys = {key: convert(key, item, base, f"{where}: reference", mark) for key, item in entry.items()}
            if keys.get("target") and (keys.get("cube") or keys.get("folder")):
                raise InputError(f"{where}: reference: give a target or files, not both")
            entry = keys | {"exclude": [keys["exclude"]]} if isinstance(keys.get("exclude"), str) else keys
        elif isinstance(entry, str):
            text = require_decoded(trim(entry), f"{where}: reference")
            if not text:
                continue
            entry = {"cube": str(resolve_path(text, base)), "target": text}
        entries.append(entry)
    return entries


def convert(key: str, value: Any, base: Path, where: str, mark: str | None = None) -> Any:
    """The value of a dotted key: None if empty, a path from `base`, a number, or text."""
    title, key = key, own_key(key)
    if key == "mask":  # words among numbers, whose commas follow the file's mark
        if not isinstance(value, str) or trim(value).casefold() in _EMPTY:
            return None if isinstance(value, str) else value
        return re.sub(r"(?<=\d),(?=\d)", {",": ".", ".": " "}.get(mark or "", ","), value)
    if key == "reference" and value is not None:
        return _references(value, base, where, mark)
    if key == "sequences" and isinstance(value, dict):
        return {name: convert(name, entry, base, where, mark) for name, entry in value.items()}
    if isinstance(value, list):
        entries = [
            convert(f"{key}[]" if isinstance(v, str) and key in _LIST_KEYS else key, v, base, where, mark)
            for v in value
        ]
        return [entry for entry in entries if entry is not None] if key in _FRAME_KEYS else entries
    if not isinstance(value, str):
        return value
    text = require_decoded(trim(value), f"{where}: {title}")
    if text == "" or (text.casefold() in _EMPTY and key != "name"):
        return None
    if key in PATH_KEYS:
        return str(resolve_path(text, base))
    if formula := re.fullmatch(r'="(.*)"', text):  # how a spreadsheet keeps 0042
        text = formula[1]
    if is_text_key(key):
        return text.replace("\u00a0", " ")
    text = text.removeprefix("'")
    if key in _FRAME_KEYS:
        return re.sub(r"\s*[-–−]\s*", "-", text)
    try:
        if key in _LIST_KEYS:
            return _numbers(key, text, mark)
        return parse_number(text, mark) if re.search(r"\d", text) else text
    except ValueError as error:
        raise InputError(f"{where}: {title}: {error}") from None


def nest(flat: dict[str, Any]) -> dict[str, Any]:
    """Dotted keys as sections, which merge, and `sequences.N.key` as a list of nights in order of N."""
    nested: dict[str, Any] = {}
    nights: dict[int, dict[str, Any]] = {}
    for key, value in flat.items():
        if night := _NIGHT.fullmatch(key):
            if value is not None:
                nights.setdefault(int(night[1]), {})[night[2]] = value
            continue
        section, dot, name = key.partition(".")
        if value is None and key in _OF_A_SIMULATION:  # an empty cell asks for no simulation
            continue
        if dot and isinstance(nested.get(section) or {}, dict):
            key, value = section, {name: value}
        earlier = nested.get(key)
        if isinstance(earlier, dict) and isinstance(value, dict):
            value = earlier | {k: v for k, v in value.items() if v is not None or k not in earlier}
        nested[key] = earlier if value is None else value
    listed = nested.get("sequences") or []
    if nights and isinstance(listed, list) and all(isinstance(night, dict) for night in listed):
        given = dict(enumerate(listed, 1))
        nested["sequences"] = [given.get(n, {}) | nights.get(n, {}) for n in sorted(given | nights)]
    return nested
