"""The images and table columns of a FITS file.

Headers are walked here, not by `fits.open`, which would inflate a whole gzipped cube to reach
its first header's end and again for each frame, and believes whatever size a header claims.
"""

import gzip
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from astropy.io import fits

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MAX_CALIBRATION_VALUES, MAX_HDUS, MAX_HEADER_BLOCKS
from rexpaco.errors import InputError
from rexpaco.formats.binary.stored import Reader, Stored, raw_reader, require_bytes

_BLOCK = 2880  # bytes
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_MOST_INFLATION = 1032  # the highest ratio of compression that gzip can reach


def _read_header(stream: IO[bytes], path: Path) -> dict[str, Any] | None:
    blocks: list[bytes] = []
    while len(blocks) < MAX_HEADER_BLOCKS:
        block = stream.read(_BLOCK)
        if not blocks and not block.startswith((b"SIMPLE", b"XTENSION")):
            return None
        if len(block) < _BLOCK:
            break
        blocks.append(block)
        if any(block[i : i + 8] == b"END     " for i in range(0, _BLOCK, 80)):
            return _keywords(b"".join(blocks).decode("ascii", "replace"))
    raise InputError(f"{path}: is truncated or damaged: a FITS header has no END")


def _keywords(text: str) -> dict[str, Any]:
    """Parse a header as astropy does: of two cards with one keyword, the first counts."""
    keywords = {}
    with warnings.catch_warnings(action="ignore"):
        header = fits.Header.fromstring(text)
        for keyword in set(header) - {"", "COMMENT", "HISTORY"}:
            try:
                if (value := header[keyword]) is not None:
                    keywords[keyword.upper()] = value
            except fits.VerifyError:
                continue  # archives are full of malformed cards that nothing needs
    return keywords


def _shape(header: dict[str, Any], path: Path, prefix: str = "") -> tuple[int, ...]:
    count = header.get(f"{prefix}NAXIS")
    axes = range(count, 0, -1) if isinstance(count, int) and 0 <= count < 10 else None
    shape = [header.get(f"{prefix}NAXIS{axis}") for axis in axes or ()]
    has_shape = axes is not None and all(isinstance(n, int) and n >= 0 for n in shape)
    if not has_shape or header.get("BITPIX") not in _TYPES:
        raise InputError(f"{path}: its FITS header has no valid BITPIX and NAXIS")
    return cast(tuple[int, ...], tuple(shape))


def _scaled(read: Reader, header: dict[str, Any], index: tuple[Any, ...]) -> Array:
    raw = read(index)
    values = raw * np.float64(header.get("BSCALE", 1)) + header.get("BZERO", 0)
    blank = header.get("BLANK", header.get("ZBLANK"))
    if raw.dtype.kind in "iu" and blank is not None:
        values[raw == blank] = np.nan
    return values


def _tile_reader(path: Path, number: int, header: dict[str, Any], stack: ExitStack) -> Reader:
    opened: list[Any] = []

    def read(index: tuple[Any, ...]) -> Array:
        if math.prod(header.get(f"ZTILE{axis}", 1) for axis in range(1, 5)) > 4 * MAX_CALIBRATION_VALUES:
            raise InputError(f"{path}: its compressed tiles are too large to read one at a time")
        try:
            if not opened:
                # Scaled here, since astropy takes an unsigned image's BLANK pixels for data.
                opened.append(stack.enter_context(fits.open(path, do_not_scale_image_data=True))[number])
            return np.asarray(opened[0].section[index or ...])
        except Exception as error:  # the decompressors have their own exception types
            raise InputError(f"{path}: its compressed image is damaged: {error}") from error

    return read


def _columns(path: Path, number: int, header: dict[str, Any]) -> Iterator[Stored]:
    if header["NAXIS1"] * header["NAXIS2"] + header.get("PCOUNT", 0) > MAX_CALIBRATION_VALUES:
        return
    with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as hdus:
        table = hdus[number]
        columns = [(column, np.array(table.data[column.name])) for column in table.columns]
    for column, values in columns:
        if values.dtype.kind in "fiu":
            if isinstance(column.null, int):
                null = column.null * (column.bscale or 1) + (column.bzero or 0)
                values = np.where(values == null, np.nan, values)
            keywords = {"BUNIT": column.unit or "", "EXTNAME": str(header.get("EXTNAME", number))}
            yield Stored(path, column.name, values.shape, values.__getitem__, keywords, is_column=True)


def fits_arrays(path: Path, stack: ExitStack) -> Iterator[Stored]:
    """Yield each image and numeric column. An image's header includes the primary HDU's keywords."""
    stream: IO[bytes] = stack.enter_context(path.open("rb"))
    room = path.stat().st_size
    if zipped := stream.read(2) == b"\x1f\x8b":
        stream.seek(0)
        stream = cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
        room *= _MOST_INFLATION
    primary: dict[str, Any] = {}
    position = 0
    for number in range(MAX_HDUS):
        stream.seek(position)
        header = _read_header(stream, path)
        if header is None:
            if number == 0:
                raise InputError(f"{path}: is not a FITS file")
            return
        primary = primary or header
        start, shape = stream.tell(), _shape(header, path)
        size = (math.prod(shape) + header.get("PCOUNT", 0)) * abs(header["BITPIX"]) // 8 if shape else 0
        require_bytes(path, start + size, room)
        position = start + -(-size // _BLOCK) * _BLOCK
        if not zipped and room - position >= _BLOCK:
            stream.seek(position)
            following = stream.read(_BLOCK)
            if following.strip(b"\0 ") and not following.startswith(b"XTENSION"):
                raise InputError(
                    f"{path}: its header is wrong: the file holds more data than the shape {shape}"
                )
        name = str(header.get("EXTNAME", number))
        keywords = primary | header | {"HDU": number}
        if header.get("ZIMAGE"):
            read = _tile_reader(path, number, header, stack)
            yield Stored(path, name, _shape(header, path, "Z"), partial(_scaled, read, header), keywords)
        elif "TABLE" in header.get("XTENSION", ""):
            yield from _columns(path, number, header)
        elif size:
            read = raw_reader(stream, start, np.dtype(_TYPES[header["BITPIX"]]), shape)
            yield Stored(path, name, shape, partial(_scaled, read, header), keywords)
