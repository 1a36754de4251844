"""Finding the channels that are too blank, noisy or absorbed to help a joint reconstruction."""

from collections.abc import Sequence

import numpy as np

from rexpaco._numerics.arrays import Array, radii, robust_sigma
from rexpaco.data.channels.raw import RawChannel

_MOST_BLANK = 0.25  # of the frames; up to it, the frames are given up in place of the channel
_FAINT_PSF = 20  # peak over noise, below which a PSF may be too faint to use
_ABSORBED = 0.3  # of the neighbours' flux, below which a channel lies in an absorption band
_NEIGHBOURS = 0.12  # in log wavelength: enough to reach across the water bands at 1.4 and 1.9 µm
_HALO = 15  # FWHM within which the star dominates the background


def blank_channels(channels: Sequence[RawChannel]) -> list[RawChannel]:
    """Return the channels that lack many of the frames that the others have."""
    filled = np.array([~channel.blank for channel in channels if not channel.blank.all()])
    if not len(filled):
        return []
    usual = filled.mean(axis=0) >= 0.5
    lacking = [channel for channel in channels if channel.blank[usual].sum() > _MOST_BLANK * usual.sum()]
    return lacking if len(lacking) < len(channels) else [c for c in channels if c.blank.all()]


def _peak_over_noise(psf: Array) -> float:
    noise = robust_sigma(np.diff(psf[psf != 0], 2)) / np.sqrt(6)
    return float(psf.max() / max(noise, 1e-9 * psf.max()))


def faint_channels(channels: Sequence[RawChannel]) -> list[RawChannel]:
    """Return the channels whose PSF is noisy, and much more so than the others'."""
    ratios = np.array([_peak_over_noise(channel.psf.mean) for channel in channels])
    least = min(_FAINT_PSF, float(np.median(ratios)) / 2)
    return [channel for channel, ratio in zip(channels, ratios, strict=True) if ratio < least]


def _psf_flux(channel: RawChannel, reach: float) -> float:
    psf = channel.psf.mean
    return float(psf[radii(psf.shape) <= reach].sum())


def _halo_flux(channel: RawChannel, reach: float) -> float:
    image = channel.mean_frame(~channel.blank)
    values = image[np.isfinite(image) & (radii(image.shape, channel.center) <= reach)]
    # A spread, so that neither a background nor its subtraction counts.
    return float(np.subtract(*np.percentile(values, (90, 10)))) if values.size else 0.0


def _dips(wavelengths: Array, fluxes: Array) -> Array:
    """True where the flux is far below that on both sides, or below that of most neighbours."""
    found = np.zeros(len(fluxes), bool)
    for k, steps in enumerate(np.log(wavelengths / wavelengths[:, None])):
        near = abs(steps) <= _NEIGHBOURS
        bluer, redder = fluxes[near & (steps < 0)], fluxes[near & (steps > 0)]
        level = min(bluer.max(initial=0), redder.max(initial=0))
        if len(bluer) + len(redder) > 2:
            level = max(level, np.median([*bluer, *redder]))
        found[k] = fluxes[k] < _ABSORBED * level
    return found


def absorbed_channels(channels: Sequence[RawChannel]) -> list[RawChannel]:
    """Return the channels in a telluric band or past the filter's edge, by the PSF's flux or the halo's."""
    wavelengths = np.array([channel.wavelength for channel in channels])
    fwhm = float(np.median([channel.fwhm for channel in channels]))
    in_psf = _dips(wavelengths, np.array([_psf_flux(channel, 2 * fwhm) for channel in channels]))
    in_frames = _dips(wavelengths, np.array([_halo_flux(channel, _HALO * fwhm) for channel in channels]))
    return [channel for channel, dips in zip(channels, in_psf | in_frames, strict=True) if dips]
