"""Adding a sky image to a night's frames, whose pixels may differ from those of the sky grid."""

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.optics.operators.sky_frame import forward_model
from rexpaco.optics.sky_grid import SkyGrid


def in_sky_units(night: Observation, sky: SkyGrid, magnification: float) -> Observation:
    """Scale the night's PSF so that it takes an image in the unit of the `sky`'s pixels.

    Magnifying keeps flux, not surface brightness. So in MJy/sr the PSF gains `magnification`².
    """
    if not sky.units.per_solid_angle or magnification == 1:
        return night
    if night.channels:
        return night.with_channels([in_sky_units(channel, sky, magnification) for channel in night.channels])
    return night.with_psf(night.varying_psf.scaled(magnification**2))


def with_sky(night: Observation, sky: SkyGrid, magnification: float, planes: Array) -> Observation:
    """Return the night with frames r + A x. `planes` (C, size, size) holds x for each of its C channels."""

    def lit(frames: Observation, image: Array) -> Observation:
        if not image.any():
            return frames
        model = forward_model(in_sky_units(frames, sky, magnification).geometry)
        return frames.with_cube(
            frames.cube + sky.seen_through(model, magnification).forward(image) * frames.valid
        )

    channels = [lit(*pair) for pair in zip(night.channels or [night], planes, strict=True)]
    return night.with_channels(channels) if night.channels else channels[0]
