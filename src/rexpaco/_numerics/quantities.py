"""Plain arrays from masked arrays and Astropy quantities, which are recognised by their attributes."""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError


def unit_factor(value: Any, *units: Any) -> float | None:
    """Return the factor to the first of `units` that fits: 1 if the value has no unit, None if none fits."""
    stated = getattr(value, "unit", None)
    if stated is None or not str(stated):
        return 1.0
    return next((float(stated.to(unit)) for unit in units if stated.is_equivalent(unit)), None)


def plain(value: Any, what: str, *units: str, dtype: type = float) -> Array:
    """Copy a value to a plain array, with NaN where it is masked, in the first of `units` that fits."""
    if isinstance(value, list | tuple):
        entries = [plain(entry, what, *units, dtype=dtype) for entry in value]
        if len({entry.shape for entry in entries}) > 1:
            raise InputError(f"the entries of {what} differ in shape")
        return np.array(entries, dtype)
    try:
        array: Array = np.array(getattr(value, "unmasked", value), dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers: {error}") from None
    mask = getattr(value, "mask", None)
    if mask is not None and not callable(mask):  # pandas has a method of that name
        array[np.broadcast_to(np.asarray(mask, bool), array.shape)] = np.nan
    if units:
        factor = unit_factor(value, *units)
        if factor is None:
            raise InputError(f"{what} must be in {units[0] or 'no unit'}, not in {value.unit}")
        array *= factor
    return array
