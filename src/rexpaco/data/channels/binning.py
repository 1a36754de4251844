"""Averaging channels that are neighbours in wavelength."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.channels.wavelengths import bin_numbers, is_broadband
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.remarks import Remarks


def _measured(cube: Array) -> Array:
    """Set dead pixels to NaN, since the mean with a live channel would hide them."""
    if len(cube) < MIN_FRAMES:
        return cube
    return np.where(np.fmax.reduce(cube) > np.fmin.reduce(cube), cube, np.float32(np.nan))


def _mean(channels: Sequence[RawChannel]) -> RawChannel:
    """Average the channels. A sample that one lacks is lost, since the others' mean has another flux."""
    if len(channels) == 1:
        return channels[0]
    with np.errstate(invalid="ignore"):
        cube = np.mean([_measured(channel.cube) for channel in channels], axis=0)
    x, y = np.mean([channel.center for channel in channels], axis=0)
    fluxes = [max(float(channel.psf.mean.sum()), float(channel.psf.mean.max())) for channel in channels]
    masks = [channel.hidden for channel in channels if channel.hidden is not None]
    return replace(
        channels[0],
        cube=cube,
        valid=np.isfinite(cube),
        psf=Psf.average([channel.psf for channel in channels]),
        center=(float(x), float(y)),
        transmission=np.average([channel.transmission for channel in channels], axis=0, weights=fluxes),
        hidden=np.logical_or.reduce(masks) if masks else None,
        wavelength=float(np.mean([channel.wavelength for channel in channels])),
        members=tuple(channel.members[0] for channel in channels),
    )


def _smear(channels: Sequence[RawChannel]) -> float:
    """Return how far, in FWHM, a speckle at the field's edge moves within the bin."""
    wavelengths, first = [channel.wavelength for channel in channels], channels[0]
    return float(np.ptp(wavelengths) / np.mean(wavelengths) * min(first.cube.shape[1:]) / 2 / first.fwhm)


def binned(
    channels: Sequence[RawChannel], wavelengths: dict[int, float], size: int, remarks: Remarks
) -> list[RawChannel]:
    """Average up to `size` neighbours. Bins are laid over all `wavelengths`, so a bad channel shifts none."""
    numbers = bin_numbers(wavelengths, size)
    bins: dict[int, list[RawChannel]] = {}
    for channel in channels:
        bins.setdefault(numbers[channel.members[0]], []).append(channel)
    cause = "they have one wavelength, and so measure one sky" if is_broadband(wavelengths) else "channel_bin"
    remarks.notes.append(f"{len(channels)} channels were averaged into {len(bins)} ({cause}).")
    if (smear := max(map(_smear, bins.values()))) > 1:
        remarks.warnings.append(
            f"Binning the channels smears the speckles at the field's edge by up to {smear:.1f} FWHM: "
            "lower channel_bin, or crop."
        )
    return [_mean(members) for members in bins.values()]
