"""Peaks that are no wider than the PSF."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import Array, radii


def compact_peaks(values: Array, fwhm: float, fall: float) -> Array:
    """Mark the maxima that have fallen to the share `fall`, in every direction, one FWHM away."""
    circle = abs(radii((2 * int(fwhm) + 3,) * 2) - fwhm) < 0.5
    highest = values == ndimage.maximum_filter(values, round(fwhm) | 1)
    return np.asarray(highest & (ndimage.maximum_filter(values, footprint=circle) < fall * values))


def sharp_peaks(image: Array, fwhm: float) -> Array:
    """Mark the compact peaks of a deconvolved image, in which a point is a few pixels wide."""
    return compact_peaks(ndimage.gaussian_filter(image, fwhm / 4), fwhm, 0.35)
