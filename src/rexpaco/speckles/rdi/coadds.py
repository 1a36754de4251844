"""The coadded frames of a night: the mean of its frames, and the differences between its rolls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from rexpaco._numerics.arrays import Array
from rexpaco.data.observation import Observation
from rexpaco.data.references.library import Library
from rexpaco.optics.rolls import roll_groups
from rexpaco.speckles.adi.residuals import Residuals

_MOST_CHANGES = 200  # frames; a longer sequence is thinned


def _contrasts(rolls: int) -> Array:
    """The matrix (rolls, rolls) that gives the rolls' mean, and then differences with independent noises."""
    return np.asarray(linalg.helmert(rolls, full=True) / np.sqrt(rolls))


@dataclass(frozen=True, eq=False)
class Coadds:
    """k coadds (k, y, x): `mixing` (k, T) times the frames. Without rolls there is only the mean."""

    observation: Observation
    weights: Array  # (T, y, x)
    groups: list[Array]  # the frames of each roll
    mixing: Array

    @classmethod
    def of(cls, observation: Observation, weights: Array) -> "Coadds":
        """Group the frames into rolls, each averaged with the robust `weights` (T, y, x)."""
        groups, each = roll_groups(observation.angles), weights.mean(axis=(1, 2), dtype=float) + 1e-9
        means = np.zeros((len(groups), len(each)))
        for row, group in zip(means, groups, strict=True):
            row[group] = each[group] / each[group].sum()
        return cls(observation, weights, groups, _contrasts(len(groups)) @ means)

    @property
    def library(self) -> Library:
        assert self.observation.reference is not None
        return self.observation.reference

    def split(self, frames: Array) -> tuple[Array, Array]:
        """The coadds of `frames` (T, y, x), and a sample of the frames' departures from their roll's mean."""
        means, changes, step = [], [], 1 + len(frames) // _MOST_CHANGES
        for group in self.groups:
            members = group if len(self.groups) > 1 else slice(None)
            own, weights = frames[members], self.weights[members]
            means.append(Residuals(own, weights).mean(own))
            changes.append((own[::step] - means[-1]) * np.sqrt(weights[::step]))
        return np.tensordot(_contrasts(len(means)), means, 1).astype(np.float32), np.concatenate(changes)

    @cached_property
    def frames(self) -> Array:
        return self.split(self.observation.cube)[0]

    @property
    def seen(self) -> Array:
        """(y, x): the pixels that every roll has."""
        weighted = self.weights > 0
        return np.asarray(np.all([weighted[group].any(axis=0) for group in self.groups], axis=0))
