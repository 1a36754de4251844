"""The typical image of an exposure of several integrations."""

import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.formats.binary.containers import FRAME, open_array
from rexpaco.instruments.quality_flags import without_flagged
from rexpaco.remarks import Remarks


def median_image(files: tuple[Path, ...], dq_bits: int | None, most: int = 200) -> Array:
    """The mean over the files of each one's median integration, of at `most` so many."""
    images = []
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # pixels that are never good
        for path in files:
            with open_array(path, FRAME, "SCI") as stored, ExitStack() as stack:
                image = without_flagged(stored, dq_bits, stack, Remarks())
                frames = list(np.ndindex(image.shape[:-2]))
                frames = frames[:: -(-len(frames) // most)]
                images.append(
                    np.nanmedian([image.read(index).astype(np.float32) for index in frames], axis=0)
                )
        return np.nanmean(images, axis=0)
