"""Steps of the star by whole pixels, such as a dither, which are too large for a linear fit."""

import numpy as np
from scipy import fft, ndimage

from rexpaco.arrays import Array
from rexpaco.noise.matching import masked_blur
from rexpaco.observation import Observation

_LEAST_JUMP = 0.35  # FWHM; the linear fit finds smaller ones
_ALIKE = 0.3  # least correlation of a frame with those before, or it is too poor to follow
_MEMORY = 0.8  # weight of the earlier frames in the pattern to which the next is compared


def _speckles(frame: Array, valid: Array, fwhm: float) -> Array:
    """The fine structure over its local RMS, so that no bright source counts for more than its area."""
    detail = (masked_blur(frame, valid, fwhm / 4) - masked_blur(frame, valid, fwhm)) * valid
    level = np.sqrt(ndimage.gaussian_filter(detail**2, fwhm))
    return np.asarray(detail / (level + np.median(level) + 1e-30))


def find_jumps(observation: Observation) -> Array:
    """(T, 2): x and y of the star in each frame, from its mean place, to about a pixel. Zeros if it stays.

    Each frame is compared with those just before it, since the sky has hardly turned in between.
    """
    shape, fwhm = observation.mask.shape, observation.fwhm
    lags = [np.rint(fft.fftfreq(side) * side).astype(int) for side in shape]
    near = np.outer(*(abs(lag) <= len(lag) // 4 for lag in lags))
    y, x = np.indices(shape) - np.array(observation.center)[::-1, None, None]
    halves = np.array([x > 0, x <= 0, y > 0, y <= 0]) & observation.mask
    halves = halves[halves.mean(axis=(1, 2)) > 0.1 * observation.mask.mean()]
    shifts, pattern, place = np.zeros((len(observation.cube), 2)), np.zeros(shape), np.zeros(2, int)
    for t, (frame, valid) in enumerate(zip(observation.cube, observation.valid, strict=True)):
        own = np.roll(_speckles(frame, valid, fwhm), -place, (0, 1))
        norms = np.linalg.norm(own * halves, axis=(1, 2)) * np.linalg.norm(pattern * halves, axis=(1, 2))
        overlaps = fft.irfft2(fft.rfft2(own) * fft.rfft2(pattern * halves).conj(), shape)
        overlaps /= norms[:, None, None] + 1e-30
        # A turning sky moves opposite halves in opposite ways, so a step must improve every half.
        better = (overlaps > overlaps[:, :1, :1]).all(axis=0) & near
        alike = overlaps.mean(axis=0) * better
        if alike.max() > _ALIKE:
            row, column = np.unravel_index(alike.argmax(), shape)
            step = np.array([lags[0][row], lags[1][column]])
            place, own = place + step, np.roll(own, -step, (0, 1))
        shifts[t], pattern = place[::-1], _MEMORY * pattern + own
    return np.asarray((shifts - shifts.mean(axis=0)) * (np.ptp(shifts, axis=0).max() > _LEAST_JUMP * fwhm))
