"""A Gaussian PSF of unit flux, for data that come without a PSF. Its FWHM is in pixels."""

import numpy as np

from rexpaco._numerics.arrays import Array, radii


def gaussian_psf(fwhm: float) -> Array:
    side = 2 * int(np.ceil(2 * fwhm)) + 1
    psf = 0.5 ** ((2 * radii((side, side)) / fwhm) ** 2)
    return psf / psf.sum()
