"""The mean and spread of injections that differ only in orientation."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array


def mean_and_spread(images: list[Array], orientations: list[float]) -> tuple[Array, Array]:
    """Each image is first turned back, so that the disk stays and the speckles move."""
    aligned = [
        ndimage.rotate(np.nan_to_num(image), turn, reshape=False)
        for image, turn in zip(images, orientations, strict=True)
    ]
    return np.mean(aligned, axis=0), np.std(aligned, axis=0, ddof=int(len(aligned) > 1))
