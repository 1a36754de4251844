"""What a column's title or an array's name says of its content and its unit."""

import re
from collections.abc import Mapping

from rexpaco.formats.text.decoding import trim

_UNITS = {
    "deg": r"deg|degs|degrees?|°",
    "rad": r"rad|rads|radians?",
    "mrad": r"mrad",
    "hourangle": r"hourangle",
    "arcmin": r"arcmins?|arcminutes?",
    "arcsec": r"arcsecs?|arcseconds?|asec|″",
    "mas": r"mas|marcsec|milliarcsecs?|milliarcseconds?",
    "px": r"px|pix|pxl|pixels?",
    "λ/D": r"lod",
    "au": r"au",
    "%": r"%|percent|pct",
    "m": r"m|met(er|re)s?",
    "um": r"[uµμ]m|microns?|micromet(er|re)s?",
    "nm": r"nm|nanomet(er|re)s?",
    "angstrom": r"å|aa|angstroms?",
}


def words(label: str) -> str:
    """Join a label's words in lower case by underscores: `sep_mas` for `Sep (mas)` and for `sepMas`."""
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", trim(label)).casefold()
    label = re.sub(r"(?<![a-z])(lambda|lam|l|λ)[ _]*(/|over)?[ _]*d\b", "lod", label)
    label = re.sub(r"arc[ _-](?=sec|min)", "arc", re.sub(r"milli[ _-]", "milli", label))
    return "_".join(re.findall(r"[^\W\d_]+|\d+|[%°″]", label))


def stated_units(label: str, known: Mapping[str, object]) -> list[str]:
    """Those of the `known` units that the label names, each as a whole word."""
    parts = words(label).split("_")
    return [unit for unit in known if any(re.fullmatch(_UNITS[unit], part) for part in parts)]


def caption_units(caption: str, known: Mapping[str, object]) -> list[str]:
    """The units that free text declares, as in `in mas`, `unit: mas` or `(mas)`."""
    declared = re.findall(r"(?:\bin\s|\bunits?\s*[:=]?|[(\[])\s*([^\s\d)\],;]+)", caption, re.IGNORECASE)
    return stated_units(" ".join(declared), known)
