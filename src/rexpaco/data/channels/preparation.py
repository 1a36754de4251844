"""The checks and the masking that every channel passes, whether it comes from files or from arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES, MIN_SIDE
from rexpaco.data.blemishes import zeroed
from rexpaco.data.channels.raw import RawChannel
from rexpaco.data.references.library import usable_error
from rexpaco.errors import InputError
from rexpaco.optics.angles import check_rotation
from rexpaco.remarks import Remarks

NO_ANGLES = "No angles were given, so they are 0: the image is as the frames lie, and north may not be up."
_MIN_VALID_SHARE = 0.5  # of a pixel's frames; with fewer its covariances mean little


class Prepared(NamedTuple):
    """Masked channels that are ready to become an `Observation`."""

    channels: list[RawChannel]
    remarks: Remarks
    joint: bool  # they become its `channels`; otherwise there is just one


def check_geometry(shape: tuple[int, ...], center: tuple[float, float]) -> None:
    """Refuse frames that are too small, or a star outside them."""
    height, width = shape
    if min(shape) < MIN_SIDE:
        raise InputError(f"frames of {width} × {height} pixels are too small: the least is {MIN_SIDE}")
    if not (0 <= center[0] <= width - 1 and 0 <= center[1] <= height - 1):
        raise InputError(
            f"center ({center[0]:g}, {center[1]:g}) lies outside the frames of {width} × {height} pixels"
        )


def require_rotation(angles: Array, remarks: Remarks) -> None:
    """When no reference frame is usable, warn that ADI alone is used, or refuse frames unfit for it."""
    try:
        if len(angles) < MIN_FRAMES:
            raise InputError(f"{len(angles)} frames are too few: the least is {MIN_FRAMES}.")
        check_rotation(angles)
    except InputError as error:
        causes = [remark for remark in (*remarks.notes, *remarks.warnings) if "reference" in remark.lower()]
        raise InputError(" ".join([f"no reference is left, and without one {error}", *causes])) from None
    remarks.warnings.append("No reference is left, so the field's rotation alone is used.")


def mask_bad_samples(raw: RawChannel) -> RawChannel:
    """Leave out blank frames, constant pixels, and non-finite or hidden samples. It overwrites `raw`."""
    kept, warnings = ~raw.blank, raw.remarks.warnings
    fewest = MIN_FRAMES if raw.reference is None else 1
    if kept.sum() < fewest:
        cure = ", unless there is a reference" if raw.reference is None else ""
        raise InputError(
            f"only {kept.sum()} of {len(kept)} frames hold an image; at least {fewest} must{cure}"
        )
    if not kept.all():
        warnings.append(f"{(~kept).sum()} blank frames (no finite pixel, or one value) were left out.")
        raw = raw.with_frames(kept)
    cube, valid = raw.cube, raw.valid
    not_finite = valid.size - np.count_nonzero(valid)
    lowest, highest = cube.min(0, where=valid, initial=np.inf), cube.max(0, where=valid, initial=-np.inf)
    least = max(fewest, _MIN_VALID_SHARE * len(cube))
    enough = valid.sum(axis=0) >= least
    # A pixel that is seen a few times may repeat its value by chance, so then only zeros count as dead.
    few = valid.sum(axis=0) < MIN_FRAMES
    varies = np.where(few, ~zeroed(np.maximum(np.abs(lowest), np.abs(highest))), highest > lowest)
    sound = enough & varies
    if raw.hidden is not None:
        valid &= ~raw.hidden
    used = sound & (valid.sum(axis=0) >= least)
    if used.sum() < MIN_SIDE**2 // 2:
        raise InputError(f"only {used.sum()} pixels are finite, are not masked, and vary from frame to frame")
    valid &= used
    cube[~valid] = 0
    if not_finite:
        warnings.append(f"{not_finite} NaN, infinite or flagged samples were left out.")
    if not sound.all():
        warnings.append(
            f"{(~sound).sum()} pixels ({(~sound).mean():.1%}) are masked in every frame: "
            f"{(enough & ~sound).sum()} constant (dead or zeroed), {(~enough).sum()} mostly not finite."
        )
    if raw.reference is None:
        warnings += check_rotation(raw.angles)
    if raw.pixel_scale is None:
        raw.remarks.notes.append("No pixel scale was given: separations are in pixels.")
    return replace(raw, error=None if raw.error is None else usable_error(raw.error))


def prepare_channel(raw: RawChannel, offered_references: bool) -> Prepared:
    """Mask a channel that is reduced on its own. `join_channels` is the counterpart for several."""
    if offered_references and raw.reference is None:
        require_rotation(raw.angles[np.isfinite(raw.angles)], raw.remarks)
    return Prepared([mask_bad_samples(raw)], raw.remarks, joint=False)
