"""A halo's K modes B on N pixels: each is a radial profile, interpolated linearly, times cos mφ or sin mφ."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.blas import product, scratch
from rexpaco._numerics.compiled import kernel

_FEW = 64  # modes, up to which it is quicker to hold each at every pixel
_CHUNK = 50_000  # pixels


@kernel
def _analyse(frames: Array, gain: Array, order: Array, starts: Array, waves: Array, sums: Array) -> None:
    """Put in `sums` the overlap of `gain` × each frame with each of the `waves`, ring by ring."""
    (count, size), width, arguments = frames.shape, waves.shape[1], scratch()
    in_rings = np.empty((count, size), np.float32)
    for t in range(count):
        frame, row = frames[t], in_rings[t]
        for i in range(size):
            row[i] = frame[order[i]] * gain[i]
    for ring in range(len(sums)):
        first, pixels = starts[ring], starts[ring + 1] - starts[ring]
        left, right = (in_rings.ravel()[first:], size, False), (waves.ravel()[first * width :], width, False)
        product(left, right, (count, width, pixels), 1.0, sums[ring].ravel(), width, arguments)


@kernel
def _subtract(sums: Array, gain: Array, order: Array, starts: Array, waves: Array, frames: Array) -> None:
    """Subtract from each frame `gain` × the `waves`, in the amounts that `sums` gives for each ring."""
    (count, size), width, arguments = frames.shape, waves.shape[1], scratch()
    in_rings = np.empty((count, size), np.float32)
    for ring in range(len(sums)):
        first, pixels = starts[ring], starts[ring + 1] - starts[ring]
        left, right = (sums[ring].ravel(), width, False), (waves.ravel()[first * width :], width, True)
        product(left, right, (count, pixels, width), 1.0, in_rings.ravel()[first:], size, arguments)
    for t in range(count):
        frame, row = frames[t], in_rings[t]
        for i in range(size):
            frame[order[i]] -= row[i] * gain[i]


def _waves(profiles: dict[int, Array]) -> list[tuple[int, np.float32]]:
    """The m and φ₀ of each cos(mφ − φ₀)."""
    return [(m, np.float32(phase)) for m in profiles for phase in (0, np.pi / 2)[: 1 + (m > 0)]]


class PixelModes:
    """B as a dense matrix, for pixels at this `radius` and `azimuth` and each order's `profiles` (K, R).

    A `gain` (N,) is given in the pixels' `order`.
    """

    def __init__(self, radius: Array, azimuth: Array, profiles: dict[int, Array]) -> None:
        self.order = np.arange(len(radius))
        modes = [
            (np.interp(radius, np.arange(len(profile)), profile) * wave).astype(np.float32)
            for m, phase in _waves(profiles)
            for wave in [np.cos(m * azimuth - phase)]
            for profile in profiles[m]
        ]
        self._modes = np.array(modes, np.float32).reshape(len(modes), len(radius))

    def overlaps(self, frames: Array, gain: Array) -> Array:
        """(T, K): Bᵀ (`gain` × frames), for frames (T, N)."""
        return np.asarray(np.dot(frames * gain, self._modes.T))  # for so small a result, @ would keep the GIL

    def subtract(self, amplitudes: Array, gain: Array, frames: Array) -> None:
        """Take `gain` × B `amplitudes` (T, K) from the frames."""
        halo = amplitudes.astype(np.float32) @ self._modes
        halo *= gain
        frames -= halo

    def gram(self, gain: Array) -> Array:
        """Bᵀ diag(`gain`) B."""
        chunks = (slice(first, first + _CHUNK) for first in range(0, len(gain), _CHUNK))
        return np.sum([(self._modes[:, c] * gain[c]) @ self._modes[:, c].T.astype(float) for c in chunks], 0)


class RingModes:
    """As `PixelModes`, but through the frames' harmonics on rings, which is quicker for many modes.

    Every wave is given as many modes as the fullest, by adding modes of zeros.
    """

    def __init__(self, radius: Array, azimuth: Array, profiles: dict[int, Array]) -> None:
        waves, radii = _waves(profiles), next(iter(profiles.values())).shape[1]
        self._profiles = np.zeros((len(waves), radii, max(map(len, profiles.values()))))  # (J, R, K / J)
        ring = np.minimum(radius.astype(int), radii - 2)
        self.order = np.argsort(ring, kind="stable").astype(np.uint32)
        self._starts = np.r_[0, np.cumsum(np.bincount(ring, minlength=radii - 1))]
        outer, azimuth = (a[self.order].astype(np.float32) for a in (np.minimum(radius - ring, 1), azimuth))
        table = np.empty((len(ring), 2, len(waves)), np.float32)  # for the radii on either side of a pixel
        for j, (m, phase) in enumerate(waves):
            wave = np.cos(m * azimuth - phase)
            table[:, 0, j], table[:, 1, j] = (1 - outer) * wave, outer * wave
            self._profiles[j, :, : len(profiles[m])] = profiles[m].T
        self._waves, self._ends = (
            table.reshape(len(ring), -1),
            (self._profiles[:, :-1], self._profiles[:, 1:]),
        )

    def overlaps(self, frames: Array, gain: Array) -> Array:
        sums = np.zeros((len(self._starts) - 1, len(frames), self._waves.shape[1]), np.float32)
        _analyse(frames, gain, self.order, self._starts, self._waves, sums)
        inner, outer = np.split(sums.T.astype(float, order="C"), 2)
        return (
            np.asarray(inner @ self._ends[0] + outer @ self._ends[1]).swapaxes(0, 1).reshape(len(frames), -1)
        )

    def subtract(self, amplitudes: Array, gain: Array, frames: Array) -> None:
        radial = amplitudes.reshape(len(frames), len(self._profiles), -1).swapaxes(0, 1) @ self._profiles.mT
        sums = np.ascontiguousarray(np.concatenate([radial[..., :-1], radial[..., 1:]]).T, np.float32)
        _subtract(sums, gain, self.order, self._starts, self._waves, frames)

    def gram(self, gain: Array) -> Array:
        (count, _, each), edges = self._profiles.shape, zip(self._starts[:-1], self._starts[1:], strict=True)
        rings = [self._waves[a:b].T @ (self._waves[a:b] * gain[a:b, None].astype(float)) for a, b in edges]
        overlaps, gram = np.reshape(rings, (-1, 2, count, 2, count)), np.zeros((count, each, count * each))
        for j, side in np.ndindex(count, 2):
            others = sum(overlaps[:, side, j, n, :, None] * self._ends[n].swapaxes(0, 1) for n in (0, 1))
            gram[j] += self._ends[side][j].T @ np.reshape(others, (len(rings), -1))
        return gram.reshape(count * each, -1)


def halo_modes(radius: Array, azimuth: Array, profiles: dict[int, Array]) -> PixelModes | RingModes:
    """The modes in whichever of the two forms is quicker for their number."""
    count = sum(len(profiles[m]) for m, _ in _waves(profiles))
    return (PixelModes if count <= _FEW else RingModes)(radius, azimuth, profiles)
