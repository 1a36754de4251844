"""Reading an image without the samples that its DQ array flags, and finding JWST's ERR beside it."""

import re
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError, reading
from rexpaco.formats.binary.containers import FRAME, list_arrays, open_array
from rexpaco.formats.binary.stored import Stored
from rexpaco.remarks import Remarks

_DO_NOT_USE = 1  # JWST's other bits only inform, and mark a tenth of good pixels
_EVERY_BIT = -1


def _is_from_webb(image: Stored) -> bool:
    return image.header.get("TELESCOP") == "JWST" or bool(re.search(r"_(cal|rate)ints\b", image.path.name))


def find_errors(image: Stored, stack: ExitStack) -> Stored | None:
    """Find the array of each sample's σ. Only JWST's is taken: elsewhere an ERR may be a variance."""
    if not _is_from_webb(image):
        return None
    with suppress(InputError), reading(image.path):
        for array in list_arrays(image.path, stack):
            if array.name.upper() == "ERR" and array.shape == image.shape:
                return array
    return None


def _find_flags(image: Stored, stack: ExitStack, remarks: Remarks) -> Stored | None:
    folder = image.name[: image.name.rfind("/") + 1]
    fitting = []
    try:
        with reading(image.path):
            # Opened again: two places in one gzipped stream would inflate it for every frame.
            for array in list_arrays(image.path, stack):
                if array.shape in (image.shape, image.shape[-2:]) and not array.is_column:
                    fitting.append(array)
    except InputError:
        remarks.warnings.append(f"The end of {image.path.name} is damaged; a DQ array there would be missed.")
    version = image.header.get("EXTVER", 1)
    for array in fitting:
        if array.name.upper() == f"{folder}DQ".upper() and array.header.get("EXTVER", 1) == version:
            return array
    for array in fitting:
        if re.fullmatch(r"mask|bpm|bad_?pix\w*|quality", array.name.removeprefix(folder), re.IGNORECASE):
            remarks.warnings.append(
                f"The array {array.name} is not used: only one named DQ marks bad pixels."
            )
    return None


def without_flagged(image: Stored, bits: int | None, stack: ExitStack, remarks: Remarks) -> Stored:
    """Return the image with NaN wherever the data-quality (DQ) array beside it has one of `bits` set.

    `bits` = 0 ignores that array. None means DO_NOT_USE for JWST, and any bit otherwise.
    """
    flags = None if bits == 0 else _find_flags(image, stack, remarks)
    if flags is None:
        return image
    chosen = bits or (_DO_NOT_USE if _is_from_webb(image) else _EVERY_BIT)
    rule = "is not 0" if chosen == _EVERY_BIT else f"shares a bit with the mask {chosen}"
    remarks.notes.append(f"Samples whose DQ {rule} count as NaN (dq_bits).")
    shared = len(image.shape) - len(flags.shape)  # leading axes along which one map serves

    def read(index: tuple[Any, ...]) -> Array:
        marks = np.nan_to_num(flags.read(index[shared:]), nan=-1).astype(np.int64)
        return np.where(marks & chosen, np.nan, image.read(index))

    return replace(image, read=read)


def median_image(files: tuple[Path, ...], dq_bits: int | None, most: int = 200) -> Array:
    """Return the mean over the files of each one's median integration, from at `most` so many of them."""
    images = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # pixels that are never good
        for path in files:
            with open_array(path, FRAME, "SCI") as stored, ExitStack() as stack:
                image = without_flagged(stored, dq_bits, stack, Remarks())
                frames = list(np.ndindex(image.shape[:-2]))
                frames = frames[:: -(-len(frames) // most)]
                integrations = [image.read(index).astype(np.float32) for index in frames]
                images.append(np.nanmedian(integrations, axis=0))
        return np.nanmean(images, axis=0)
