"""A cube of several channels, given as arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.quantities import plain
from rexpaco.data.channels.joining import SHARED_PSF, join_channels
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.channels.wavelengths import MICRONS, check_wavelengths, guessed_unit
from rexpaco.data.observation import Observation, array_library, raw_observation
from rexpaco.data.references.library import Library
from rexpaco.errors import InputError, PsfError
from rexpaco.remarks import Remarks


def _shape(value: Any) -> tuple[int, ...]:
    """Without a copy. The entries of a list may differ; the first stands for all."""
    if isinstance(value, list | tuple):
        return (len(value), *_shape(value[0])) if value else (0,)
    return tuple(np.shape(value))


def _microns(wavelengths: Any, count: int) -> dict[int, float]:
    """By channel."""
    values = plain(wavelengths, "the wavelengths", "um").ravel().tolist()
    if len(values) != count:
        raise InputError(f"there are {len(values)} wavelengths for {count} channel(s), the cube's first axis")
    if not hasattr(wavelengths, "unit"):
        values = [value * MICRONS[guessed_unit(value)] for value in values]
    check_wavelengths(found := dict(enumerate(values)))
    return found


def _each(value: Any, what: str, count: int) -> list[Any]:
    """An image serves every channel; anything more has them on its first axis."""
    shape = _shape(value)
    if len(shape) < 3:
        return [value] * count
    if shape[0] != count:
        raise InputError(f"{what} has the shape {shape}, whose first axis is not the cube's {count} channels")
    return [value[k] for k in range(count)]


def _references(reference: Any, count: int) -> list[list[Any]]:
    """For each channel, each star's frames."""
    stars = reference if isinstance(reference, list | tuple) else [reference]
    for shape in map(_shape, stars):
        if len(shape) not in (3, 4) or shape[0] != count:
            raise InputError(
                f"a reference needs the same {count} channels as the cube, as (channel, frame, y, x) or "
                f"(channel, y, x), not the shape {shape}"
            )
    return [[star[k] for star in stars] for k in range(count)]


def from_channel_arrays(
    cube: Any,
    angles: Array | None,
    psf: Any,
    wavelengths: Any,
    center: tuple[float, float] | None,
    transmission: Any,
    pixel_scale: float | None,
    reference: Any,
    reference_frames: int,
) -> Observation:
    """See `Observation.from_arrays`."""
    shape = _shape(cube)
    if len(shape) != 4:
        raise InputError(f"with wavelengths, the cube must be (channel, frame, y, x), not of shape {shape}")
    count, alone = shape[0], reference is None
    found = _microns(wavelengths, count)
    if len({_shape(cube[k]) for k in found}) > 1:
        raise InputError("the channels of the cube differ in shape")
    psfs, maps = _each(psf, "the PSF", count), _each(transmission, "the transmission", count)
    stars = [] if alone else _references(reference, count)
    remarks = Remarks(warnings=[SHARED_PSF] * (len(_shape(psf)) < 3 and count > 1))
    channels, failures = [], dict[int, InputError]()
    for k, wavelength in found.items():
        own = Remarks()
        try:
            raw = raw_observation(cube[k], angles, psfs[k], center, maps[k], pixel_scale, alone, own)
        except PsfError as error:
            failures[k] = error
            continue
        channels.append(RawChannel(replace(raw, wavelength=wavelength, channel=k), None, own, (k,)))
    if not channels:
        raise failures[0]

    def choose(channel: RawChannel) -> Library | None:
        frames = stars[channel.members[0]]
        return array_library(channel.observation, frames, reference_frames, channel.remarks)

    joined = join_channels(channels, failures, found, remarks, None if alone else choose)
    return joined if count > 1 else replace(joined, channels=())
