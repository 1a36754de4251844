"""Text as people and spreadsheets save it: any encoding mark, either decimal mark."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from rexpaco._numerics.size_limits import MAX_TEXT_BYTES
from rexpaco.errors import InputError

UNDECODED = "\ufffd"
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's errors start with # too
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*(?P<fraction>(?!\1)[.,]\d+)?")


def read_text(path: Path) -> str:
    """Read a text file with plain line ends. Bytes of an unknown code page become `UNDECODED`."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: is larger than the limit for text, {MAX_TEXT_BYTES // 10**6} MB")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file (save a spreadsheet as CSV or TSV)")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def trim(cell: str) -> str:
    """Strip surrounding white space and remove invisible characters."""
    return re.sub("[\u200b\u2060]", "", cell).strip()


def require_decoded(value: str, where: str) -> str:
    """Refuse a value whose letters depend on a code page that the file does not name."""
    if UNDECODED in value:
        raise InputError(f"{where}: {value!r} is in an unknown encoding; save the file as UTF-8")
    return value


def normal_key(key: str) -> str:
    """A key or column title without regard to case, spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", trim(key)).casefold()


def _tidy(text: str) -> str:
    """Replace typographic digits, minus signs and apostrophes by plain ones."""
    return trim(unicodedata.normalize("NFKC", text)).translate(str.maketrans("\u2212\u2013’", "--'"))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the unambiguous numbers among `cells` agree on, if they do."""
    marks = set()
    for cell in map(_tidy, cells):
        if _PLAIN_NUMBER.fullmatch(cell.replace(",", ".")) and not _GROUPED.fullmatch(cell):
            marks |= set(cell) & set(".,")
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, mark: str | None = None) -> float:
    """Read a number. `mark` is the file's decimal mark, which settles what 1,234 means."""
    text = _tidy(text)
    if grouped := _GROUPED.fullmatch(text):
        separator = grouped[1]
        if separator in "' " or grouped[2] or grouped["fraction"]:
            text = text.replace(separator, "")
        elif (separator == "," and mark != ",") or (separator == "." and mark == ","):
            whole, part = text.replace(separator, ""), text.replace(separator, mark or ".")
            raise ValueError(f"{text!r} is ambiguous: write {whole}, or {part}0")
    text = text.replace(",", ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number")
    return float(text)
