"""The regions of the `mask` key, written as words and numbers."""

import re
from typing import Any, NamedTuple

_FORMS = {
    "core": "RADIUS UNIT",
    "outside": "RADIUS UNIT",
    "detector": "X Y RADIUS",
    "sky": "SEPARATION PA RADIUS UNIT",
}
_REGION = re.compile(r"([a-z]+)((?: [-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)+) ?(mas|arcsec|px)?")


class Region(NamedTuple):
    """A circle to mask; or, if its kind is `outside`, a circle to keep."""

    kind: str
    place: tuple[float, ...]  # (x, y) or (separation, position angle); empty if centred on the star
    radius: float
    unit: str  # of its lengths


def parse_region(text: str) -> Region:
    """Parse text such as `core 5 px`, `outside 450 mas`, `detector 60 40 3` or `sky 900 45 60 mas`."""
    if (found := _REGION.fullmatch(text)) and found[1] in _FORMS:
        kind, (*place, radius) = found[1], map(float, found[2].split())
        unit_fits = found[3] in (None, "px") if kind == "detector" else found[3] is not None
        if unit_fits and radius > 0 and len(place) == (0 if kind in ("core", "outside") else 2):
            return Region(kind, tuple(place), radius, found[3] or "px")
    forms = ", ".join(f"`{kind} {form}`" for kind, form in _FORMS.items())
    raise ValueError(f"{text!r} is no region: write one of {forms}; UNIT is mas, arcsec or px")


def _words(value: Any) -> str:
    if isinstance(value, dict):
        value = list(value.items())
    return " ".join(map(_words, value)) if isinstance(value, list | tuple) else str(value)


def regions(value: Any) -> list[str]:
    """Return one validated string for each region, however YAML or a table grouped the words into lists."""
    text = re.sub(r"([\s;:|\[\]()]|,(?!\d)|(?<!\d),)+", " ", _words(value).lower()).strip()
    found = re.split(rf" (?=(?:{'|'.join(_FORMS)})\b)", text) if text else []
    for region in found:
        parse_region(region)
    return found
