"""Reading all the channels of a target at once, for SDI (`joint_channels`)."""

from collections.abc import Sequence

from rexpaco.data.channels.joining import SHARED_PSF, join_channels
from rexpaco.data.channels.preparation import Prepared
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.channels.wavelengths import is_broadband, median_channel
from rexpaco.errors import InputError, blaming
from rexpaco.reading.calibrations.psf_input import ONE_PSF, ChannelPsf, read_psf, takes_psf_from_spots
from rexpaco.reading.calibrations.satellite_spots import cut_spots
from rexpaco.reading.calibrations.wavelength_input import joint_wavelengths
from rexpaco.reading.channel_input import calibrated
from rexpaco.reading.frames.frame_pixels import Frames
from rexpaco.reading.frames.layout import Layout
from rexpaco.reading.reference_files import Part, wavelength_warnings
from rexpaco.reading.reference_input import with_library
from rexpaco.remarks import Remarks
from rexpaco.settings import DataSettings


def check_joint(
    data: DataSettings, layout: Layout, channels: Sequence[int], references: Sequence[Part]
) -> dict[int, float]:
    """Refuse what the headers show to be unfit, and return the wavelengths by channel."""
    if len(channels) > 1 and "_cube_scaled." in (name := layout.files[0].name):
        raise InputError(
            f"{layout.files[0]}: vlt-sphere has already rescaled these frames, and joint_channels needs them "
            f"as they were; give {name.replace('_scaled', '')}"
        )
    wavelengths = joint_wavelengths(data, layout, channels)
    for channel, wavelength in wavelengths.items() if len(channels) > 1 else ():
        for mismatch in wavelength_warnings(references, channel, wavelength):
            raise InputError(
                f"{data.cube}: with joint_channels, references need the same channels as the cube, and "
                f"channel {channel} differs. {mismatch}"
            )
    return wavelengths


def _psfs(
    data: DataSettings, layout: Layout, wavelengths: dict[int, float], said: dict[int, Remarks]
) -> tuple[dict[int, ChannelPsf], dict[int, InputError]]:
    """Return the PSFs by channel, and the error of each channel that has none."""
    spots = cut_spots(data, layout, list(wavelengths)) if takes_psf_from_spots(data, layout) else {}
    values = list(wavelengths.values())
    middle, psfs, failures = values[median_channel(values)], {}, {}
    for k, wavelength in wavelengths.items():
        width = data.psf_fwhm and data.psf_fwhm * wavelength / middle
        try:
            psfs[k] = read_psf(data.model_copy(update={"psf_fwhm": width}), layout, k, said[k], spots.get(k))
        except InputError as error:
            failures[k] = error
    if not psfs:
        raise next(iter(failures.values()))
    return psfs, failures


def read_channels(
    data: DataSettings, layout: Layout, channels: Sequence[int], references: list[Part], remarks: Remarks
) -> Prepared:
    """Read the channels' PSFs, frames and references, and join them."""
    wavelengths = check_joint(data, layout, channels, references)
    if len(channels) == 1:
        remarks.warnings.extend(wavelength_warnings(references, channels[0], wavelengths[channels[0]]))
    said = {k: Remarks() for k in channels}
    psfs, failures = _psfs(data, layout, wavelengths, said)
    if len(psfs) > 1 and not is_broadband(wavelengths) and ONE_PSF in said[next(iter(psfs))].notes:
        remarks.warnings.append(SHARED_PSF)
    cubes, angles = Frames(data, layout, list(psfs), remarks).cubes()
    raw = [
        calibrated(data, layout, k, wavelengths[k], psf, (cube, None, own), said[k])
        for (k, psf), cube, own in zip(psfs.items(), cubes, angles, strict=True)
    ]

    def choose(channel: RawChannel) -> RawChannel:
        return with_library(channel, Frames(data, layout, channel.members, channel.remarks), references)

    with blaming(data.cube):
        add_references, listed = choose if references else None, bool(data.keep_channels)
        return join_channels(raw, failures, wavelengths, remarks, add_references, data.channel_bin, listed)
