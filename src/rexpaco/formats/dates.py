"""Modified Julian Dates, to and from ISO 8601 in UTC."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def iso_to_mjd(text: str) -> float | None:
    """Convert a date, with or without its time. Return None if the text is no date."""
    with suppress(ValueError):
        moment = datetime.fromisoformat(text.strip())
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
    return None


def mjd_to_iso(mjd: float) -> str:
    return (_MJD_ZERO + timedelta(days=mjd)).replace(tzinfo=None).isoformat(timespec="milliseconds")
