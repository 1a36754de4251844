"""Steps of the star by whole pixels, such as a dither, which are too large for a linear fit."""

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array, dot
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.rotation import sum_derotated
from rexpaco.speckles.rdi.matching import masked_blur

_LEAST_JUMP = 0.35  # FWHM; the linear fit finds smaller ones
_ALIKE = 0.3  # least correlation of a frame with those before, or it is too poor to follow
_BEYOND_CHANCE = 5.0  # σ of the correlations at all steps; the few speckles of small frames match by chance
_SPOILT = 0.2  # share of what the detector's sum gains that the sky's may lose by chance
_MEMORY = 0.8  # weight of the earlier frames in the pattern to which the next is compared


def _speckles(frame: Array, valid: Array, fwhm: float) -> Array:
    """Band-pass a frame and divide by its local RMS, so that no bright source outweighs its area."""
    detail = (masked_blur(frame, valid, fwhm / 4) - masked_blur(frame, valid, fwhm)) * valid
    level = np.sqrt(ndimage.gaussian_filter(detail**2, fwhm))
    return np.asarray(detail / (level + np.median(level) + 1e-30))


def _coherence(observation: Observation, shifts: Array) -> Array:
    """Return how well the frames add up once they are moved back: on the detector, and on the sky."""
    frames = np.empty_like(observation.cube)
    for t, shift in enumerate(shifts):
        fine = _speckles(observation.cube[t], observation.valid[t], observation.fwhm)
        frames[t] = ndimage.shift(fine, -shift[::-1], mode="grid-constant")
    sky = sum_derotated(frames, observation.angles, observation.center, observation.sky_size)
    energies = np.array([dot(total, total) for total in (frames.sum(axis=0), sky)])
    return energies / max(dot(frames, frames), 1e-300)


def shifts_are_stellar(observation: Observation, shifts: Array) -> bool:
    """Whether `shifts` (T, 2) are the star's, and not those of a bright, lopsided sky as it turns.

    Either kind makes the frames add up better on the detector, but the second spoils their sum on the sky.
    """
    on_detector, on_sky = _coherence(observation, shifts) - _coherence(observation, 0 * shifts)
    return bool(on_detector > 0 and on_sky > -_SPOILT * on_detector)


def find_jumps(observation: Observation) -> Array:
    """Return the star's offsets (T, 2) from its mean place, to about a pixel. They are zero if it stays.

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
        if alike.max() > max(_ALIKE, _BEYOND_CHANCE * overlaps.mean(axis=0).std()):
            row, column = np.unravel_index(alike.argmax(), shape)
            step = np.array([lags[0][row], lags[1][column]])
            place, own = place + step, np.roll(own, -step, (0, 1))
        shifts[t], pattern = place[::-1], _MEMORY * pattern + own
    shifts -= shifts.mean(axis=0)
    jumps = np.ptp(shifts, axis=0).max() > _LEAST_JUMP * fwhm and shifts_are_stellar(observation, shifts)
    return np.asarray(shifts * jumps)
