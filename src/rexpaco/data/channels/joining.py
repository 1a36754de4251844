"""Joining channels for SDI: bad ones are left out, and the rest are binned and masked on common frames."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.data.channels import quality
from rexpaco.data.channels.binning import binned
from rexpaco.data.channels.preparation import Prepared, mask_bad_samples, require_rotation
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.channels.rescaling_check import check_not_rescaled
from rexpaco.data.channels.wavelengths import is_broadband, median_channel
from rexpaco.data.channels.wording import named, said_once
from rexpaco.errors import InputError
from rexpaco.remarks import Remarks

SHARED_PSF = (
    "The channels share one PSF, though the star's flux and width change with wavelength: "
    "colours will be wrong. Give a PSF for each channel."
)
WithLibrary = Callable[[RawChannel], RawChannel]  # gives a channel its `reference`


def _without(
    channels: Sequence[RawChannel], bad: Sequence[RawChannel], cause: str, remarks: Remarks
) -> list[RawChannel]:
    if bad:
        remarks.notes.append(f"Left out {named(k for channel in bad for k in channel.members)}: {cause}.")
    return [channel for channel in channels if channel not in bad]


def _note_failures(failures: Mapping[int, InputError], remarks: Remarks) -> None:
    for cause in dict.fromkeys(map(str, failures.values())):
        channels = [k for k, error in failures.items() if str(error) == cause]
        remarks.notes.append(f"Left out {named(channels)}: {cause.rstrip('.')}.")


def _good(channels: Sequence[RawChannel], listed: bool, remarks: Remarks) -> list[RawChannel]:
    good = _without(channels, quality.blank_channels(channels), "too many frames are blank", remarks)
    for find, cause in (
        (quality.absorbed_channels, "the star is far fainter than in the next channels (a telluric band?)"),
        (quality.faint_channels, "the PSF is too faint for its noise"),
    ):
        bad = find(good)
        if not listed and len(bad) < len(good):
            good = _without(good, bad, cause, remarks)
        elif bad:
            remarks.warnings.append(f"Kept {named(channel.members[0] for channel in bad)}, though {cause}.")
    return good


def _on_common_frames(channels: Sequence[RawChannel], fewest: int, remarks: Remarks) -> list[RawChannel]:
    kept = np.array([~channel.blank for channel in channels]).min(axis=0)
    if kept.sum() < fewest:
        raise InputError(
            f"only {kept.sum()} of {len(kept)} frames hold an image in every channel; at least {fewest} must"
        )
    if not kept.all():
        culprits = named(c.members[0] for c in channels if c.blank.any())
        remarks.warnings.append(
            f"{(~kept).sum()} frames that are blank (no finite pixel, or one value) in {culprits} were left "
            "out of every channel."
        )
    angles = channels[median_channel([channel.wavelength for channel in channels])].angles
    return [replace(channel, angles=angles).with_frames(kept) for channel in channels]


def _with_libraries(
    channels: Sequence[RawChannel], with_library: WithLibrary, remarks: Remarks
) -> list[RawChannel]:
    """Choose each channel's references. If any has some, those that have none are left out."""
    served = list(map(with_library, channels))
    lacking = [channel for channel in served if channel.reference is None]
    if len(lacking) < len(served):
        return _without(served, lacking, "no reference frame can be used", remarks)
    require_rotation(served[0].angles, served[0].remarks)
    return served


def _masked(channels: Sequence[RawChannel], remarks: Remarks) -> list[RawChannel]:
    masked, failures = [], dict[int, InputError]()
    for channel in channels:
        try:
            masked.append(mask_bad_samples(channel))
        except InputError as error:
            failures |= dict.fromkeys(channel.members, error)
    if not masked:
        raise next(iter(failures.values()))
    _note_failures(failures, remarks)
    return masked


def _gather_remarks(channels: Sequence[RawChannel], remarks: Remarks) -> None:
    remarks.notes.extend(said_once({c.members[0]: c.remarks.notes for c in channels}))
    remarks.warnings.extend(said_once({c.members[0]: c.remarks.warnings for c in channels}))


def join_channels(
    channels: Sequence[RawChannel],
    failures: Mapping[int, InputError],
    wavelengths: dict[int, float],
    remarks: Remarks,
    with_library: WithLibrary | None = None,
    bin_size: int = 1,
    listed: bool = False,
) -> Prepared:
    """Select, bin and mask the `channels`, whose arrays are overwritten.

    `wavelengths` has the µm of every channel that was asked for, and `failures` says why those that are
    missing have no PSF. Channels that the user `listed` are kept however faint they are.
    """
    _note_failures(failures, remarks)
    good = _good(channels, listed, remarks)
    fewest = 1 if with_library else MIN_FRAMES
    good = _on_common_frames(good, fewest, remarks)
    broadband = is_broadband(wavelengths)
    if len(good) > 1 and not broadband:
        by_wavelength = sorted(good, key=lambda channel: channel.wavelength)
        check_not_rescaled(by_wavelength[0], by_wavelength[-1])
    _gather_remarks(good, remarks)
    good = [replace(channel, remarks=Remarks()) for channel in good]
    if bin_size > 1 or broadband:
        # A bin keeps only what all its channels have, which may leave a frame blank.
        good = _on_common_frames(binned(good, wavelengths, bin_size, remarks), fewest, remarks)
    masked = _masked(_with_libraries(good, with_library, remarks) if with_library else good, remarks)
    _gather_remarks(masked, remarks)
    if len(masked) == 1 < len(wavelengths) and not broadband:
        remarks.warnings.append("Only one channel is left, so the wavelength tells nothing of the speckles.")
    return Prepared(masked, remarks, joint=True)
