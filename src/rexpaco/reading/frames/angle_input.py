"""A target's angles θ, from a list or from its files' headers."""

import math
import re

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import ANGLES
from rexpaco.formats.labels import caption_units, stated_units, words
from rexpaco.formats.lists import read_list
from rexpaco.formats.text.columns import Column
from rexpaco.instruments import instrument_of
from rexpaco.instruments.headers import FrameFile
from rexpaco.instruments.instrument import PARALLACTIC
from rexpaco.reading.frames.axes import roll_table
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

_DEGREES = {
    "deg": 1,
    "rad": 180 / math.pi,
    "mrad": 0.18 / math.pi,
    "hourangle": 15,
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}


def stored_angles(data: DataSettings, files: list[FrameFile], remarks: Remarks) -> Column | None:
    """Read the list of angles, or each file's keyword. A missing angle is an error only once it is used."""
    if data.angles is not None:
        lengths = {len(files), *map(sum, zip(*(file.shape[:-2] for file in files), strict=False))}
        lengths = {n for n in lengths if n >= MIN_FRAMES or n == len(files) or not data.needs_rotation}
        by_roll = roll_table(data, data.angles, files)
        return by_roll or read_list(data.angles, ANGLES, data.angles_key, remarks, lengths)
    instrument = instrument_of(data)
    if data.angle_keyword is None and not instrument.states_angles:
        if not data.needs_rotation:
            return None
        raise InputError(
            f"{data.cube}: has no angles; set angles, or angle_keyword for a glob of files. "
            "Without rotation, set reference"
        )
    values, faults = np.full(len(files), np.nan), {}
    for i, file in enumerate(files):
        try:
            values[i] = file.number(data.angle_keyword) if data.angle_keyword else instrument.angle(file)
        except InputError as error:
            faults[i] = file.fault or str(error)
    return Column(values, data.cube, faults=faults)


def _degrees_in_unit(data: DataSettings, stored: Column, remarks: Remarks) -> float:
    stated = stated_units(stored.title, _DEGREES) or caption_units(stored.caption, {"deg": 0, "rad": 0})
    if data.angle_unit is not None:
        if stated and data.angle_unit not in stated:
            remarks.warnings.append(
                f"The angles were read in {data.angle_unit}; their file says {stated[0]}."
            )
        return _DEGREES[data.angle_unit]
    if len(stated) > 1:
        raise InputError(f"{stored.path}: names both {' and '.join(stated)}; set angle_unit")
    if stated and stated != ["deg"]:
        remarks.notes.append(f"The angles were read in {stated[0]}, as their file says.")
    return _DEGREES[stated[0]] if stated else 1


def _convention_warnings(data: DataSettings, stored: Column) -> list[str]:
    name, warnings = data.angles.name if data.angles else "", []
    if "rotnth" in name and data.angle_sign is None:
        warnings.append(f"{name} is in the SPHERE Data Centre's sign; it needs angle_sign: -1.")
    instrument = instrument_of(data)
    if data.angle_offset is not None or (instrument.states_angles and not data.angle_keyword):
        return warnings
    if name.startswith("science_parang"):
        return [*warnings, f"{name} lacks the pupil offset; vlt-sphere's θ is science_derot.fits."]
    if data.angles is None:
        cause = f"the keyword {data.angle_keyword} may lack the instrument's offset"
    elif instrument.angle_caveat or re.search(r"par_?ang|parallactic|^q(_|$)", words(stored.title)):
        cause = instrument.angle_caveat or PARALLACTIC
    else:
        return warnings
    return [
        *warnings,
        f"North is unknown, so the image and its position angles may be turned: {cause}. "
        "Set angle_offset, to 0 if there is none.",
    ]


def to_theta(data: DataSettings, stored: Column, remarks: Remarks) -> Array:
    """θ = sign × stored + offset, in degrees."""
    degrees = stored.values * _degrees_in_unit(data, stored, remarks)
    remarks.warnings.extend(_convention_warnings(data, stored))
    return (data.angle_sign or 1) * degrees + (data.angle_offset or 0.0)
