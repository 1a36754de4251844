"""From a user's files to an `Observation`."""

import math
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from rexpaco._numerics.size_limits import machine_memory_mb
from rexpaco.data.channels.preparation import Prepared, prepare_channel
from rexpaco.data.observation import Observation, observation_of
from rexpaco.errors import InputError, blaming
from rexpaco.formats.binary.containers import files_behind
from rexpaco.reading.calibrations.field_input import calibration_files
from rexpaco.reading.calibrations.psf_input import read_psf
from rexpaco.reading.calibrations.wavelength_input import read_wavelength
from rexpaco.reading.channel_input import calibrated
from rexpaco.reading.frames.frame_pixels import Frames
from rexpaco.reading.frames.layout import Layout, find_layout
from rexpaco.reading.joint_input import read_channels
from rexpaco.reading.presets import apply_preset
from rexpaco.reading.reference_files import Part, find_references, wavelength_warnings
from rexpaco.reading.reference_input import with_library
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings, validated

_BYTES_PER_SAMPLE = 12  # the cube, its mask, and a copy of each while they are written


def wanted_channels(data: DataSettings, layout: Layout) -> list[int]:
    if data.channel == "all":
        channels = sorted(set(data.keep_channels)) or list(range(layout.channels))
    else:
        channels = [data.channel]
    if channels[-1] >= layout.channels:
        raise InputError(
            f"{data.cube}: has no channel {channels[-1]}; they run from 0 to {layout.channels - 1}"
        )
    if data.channel_bin > 1 and len(channels) > 1 and not data.joint_channels:
        raise InputError(f"{data.cube}: channel_bin needs joint_channels")
    return channels


def input_files(data: DataSettings, layout: Layout, references: Sequence[Part] = ()) -> list[Path]:
    others = (data.angles, *calibration_files(data, layout), data.wavelengths)
    named = [*layout.files, *filter(None, others), *chain(*layout.backgrounds.values())]
    for part in references:
        named += [*part.layout.files, *filter(None, (part.data.angles, part.data.wavelengths))]
        named += chain(*part.layout.backgrounds.values())
    return list(dict.fromkeys(file for path in dict.fromkeys(named) for file in files_behind(path)))


def shape_with_references(
    data: DataSettings, layout: Layout, references: Sequence[Part], channels: int = 1
) -> tuple[int, int, int]:
    """Return the largest (frames, y, x) to be kept, counting science and references in all `channels`."""
    kept = min(sum(len(part.groups) for part in references), data.reference_frames)
    return channels * (layout.shape[0] + kept), *layout.shape[1:]


def _read_channel(
    data: DataSettings, layout: Layout, channel: int, references: list[Part], remarks: Remarks
) -> Prepared:
    wavelength = read_wavelength(data, layout, channel)
    remarks.warnings.extend(wavelength_warnings(references, channel, wavelength))
    psf = read_psf(data, layout, channel, remarks)
    frames = Frames(data, layout, [channel], remarks)
    raw = calibrated(data, layout, channel, wavelength, psf, frames.cube(), remarks)
    raw = with_library(raw, frames, references)
    with blaming(data.cube):
        return prepare_channel(raw, bool(references))


def read_observation(data: DataSettings, even_one: bool = False) -> tuple[Observation, dict[str, Any]]:
    """Read a target's observation, and return it with a record of how it was cut from the files.

    With `joint_channels` it has `channels` if there are several, or if `even_one` is set.
    """
    data = apply_preset(data)
    layout = find_layout(data)
    channels = wanted_channels(data, layout)
    if len(channels) > 1 and not data.joint_channels:
        raise InputError(
            f"{data.cube}: has {layout.channels} channels; choose one with channel, or set joint_channels"
        )
    remarks = Remarks(list(layout.notes), list(layout.warnings))
    references = find_references(data, layout, remarks)
    shape = shape_with_references(data, layout, references, len(channels))
    needed, present = math.prod(shape) * _BYTES_PER_SAMPLE // 10**6, machine_memory_mb()
    if needed > present:
        raise InputError(
            f"{data.cube}: reading {shape} needs {needed} MB and only {present} may be used; use crop or bin"
        )
    if data.joint_channels and (len(channels) > 1 or even_one):
        observation = observation_of(read_channels(data, layout, channels, references, remarks))
    else:
        observation = observation_of(_read_channel(data, layout, channels[0], references, remarks))
    return observation, {
        "stored_center": layout.of_channel(observation.channel or 0).center,
        "crop_origin": (layout.columns.start, layout.rows.start),
        "stored_frames": len(layout.angles),
        "channel": observation.channel,
        "wavelength_um": observation.wavelength,
        "mirrored": bool(data.mirror),
        **layout.pointing,
        "files": [str(path) for path in input_files(data, layout, references)],
    }


def load_observation(**settings: Any) -> Observation:
    """Read an observation from files, or raise an `InputError` that names the file and the cause.

    Parameters
    ----------
    **settings
        The configuration's data keys, which docs/configuration.md lists. The usual ones are the files `cube`,
        `angles` and `psf` (or a `preset` and its `folder`), `pixel_scale` in mas, `center` and `crop` in
        pixels, the files of `reference` for RDI, and `channel`, or `joint_channels` for SDI.

    Returns
    -------
    Observation
        One channel, or with `joint_channels` all that can be used.

    Examples
    --------
    >>> adi = load_observation(cube="cube.fits", angles="angles.fits", psf="psf.fits", pixel_scale=12.25)
    >>> sdi = load_observation(preset="sphere-dc", folder="HR4796/IFS", joint_channels=True)
    """
    return read_observation(validated(DataSettings, settings, "load_observation"))[0]
