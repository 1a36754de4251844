"""Frames of other stars, which show what the science star's own light looks like."""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Library:
    """J reference frames on the science frames' pixels, with their star at the science star's place."""

    frames: Array  # (J, y, x) float32 and finite, each on its own flux scale
    valid: Array  # (J, y, x) bool
    sources: Array  # (J,) index into `names`
    names: tuple[str, ...]  # of each star, or of each file where stars are not known
    error: Array | None = None  # (J, y, x) σ of the photon and read noise, where the files give it
    likeness: Array | None = None  # (J,) correlation of the frame's speckles with the science mean's
    indices: Array | None = None  # (J,) among the stored frames of its entry of `reference`
    offered: int | None = None  # the frames from which these were chosen
    in_space: bool = False  # no atmosphere lay between the telescope and the stars


def usable_error(error: Array) -> Array | None:
    """Replace each σ that is not finite and positive by its frame's median. None if a frame has no good σ."""
    error = np.array(error, np.float32)
    for frame in error:
        good = np.isfinite(frame) & (frame > 0)
        if not good.any():
            return None
        frame[~good] = np.median(frame[good])
    return error
