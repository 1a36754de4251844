"""Rolls: sets of frames in which the field stands still, or nearly so."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.size_limits import MIN_FRAMES
from rexpaco.optics.angles import rotation_span

_ROLL_SPAN = 0.05  # share of the whole rotation that one roll may span
_LEAST_TURN = 0.5  # degrees; a field that turns less stands still
_LEAST_SHARE, _LEAST_FRAMES = 1 / 6, 3  # a roll has at least this share of the frames, and this many


def find_rolls(angles: Array, least: int = _LEAST_FRAMES) -> list[Array]:
    """Return the indices of each roll's frames, then of those in none; [] if the field turns steadily."""
    within = (angles - angles[:, None]) % 360 <= _ROLL_SPAN * rotation_span(angles)
    free, rolls = np.ones(len(angles), bool), []
    while (counts := (within & free).sum(axis=1)).max() >= max(least, _LEAST_SHARE * len(angles)):
        rolls.append(np.flatnonzero(within[counts.argmax()] & free))
        free[rolls[-1]] = False
    return [*rolls, np.flatnonzero(free)] if rolls and free.any() else rolls


def turns_steadily(angles: Array) -> bool:
    """Whether there are frames enough, at angles enough, to learn patch covariances while the sky turns."""
    return len(angles) >= MIN_FRAMES and rotation_span(angles) >= _LEAST_TURN and not find_rolls(angles)


def roll_groups(angles: Array) -> list[Array]:
    """Group the frames by roll, however few. They are one group if the field turns steadily or not at all."""
    if turns_steadily(angles) or rotation_span(angles) < _LEAST_TURN:
        return [np.arange(len(angles))]
    return find_rolls(angles, 1 if len(angles) < MIN_FRAMES else _LEAST_FRAMES)


def echoes(angles: Array, step: float) -> tuple[Array, Array]:
    """Return the angles in degrees and the depths of a source's negative self-subtraction lobes.

    Subtracting the mean frame leaves them. They are binned by `step` degrees, and the depths add up to 1.
    """
    angles = angles[:: 1 + len(angles) // 200]
    turns = ((angles[:, None] - angles + 180) % 360 - 180).ravel()
    _, bins, counts = np.unique(np.rint(turns / step), return_inverse=True, return_counts=True)
    return np.bincount(bins, turns) / counts, counts / len(turns)
