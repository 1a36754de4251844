"""The wavelengths that a joint reconstruction can use."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError

MICRONS = {"um": 1, "nm": 1e-3, "angstrom": 1e-4, "m": 1e6}
_DISTINCT = 1e-6  # relative difference below which two wavelengths are the same
_GAP = 1.8  # times the median step in wavelength; a larger step is a gap in the band
_WIDEST_BAND = 10  # longest over shortest wavelength; no camera spans more


def guessed_unit(value: float) -> str:
    """Tell from its size whether a wavelength is in metres, µm or nm."""
    return "nm" if value > 100 else "m" if value < 1e-3 else "um"


def median_channel(wavelengths: Sequence[float] | Array) -> int:
    """Return the index of the median wavelength; of two in the middle, the longer one's."""
    return int(np.argsort(wavelengths)[len(wavelengths) // 2])


def is_broadband(wavelengths: dict[int, float]) -> bool:
    """Whether several channels share one filter, as IRDIS's two do in its broad bands."""
    return len(wavelengths) > 1 and max(wavelengths.values()) < min(wavelengths.values()) * (1 + _DISTINCT)


def check_wavelengths(wavelengths: dict[int, float]) -> None:
    """Refuse wavelengths (µm, by channel) that are not positive, repeat, or span an impossible band."""
    for channel, value in wavelengths.items():
        if not (np.isfinite(value) and value > 0):
            raise InputError(f"the wavelength of channel {channel} is {value:g}, not a positive number")
    order = sorted(wavelengths, key=wavelengths.__getitem__)
    for one, other in () if is_broadband(wavelengths) else pairwise(order):
        if wavelengths[other] < wavelengths[one] * (1 + _DISTINCT):
            raise InputError(
                f"channels {one} and {other} have the same wavelength, {wavelengths[one]:.5g} µm; "
                "each needs its own: mend wavelengths, or leave one out with keep_channels"
            )
    shortest, longest = wavelengths[order[0]], wavelengths[order[-1]]
    if longest > _WIDEST_BAND * shortest:
        raise InputError(
            f"the wavelengths run from {shortest:.4g} to {longest:.4g} µm: "
            "are they in several units, or the channels' numbers?"
        )


def bin_numbers(wavelengths: dict[int, float], size: int) -> dict[int, int]:
    """Each channel's bin of up to `size` neighbours, counted from 0. No bin bridges a gap in the band."""
    if is_broadband(wavelengths):
        return dict.fromkeys(wavelengths, 0)
    order = sorted(wavelengths, key=wavelengths.__getitem__)
    steps = np.diff([wavelengths[channel] for channel in order])
    numbers, number, filled = {order[0]: 0}, 0, 1
    for channel, step in zip(order[1:], steps, strict=True):
        if filled == size or step > _GAP * np.median(steps):
            number, filled = number + 1, 0
        numbers[channel], filled = number, filled + 1
    return numbers
