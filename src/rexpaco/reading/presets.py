"""Completing the data keys by their preset."""

from functools import cache
from typing import Any, TypeVar

from pydantic import TypeAdapter

from rexpaco.errors import InputError
from rexpaco.instruments import PRESETS, instrument_of
from rexpaco.settings import DataSettings

Data = TypeVar("Data", bound=DataSettings)


@cache
def _checker(key: str) -> TypeAdapter[Any]:
    kind: Any = DataSettings.model_fields[key].annotation
    return TypeAdapter(kind)


def apply_preset(data: Data) -> Data:
    """Fill in the data keys that the preset knows and the user has not set."""
    instrument = instrument_of(data)
    if (data.star or data.filter) and not instrument.sorts_exposures:
        sorting = " or ".join(name for name, other in PRESETS.items() if other.sorts_exposures)
        raise InputError(
            f"{data.folder or data.cube}: star and filter choose among the files of preset {sorting}"
        )
    if data.preset is None and data.folder is not None:
        raise InputError(f"{data.folder}: a folder needs a preset, one of {', '.join(PRESETS)}")
    found = instrument.defaults(data)
    for key, value in found.items():
        # The copy below checks nothing, and a misspelt choice would pass for the default.
        if isinstance(value, str):
            _checker(key).validate_python(value)
    return data.model_copy(update={key: value for key, value in found.items() if getattr(data, key) is None})
