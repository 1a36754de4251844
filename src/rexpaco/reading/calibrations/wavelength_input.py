"""The channels' wavelengths, from a list or from the instrument's headers."""

import math
from collections.abc import Sequence

from rexpaco.data.channels.wavelengths import MICRONS, check_wavelengths, guessed_unit
from rexpaco.errors import InputError, blaming
from rexpaco.formats.binary.containers import WAVELENGTHS
from rexpaco.formats.labels import stated_units
from rexpaco.formats.lists import read_list
from rexpaco.instruments import instrument_of
from rexpaco.instruments.headers import FrameFile
from rexpaco.reading.frames.layout import Layout
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_SAME_SETUP = 0.02  # relative difference in wavelength, beyond which two files are of two bands


def _in_header(data: DataSettings, file: FrameFile, channels: Sequence[int]) -> list[float] | None:
    instrument = instrument_of(data)
    stated = all(key in file.header for key in instrument.wavelength_keywords)
    return instrument.wavelengths(file, channels) if stated else None


def _from_headers(data: DataSettings, layout: Layout, channels: Sequence[int]) -> list[float] | None:
    first, *others = (layout.described[i] for i in layout.used_files)
    values = _in_header(data, first, channels)
    for file in others if values else ():
        own = _in_header(data, file, channels)
        if own and values and not math.isclose(own[0], values[0], rel_tol=_SAME_SETUP):
            raise InputError(
                f"{file.path}: has channel {channels[0]} at {own[0]:.4g} µm, and {first.path.name} at "
                f"{values[0]:.4g} µm; give each band its own folder"
            )
    return values


def read_wavelengths(data: DataSettings, layout: Layout, channels: Sequence[int]) -> list[float] | None:
    """Return these channels' wavelengths in µm, or None if nothing states them."""
    if data.wavelengths is None:
        return _from_headers(data, layout, channels)
    stored = read_list(data.wavelengths, WAVELENGTHS, data.wavelengths_key, Remarks(), [layout.channels])
    if len(stored.values) != layout.channels:
        raise InputError(
            f"{data.wavelengths}: has {len(stored.values)} wavelengths, but {data.cube} "
            f"has {layout.channels} channel(s)" + "".join(f"; {hint}" for hint in stored.length_hints)
        )
    units = stated_units(stored.title, MICRONS)
    values = map(float, stored.require(list(channels)))
    return [value * MICRONS[units[0] if units else guessed_unit(value)] for value in values]


def read_wavelength(data: DataSettings, layout: Layout, channel: int) -> float | None:
    values = read_wavelengths(data, layout, [channel])
    return values[0] if values else None


def joint_wavelengths(data: DataSettings, layout: Layout, channels: Sequence[int]) -> dict[int, float]:
    """Return the checked wavelengths in µm by channel, which SDI cannot do without."""
    values = read_wavelengths(data, layout, channels)
    if values is None:
        keywords = instrument_of(data).wavelength_keywords
        lacking = f"its headers lack {' and '.join(keywords)}" if keywords else "none is given"
        raise InputError(
            f"{data.cube}: joint_channels needs the wavelength of each of its {layout.channels} channel(s), "
            f"and {lacking}; set wavelengths, or turn joint_channels off"
        )
    wavelengths = dict(zip(channels, values, strict=True))
    with blaming(data.wavelengths or data.cube):
        check_wavelengths(wavelengths)
    return wavelengths
