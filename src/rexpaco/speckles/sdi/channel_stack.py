"""All channels as one sequence, rescaled so that they share their speckles."""

from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.data.channels.wavelengths import median_channel
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.rescaling import Rescaling
from rexpaco.optics.operators.spectral_model import Band, Padding
from rexpaco.optics.psf.varying_psf import Psf
from rexpaco.speckles.rdi.matching import Matcher
from rexpaco.speckles.sdi.chromatic import ChromaticFilter

# Over ten channels are averaged into eight bands. More cost time, and neighbours have the same speckles.
_MOST_APART, _BANDS = 10, 8
_LIKE = 1.0  # the largest leftover of a reference frame that is used


@dataclass(frozen=True, eq=False)
class ChannelStack:
    """Each band's frames in turn, by rising wavelength, and then `blank` frames of reference stars."""

    frames: Observation
    bands: list[Band]
    blank: int
    padding: Padding
    chromatic: ChromaticFilter
    source: Observation


def _mean(frames: Array, valid: Array) -> tuple[Array, Array]:
    count = valid.sum(axis=0)
    return (frames * valid).sum(axis=0) / np.maximum(count, 1), count > 0


def _matched(matcher: Matcher, frames: Array, valid: Array) -> tuple[float, float]:
    """Put `frames` on the matcher's flux scale and background; return the scale and their leftover."""
    mean, seen = _mean(frames, valid)
    scale, leftover = matcher.compare(mean, seen)
    if np.isfinite(leftover):
        frames /= scale
        frames -= matcher.background(mean / scale, seen)
    return scale, leftover


def _references(
    channel: Observation, rescaling: Rescaling, matcher: Matcher, most: int
) -> list[tuple[Array, Array]]:
    """The frames of a channel's library that are most like the star, `most` at most, with their masks."""
    if channel.reference is None:
        return []
    frames, valid = rescaling.frames(channel.reference.frames, channel.reference.valid)
    leftovers = np.array([_matched(matcher, f[None], v[None])[1] for f, v in zip(frames, valid, strict=True)])
    kept = np.sort(np.argsort(leftovers)[: min(most, (leftovers < _LIKE).sum())])
    return [(frames[kept], valid[kept])]


def stack_channels(
    observation: Observation, first: int = 0, magnification: float = 1.0, apart: bool = False
) -> ChannelStack:
    """Shrink each channel to the shortest wavelength's scale, match their fluxes, and stack them in bands.

    The night's channels are those from `first` on in the sky's cube, whose pixels are `magnification` times
    theirs. With `apart`, each channel is a band of its own.
    """
    channels, wavelengths = observation.channels, observation.wavelengths
    order = np.argsort(wavelengths)
    shortest, factors = channels[order[0]], wavelengths.min() / wavelengths
    # The channels are matched to the middle one, whose speckles are most like all the others'.
    median = median_channel(wavelengths)
    middle = channels[median]
    rescaling = Rescaling(middle.geometry, shortest.geometry, factors[median])
    matcher = Matcher(*_mean(*rescaling.frames(middle.cube, middle.valid)), shortest.geometry)
    science, references, bands = [], [], []
    for members in np.array_split(order, len(order) if apart or len(order) <= _MOST_APART else _BANDS):
        total, everywhere, geometries = np.zeros_like(shortest.cube), np.ones_like(shortest.valid), []
        for c in members:
            rescaling = Rescaling(channels[c].geometry, shortest.geometry, factors[c])
            frames, valid = rescaling.frames(channels[c].cube, channels[c].valid)
            scale, geometry = _matched(matcher, frames, valid)[0], rescaling.geometry()
            total += frames / len(members)
            everywhere &= valid
            geometries.append(replace(geometry, psf=geometry.psf.scaled(1 / scale)))
            if c == members[len(members) // 2]:
                references += _references(channels[c], rescaling, matcher, max(len(total), 10))
        fluxes = np.array([geometry.mean_psf.sum() for geometry in geometries])
        psf = Psf.average([geometry.psf for geometry in geometries])
        transmission = np.mean([geometry.transmission for geometry in geometries], axis=0)
        geometry = replace(shortest.geometry, psf=psf, transmission=transmission)
        zooms, shares = magnification * factors[members], fluxes / fluxes.sum()
        bands.append(Band(geometry, first + members, zooms, shares, rescaling.inside))
        science.append((total, everywhere))
    cube, valid = (np.concatenate(arrays) for arrays in zip(*science, *references, strict=True))
    blank = len(cube) - len(bands) * len(shortest.cube)
    padding = Padding(bands, blank)
    cube, valid = padding.forward(cube, cube), padding.forward(valid, valid)
    cube *= valid
    chromatic = ChromaticFilter(cube, valid, padding, shortest.geometry)
    cube = chromatic.forward(cube, cube) * valid
    angles = np.resize(shortest.angles, len(cube))
    stacked = Observation(cube, valid, angles, shortest.mean_psf, shortest.center, shortest.transmission)
    return ChannelStack(stacked, bands, blank, padding, chromatic, observation)
