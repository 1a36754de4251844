"""When a file was taken and of which place on the sky, by the keywords that most observatories share."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from rexpaco.formats.dates import iso_to_mjd

_DATES = ("MJD-AVG", "EXPMID", "MJD-OBS", "MJD", "EXPSTART")
_TIMES = ("TIME-OBS", "UTC", "UTSTART", "UT")
_FRAMES = ("RADESYS", "RADECSYS")
KEYWORDS = (*_DATES, *_TIMES, *_FRAMES, "DATE-OBS", "RA", "DEC", "EQUINOX")
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)[: ]+(\d+)[: ]+(\d+\.?\d*)")


def _number(value: Any, sexagesimal_unit: float = 1) -> float | None:
    if parts := _SEXAGESIMAL.fullmatch(str(value).strip()):
        size = sum(float(part) / 60**k for k, part in enumerate(parts.groups()[1:]))
        return sexagesimal_unit * (-size if parts[1] == "-" else size)
    with suppress(ValueError):
        return float(str(value))
    return None


def header_epoch(header: Mapping[str, Any]) -> float | None:
    """Return the Modified Julian Date. A value that cannot be one, such as 0, is passed over."""
    day = str(header.get("DATE-OBS", "")).strip()
    stated = [_number(header.get(key)) for key in _DATES]
    stated += [
        iso_to_mjd(f"{day}T{str(header[key]).strip()}") for key in _TIMES if ":" in str(header.get(key))
    ]
    return next((mjd for mjd in (*stated, iso_to_mjd(day)) if mjd and 15000 < mjd < 100000), None)


def header_coordinates(header: Mapping[str, Any]) -> tuple[float, float] | None:
    """RA and DEC in degrees. A sexagesimal RA is in hours. FK5 at J2000 is ICRS to 0.03 arcsec."""
    frames = {str(header[key]).strip().upper() for key in _FRAMES if key in header}
    equinox = _number(str(header.get("EQUINOX", 2000)).lstrip("J"))
    if frames - {"ICRS", "FK5"} or (equinox != 2000 and frames != {"ICRS"}):
        return None
    ra, dec = _number(header.get("RA"), 15), _number(header.get("DEC"))
    if ra is None or dec is None or ra == dec == 0:
        return None
    return (ra, dec) if 0 <= ra < 360 and abs(dec) <= 90 else None
