"""The forward model with its convolutions made once, on the sky, where the optics allow.

A round Γ turns with the sky, so Eq. (4) becomes V H Γ Qₜ = V Qₜ Hₜ Γ, where Hₜ blurs by the PSF as the sky
sees it in frame t. Those PSFs are sums of a few components, so a few convolutions serve every frame.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES, load, prefetch, splat, store
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.forward import ForwardModel, transfer_function
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.shears import Shears, lay, on_sheet, sheets

_PSF_ERROR = 0.01  # RMS, over the PSF's norm; dropping a point on four pixels errs by more
# A bright, round disk feels even less, and the first few components cost almost nothing.
_FINE_ERROR, _FEW = 0.003, 3
_ROUND = 0.02  # by which Γ may differ from its mean on a ring
_LEAST_FWHM = 2.0  # pixels; a blurred image that is sampled less well cannot be interpolated
_SAMPLE = 96  # frames from which the components are learnt
_REACH = 3  # pixels beyond the sky that the interpolation reads
_GROUP, _HELD = 10, 4_000_000  # most frames turned in one group, and the pixels that a group should fit in
_PIECES = 4  # of work for the threads; fixed, so that the sums do not depend on their number
_BATCH = 200_000  # pixels transformed in one call; many short calls would make the threads queue for the GIL
_AHEAD = 8 * LANES  # values to prefetch, since the processor cannot follow so many sheets at once


@dataclass(frozen=True, eq=False)
class Components:
    """Frame t's PSF on the sky is Σₖ `amounts[t, k]` `psfs[k]`."""

    psfs: Array  # (K, M, M)
    amounts: Array  # (T, K)


def _psfs_on_sky(geometry: Geometry) -> Array:
    """Turn each frame's PSF north up: (T, M', M'), with room for its corners."""
    side, theta = geometry.psf.side, np.deg2rad(geometry.angles)
    size = 2 * int(np.ceil(side // 2 * (abs(np.cos(theta)) + abs(np.sin(theta))).max())) + 3
    shears = Shears(geometry.angles, size, (side, side), (side // 2, side // 2))
    psfs = np.array(np.broadcast_to(geometry.psf.images, (len(theta), side, side)), "f4", order="C")
    turned, sheet = np.empty((len(theta), size, size), np.float32), sheets("psf", 1, size, size)
    for t, quarter in enumerate(shears.quarters):
        shears.adjoint(psfs, np.array([t]), sheet)
        turned[t] = np.rot90(on_sheet(sheet[0], size), -quarter)
    return turned


def psf_components(geometry: Geometry) -> Components | None:
    """Expand the PSFs on the sky in their mean and a few principal components. None if a few will not do."""
    gains = geometry.sky_gains.astype(np.float32)
    turned = _psfs_on_sky(geometry) / gains[:, None, None]
    scale, frames = abs(turned).max(), len(turned)
    changes = turned.reshape(frames, -1) / scale
    energy, mean = np.square(changes).sum(dtype=float), changes.mean(axis=0)
    changes -= mean
    sample = changes[np.argsort(geometry.angles % 360)[:: -(-frames // _SAMPLE)]]
    patterns = np.linalg.eigh((sample @ sample.T).astype(float))[1].T[::-1][: len(sample) // 2]
    patterns = patterns.astype(np.float32) @ sample
    patterns /= np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-30)
    amounts = changes @ patterns.T
    left = (
        np.square(changes).sum(dtype=float) - np.r_[0, np.cumsum(np.square(amounts, dtype=float).sum(axis=0))]
    )
    needed, wanted = (int(np.sum(left > error**2 * energy)) for error in (_PSF_ERROR, _FINE_ERROR))
    if needed > len(patterns):
        return None
    count = max(needed, min(wanted, _FEW, len(patterns)))
    psfs = (scale * np.vstack([mean, patterns[:count]])).reshape(-1, *turned.shape[1:])
    return Components(psfs, gains[:, None] * np.column_stack([np.ones_like(gains), amounts[:, :count]]))


def round_transmission(geometry: Geometry) -> tuple[Array, Array] | None:
    """Return radii in pixels and Γ at them, or None unless Γ is round and leaves the PSF's shape alone."""
    if geometry.psf.variation:
        return None
    radius, gain = radii(geometry.mask.shape, geometry.center).ravel(), geometry.transmission.ravel()
    rings = (4 * radius).astype(int)
    count = np.bincount(rings)
    knots, profile = (np.bincount(rings, values)[count > 0] / count[count > 0] for values in (radius, gain))
    return (knots, profile) if abs(np.interp(radius, knots, profile) - gain).max() <= _ROUND else None


@kernel
def _mix(matrix: Array, source: Array, target: Array, add: bool) -> None:
    """Put in the `target` sheets, or `add` to them, `matrix` times the `source` sheets."""
    length = source[0].size  # a sky is odd, so its sheet has an even number of rows
    for x in range(0, length, 2 * LANES):
        for j in range(len(source)):
            prefetch(source, j * length + x + _AHEAD)
            prefetch(source, j * length + x + _AHEAD + LANES)
        for i in range(len(matrix)):
            to = i * length + x
            a, b = (load(target, to), load(target, to + LANES)) if add else (splat(0), splat(0))
            prefetch(target, to + _AHEAD)
            prefetch(target, to + _AHEAD + LANES)
            for j in range(matrix.shape[1]):
                amount, at = splat(matrix[i, j]), j * length + x
                a, b = a + amount * load(source, at), b + amount * load(source, at + LANES)
            store(target, to, a)
            store(target, to + LANES, b)


class SkyFrameModel(Operator):
    """Maps a north-up sky (size, size) to the frames (T, y, x), as `ForwardModel` does."""

    def __init__(self, geometry: Geometry, components: Components, transmission: Array) -> None:
        self.input_shape, self.output_shape = transmission.shape, geometry.cube_shape
        self._size, side = geometry.sky_size + 2 * _REACH, components.psfs.shape[-1]
        self._fft_side = fft.next_fast_len(max(self._size + side // 2, side), real=True)
        self._transfers = transfer_function(components.psfs, (self._fft_side,) * 2)
        self._gain, self._amounts = transmission, components.amounts
        self._shears = Shears(geometry.angles, self._size, geometry.mask.shape, geometry.center)
        quarters, pieces = self._shears.quarters, min(_PIECES, 2 * -(-len(self._amounts) // (4 * _GROUP)))
        count = len(self._transfers)
        self._group = min(_GROUP, max(count, _HELD // self._size**2))
        # Each piece of the work has frames of one quarter turn, in groups.
        self._pieces = [
            (int(quarter), _in_groups(times[quarters[times] == quarter], self._group))
            for times in np.array_split(np.argsort(quarters, kind="stable"), pieces)
            for quarter in np.unique(quarters[times])
        ]
        self._quarters = np.unique(quarters).tolist()
        batches = split(count, 2 * -(-count * self._fft_side**2 // (2 * _BATCH)))
        self._batches = [slice(batch.start, batch.stop) for batch in batches]

    def _components(self, count: int) -> Array:
        """Return room (`count`, K) for sheets of the sky, each blurred by one component."""
        room = sheets("components", count * len(self._transfers), self._size, self._size)
        return room.reshape(count, -1, *room.shape[1:])

    def _spectrum(self, image: Array) -> Array:
        return np.asarray(fft.fft(fft.rfft(image, self._fft_side), self._fft_side, axis=-2))

    def _image(self, spectrum: Array) -> Array:
        rows = fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., : self._size, :]
        return np.asarray(fft.irfft(rows, self._fft_side)[..., : self._size])

    def forward(self, x: Array, out: Array | None = None) -> Array:
        frames = np.empty(self.output_shape, np.float32) if out is None else out
        spectrum = self._spectrum(np.pad(x.astype(np.float32) * self._gain, _REACH))
        turned = dict(zip(self._quarters, self._components(len(self._quarters)), strict=True))

        def blur(batch: slice) -> None:
            images = self._image(spectrum * self._transfers[batch])
            for quarter, components in turned.items():
                lay(np.rot90(images, quarter, (1, 2)), components[batch])

        def work(piece: tuple[int, list[Array]]) -> None:
            (quarter, groups), skies = piece, sheets("skies", self._group, self._size, self._size)
            for times in groups:
                _mix(self._amounts[times], turned[quarter], skies[: len(times)], False)
                self._shears.forward(skies, times, frames)

        parallel_map(blur, self._batches)
        parallel_map(work, self._pieces)
        return frames

    def adjoint(self, y: Array) -> Array:
        frames, sums = np.ascontiguousarray(y, np.float32), self._components(len(self._pieces))

        def work(n: int) -> None:
            groups, skies = self._pieces[n][1], sheets("skies", self._group, self._size, self._size)
            for times in groups:
                self._shears.adjoint(frames, times, skies)
                _mix(self._amounts[times].T.copy(), skies[: len(times)], sums[n], times is not groups[0])

        def blur(batch: slice) -> Array:
            images = np.zeros((batch.stop - batch.start, self._size, self._fft_side), np.float32)
            for quarter in self._quarters:
                total, *others = (sums[n, batch] for n, (own, _) in enumerate(self._pieces) if own == quarter)
                for other in others:
                    total += other
                images[..., : self._size] += np.rot90(on_sheet(total, self._size), -quarter, (1, 2))
            spectra = self._spectrum(images)
            spectra *= self._transfers[batch].conj()
            return np.asarray(spectra.sum(axis=0))

        parallel_map(work, range(len(self._pieces)))
        total, *others = parallel_map(blur, self._batches)
        for other in others:
            total += other
        return np.asarray(self._image(total)[_REACH:-_REACH, _REACH:-_REACH] * self._gain)


def _in_groups(times: Array, most: int) -> list[Array]:
    return np.array_split(times, -(-len(times) // most))


def forward_model(geometry: Geometry) -> Operator:
    """Return A of Eq. (4), computed on the sky where that is right and quicker, or else frame by frame."""
    profile = round_transmission(geometry) if geometry.fwhm >= _LEAST_FWHM else None
    if profile is None or (components := psf_components(geometry)) is None:
        return ForwardModel(geometry)
    transmission = np.interp(radii((geometry.sky_size,) * 2), *profile).astype(np.float32)
    # Frame by frame there are two transforms for each frame, and on the sky one for each component.
    quicker = (len(components.psfs) + 1) * geometry.sky_size**2 < 2 * math.prod(geometry.cube_shape)
    return SkyFrameModel(geometry, components, transmission) if quicker else ForwardModel(geometry)
