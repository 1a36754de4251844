"""The files that hold a target's frames: their order, shapes and keywords."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from rexpaco._numerics import size_limits
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import CUBE, FRAME, Role, open_array
from rexpaco.formats.finding import is_pattern
from rexpaco.instruments import instrument_of, pointing_keys
from rexpaco.instruments.headers import FrameFile, plain_keyword
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings

SCALE_KEYWORDS = ["PIXSCAL", "PIXSCALE", "PIXELSCL", "PIXAR_A2"]
# A whole header for each of 200,000 files would fill the memory.
_KEPT = (*SCALE_KEYWORDS, "BUNIT", "CTYPE3", "LAM_MIN", "NINTS", "NDIT", "ESO DET NDIT", "TARGNAME", "OBJECT")
SPOT_KEYWORD = re.compile(r"SATS(\d+)_([0-3])")  # the channel, and the spot


def _describe(path: Path, role: Role, data: DataSettings, remarks: Remarks) -> FrameFile:
    instrument = instrument_of(data)
    named = [*instrument.wavelength_keywords, data.angle_keyword or "", *(data.center_keywords or ())]
    wanted = map(plain_keyword, [*_KEPT, *pointing_keys.KEYWORDS, *named])
    with open_array(path, role, data.cube_key, remarks) as stored:
        shape, name = stored.shape, stored.name
        header = {key: stored.header[key] for key in wanted if key and key in stored.header}
        if instrument.spots:
            header |= {k: v for k, v in stored.header.items() if SPOT_KEYWORD.fullmatch(k)}
    if len(shape) < min(role.axes):
        raise InputError(f"{path}: an array of shape {shape} is no cube of frames")
    if max(shape[-2:]) > size_limits.MAX_SIDE or max(shape) > size_limits.MAX_FRAMES:
        raise InputError(
            f"{path}: the shape {shape} is above the limits of {size_limits.MAX_FRAMES} frames "
            f"and {size_limits.MAX_SIDE} pixels a side"
        )
    return FrameFile(path, shape, header, array=name, role=role)


def _describe_one(data: DataSettings, cube: Path, remarks: Remarks) -> FrameFile:
    """Describe a file's cube, or else its single frame, which is enough with references."""
    try:
        return _describe(cube, CUBE, data, remarks)
    except InputError as error:
        try:
            frame = _describe(cube, FRAME, data, remarks)
        except InputError:
            raise error from None
        if data.needs_rotation:
            raise InputError(f"{error}. A single frame is enough only with a reference") from None
        return frame


def describe_all(data: DataSettings, cube: Path, remarks: Remarks) -> list[FrameFile]:
    """Describe the files of a glob in order of time. One that cannot be read gets a `fault`."""
    files: list[FrameFile] = []
    for path in instrument_of(data).files(data, cube):
        try:
            files.append(_describe(path, FRAME, data, Remarks() if files else remarks))
        except InputError as error:
            files.append(FrameFile(path, fault=str(error)))
    return files


def scan(
    data: DataSettings, cube: Path, remarks: Remarks, files: list[FrameFile] | None = None
) -> list[FrameFile]:
    """Describe the cube, or the files of a glob (or these `files` of it), padded to one number of axes."""
    if not is_pattern(cube):
        return [_describe_one(data, cube, remarks)]
    files = files or describe_all(data, cube, remarks)
    sound = [file for file in files if not file.fault]
    if not sound:
        raise InputError(files[0].fault)
    size = Counter(file.shape[-2:] for file in sound).most_common(1)[0][0]
    usual = next(file for file in sound if file.shape[-2:] == size)
    axes = max(len(file.shape) for file in sound if file.shape[-2:] == size)
    for i, file in enumerate(files):
        if file.shape[-2:] != size:
            other = f"{file.path}: has the shape {file.shape}, but {usual.path.name} has {usual.shape}"
            file = FrameFile(file.path, usual.shape, fault=file.fault or other)
            if data.keeps(i):
                raise InputError(file.fault)
        files[i] = replace(file, shape=(1,) * (axes - len(file.shape)) + file.shape)
    return files
