"""A night's weather, and the observation with it taken into account.

Frame t, once it is moved back by its shift s_t, is

    r_t = c_t (speckles_t + g_t B_t A_t x).

c_t is the gain on everything (clouds, the exposure time), g_t the gain on the sky alone (the Strehl ratio),
and B_t widens or narrows the PSF. The shift and c_t are taken out of the frames, so that the speckles share
one mean. g_t and B_t go into the PSF of each frame, where every model of the sky finds them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.parallel import parallel_map
from rexpaco.data.observation import Observation
from rexpaco.data.references.placement import Placement
from rexpaco.optics.operators.sky_frame import round_transmission

LEAST_GAIN = 0.03  # a frame that holds less has lost its weight anyway
_CUT_OFF = 1.3  # cycles in a FWHM, beyond which a PSF holds only noise
_MOST_SHARPENING = 2.0  # logarithm of the factor by which a frequency may be raised
_BEYOND = 0.5  # pixels by which a sample may lie outside the frame
_RIM = 0.1  # share of the frame's side, within which a pixel that one frame loses is masked in all
_LEAST_SHARE = 0.5  # of the frames; a pixel that the shifts leave in fewer is masked


@dataclass(frozen=True, eq=False)
class Weather:
    """The gains, blurs and shifts of one night's T frames. Lengths are in pixels, and pairs are x, y."""

    gain: Array  # (T,) c, of mean 1
    sky_gain: Array  # (T,) g, over the flux of the mean PSF; its mean is the night's flux scale
    widening: Array  # (T,) variance that B adds to the PSF along each axis, in pixels²; its mean is 0
    shifts: Array  # (T, 2) s: where the star is in each frame, from the centre of rotation
    offset: Array  # (2,) the centre of rotation, from the `center` that was given
    # (T,), with joint channels. The Strehl ratio varies more at short wavelengths (Maréchal's law), so ln g
    # changes by this times (λ₀ / λ)² − 1. `sky_gain` is that of the median wavelength λ₀.
    colour: Array

    @classmethod
    def steady(cls, observation: Observation) -> "Weather":
        """Return a weather that changes nothing. If each frame has a PSF, its flux is the sky gain."""
        count = len(observation.cube)
        gains, zeros = observation.geometry.sky_gains, np.zeros(count)
        return cls(np.ones(count), gains, zeros, np.zeros((count, 2)), np.zeros(2), zeros)

    def distance(self, other: "Weather", fwhm: float) -> float:
        """Estimate the relative RMS difference of the sky's light under two weathers; `fwhm` is in pixels."""
        changes = (
            np.log(self.gain * self.sky_gain / (other.gain * other.sky_gain)),
            (self.colour - other.colour) / 3,
            2 * (self.shifts - other.shifts) / fwhm,
            (self.offset - other.offset) / fwhm,
            3 * (self.widening - self.widening.mean() - other.widening + other.widening.mean()) / fwhm**2,
        )
        return float(np.sqrt(sum(np.mean(change**2) for change in changes)))

    def in_channel(self, ratio: float) -> "Weather":
        """Return the weather at `ratio` times the median channel's wavelength."""
        if not self.colour.any():
            return self
        gains = self.sky_gain * np.exp(self.colour * (ratio**-2 - 1))
        return replace(self, sky_gain=gains * self.sky_gain.mean() / gains.mean())


def _widened(psfs: Array, variances: Array, fwhm: float) -> Array:
    """PSFs (T, M, M) or (1, M, M), convolved for each frame with a Gaussian of its variance in pixels².

    A negative variance sharpens. Beyond the telescope's cut-off that would only amplify the PSF's noise.
    """
    side = psfs.shape[-1]
    grid = fft.next_fast_len(side + 8, real=True)
    squared = fft.fftfreq(grid)[:, None] ** 2 + fft.rfftfreq(grid) ** 2
    exponent = -2 * np.pi**2 * variances[:, None, None] * squared
    exponent = np.minimum(exponent, exponent * np.exp(-((squared * (fwhm / _CUT_OFF) ** 2) ** 4)))
    spectra = fft.rfft2(psfs, (grid, grid)) * np.exp(np.minimum(exponent, _MOST_SHARPENING))
    return np.asarray(fft.irfft2(spectra, (grid, grid))[:, :side, :side])


def with_its_psfs(observation: Observation, weather: Weather) -> Observation:
    """Give each frame of one channel its PSF, g_t B_t h."""
    psf, factors = observation.varying_psf, weather.sky_gain / observation.geometry.sky_gains
    images = psf.images
    if weather.widening.any():
        images = _widened(images, weather.widening, observation.fwhm)
    images = images * (factors[:, None, None] if np.ptp(factors) > 0 else factors[0])
    return observation.with_psf(psf.with_images(images))


def recentred(observation: Observation, offset: Array) -> Observation:
    """Move one channel's `center` by `offset` (2,) pixels. A round transmission moves with it."""
    if not offset.any():
        return observation
    (x, y), transmission = np.add(observation.center, offset), observation.transmission
    if profile := round_transmission(observation.geometry):
        transmission = np.interp(radii(transmission.shape, (x, y)), *profile)
    return replace(observation, center=(float(x), float(y)), transmission=transmission)


def _moved(frame: Array, shift: Array) -> Array:
    """The frame moved by −`shift`, with Lanczos's kernel. Beyond its edge lies its mirror image."""
    placement = Placement.of((shift[0], shift[1]), False, frame.shape, (0, 0))
    margin, whole = placement.margin, np.rint(shift[::-1]).astype(int)
    room = abs(whole).max()
    rows, columns = (
        slice(room + at, room + at + n + 2 * margin) for at, n in zip(whole, frame.shape, strict=True)
    )
    return placement.image(np.pad(frame, room + margin, mode="reflect")[rows, columns])


def _moved_back(frame: Array, valid: Array, shift: Array) -> Array:
    """Move a frame by −`shift`, with NaN where it was not valid or lay beyond the edge."""
    moved = np.array(_moved(np.where(valid, frame, np.nan), shift), np.float32)
    for axis, (length, by) in enumerate(zip(frame.shape, shift[::-1], strict=True)):
        source = np.arange(length) + by
        moved.swapaxes(0, axis)[(source < -_BEYOND) | (source > length - 1 + _BEYOND)] = np.nan
    return moved


def _in_every_frame(shape: tuple[int, ...], shifts: Array) -> Array:
    """Return a mask (y, x) that is false on the rim that some frame loses when it is moved back.

    Among speckles that the covariances predict well, a gap in one frame would be taken for a source.
    """
    kept = []
    for length, by in zip(shape, shifts.T[::-1], strict=True):
        low, high = np.minimum([-by.min(), by.max()], _RIM * length) - _BEYOND
        kept.append((np.arange(length) >= low) & (np.arange(length) <= length - 1 - high))
    return np.outer(*kept)


def as_observed(frames: Array, weather: Weather) -> Array:
    """Apply the weather's shifts and gains c to registered `frames` (T, y, x), as an injection needs."""
    if weather.shifts.any():
        frames = np.array([_moved(frame, -s) for frame, s in zip(frames, weather.shifts, strict=True)])
    return np.asarray(frames * weather.gain[:, None, None], np.float32)


def registered(observation: Observation, weather: Weather) -> Observation:
    """Move each frame of one channel back by its shift, and divide it by its gain c."""
    cube, valid, error = observation.cube, observation.valid, observation.error
    if weather.shifts.any():
        cube = np.empty_like(cube)

        def move(t: int) -> None:
            cube[t] = _moved_back(observation.cube[t], observation.valid[t], weather.shifts[t])

        parallel_map(move, range(len(cube)))
        valid = np.isfinite(cube)
        valid &= (valid.mean(axis=0) >= _LEAST_SHARE) & _in_every_frame(valid.shape[1:], weather.shifts)
        cube[~valid] = 0
    if np.ptp(weather.gain) > 0:
        gain = weather.gain[:, None, None].astype(np.float32)
        cube, error = cube / gain, None if error is None else error / gain
    return recentred(replace(observation, cube=cube, valid=valid, error=error), weather.offset)


def corrected(observation: Observation, weather: Weather) -> Observation:
    """Correct every channel's frames and PSFs, so that r_t = speckles_t + A_t x, as in Eq. (1)."""
    return in_each_channel(observation, weather, lambda one, own: with_its_psfs(registered(one, own), own))


def in_each_channel(
    observation: Observation, weather: Weather, change: Callable[[Observation, Weather], Observation]
) -> Observation:
    """Apply a `change` to each channel, with the weather at that channel's wavelength."""
    if not observation.channels:
        return change(observation, weather)
    channels = []
    for channel, wavelength in zip(observation.channels, observation.wavelengths, strict=True):
        own = weather.in_channel(wavelength / (observation.wavelength or 1))
        # Where each frame has a PSF, a channel keeps the way in which its flux differs from the median one's.
        given = channel.geometry.sky_gains / observation.geometry.sky_gains
        channels.append(change(channel, replace(own, sky_gain=own.sky_gain * given)))
    return observation.with_channels(channels)
