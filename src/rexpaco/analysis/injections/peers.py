"""Classical ADI (Marois et al. 2006) and full-frame PCA (Soummer et al. 2012), for comparison.

All are in the cube's units and on the pixels of the reblurred reconstruction.
"""

import numpy as np
from scipy import linalg

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco._numerics.progress import report
from rexpaco._numerics.splines import filter_columns, sample_tracks
from rexpaco.data.observation import Observation
from rexpaco.data.references.library import Library

_BLOCK_VALUES = 500_000  # samples that PCA converts to double precision at a time, to bound its memory
_TILE = 32  # side, in sky pixels, of a tile whose tracks through the frames stay in cache
_PIECES = 8  # parts into which the threads' work is split


def _median(values: Array) -> Array:
    """Return the median along the last axis, ignoring NaN. `values` are sorted in place."""
    values.sort()
    count = np.isfinite(values).sum(axis=-1, keepdims=True, dtype=np.int32)
    low, high = (
        np.take_along_axis(values, i, -1)[..., 0] for i in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return np.asarray((low + high) / 2)


def _median_derotated(residuals: Array, observation: Observation) -> Array:
    """Derotate `residuals` (T, y, x), which are overwritten, and take their median; NaN where unseen."""
    size, theta = observation.sky_size, np.deg2rad(observation.angles)
    inputs = (residuals, observation.valid, np.array([np.cos(theta), np.sin(theta)]), observation.center)
    image = np.empty((size, size), np.float32)

    def to_splines(times: range) -> None:
        for t in times:
            turned = np.multiply(residuals[t].T, observation.valid[t].T, order="C")
            filter_columns(turned)
            residuals[t] = turned.T
            filter_columns(residuals[t])

    def fill_band(bottom: int) -> None:
        for left in range(0, size, _TILE):
            tile = image[bottom : bottom + _TILE, left : left + _TILE]
            tracks = np.empty((*tile.shape, len(residuals)), np.float32)
            sample_tracks(*inputs, left - size // 2, bottom - size // 2, tracks)
            tile[:] = _median(tracks)

    parallel_map(to_splines, split(len(residuals), _PIECES))
    parallel_map(fill_band, range(0, size, _TILE))
    return image


def _subtract_median(observation: Observation) -> Array:
    residuals = observation.cube.copy()

    def work(rows: range) -> None:
        for y in rows:
            row = residuals[:, y]
            row -= np.nan_to_num(_median(np.where(observation.valid[:, y], row, np.nan).T.copy()))

    parallel_map(work, split(residuals.shape[1], _PIECES))
    return residuals


def classical_adi(observation: Observation) -> Array:
    """Subtract the median frame, derotate, and take the median."""
    report("classical ADI")
    return _median_derotated(_subtract_median(observation), observation)


def _filled(frames: Array, valid: Array) -> Array:
    """Flatten the frames to (T, pixels), with each missing sample set to its pixel's mean."""
    filled, seen = frames.reshape(len(frames), -1).copy(), valid.reshape(len(frames), -1)
    if not seen.all():
        level = filled.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
        for frame, known in zip(filled, seen, strict=True):
            np.copyto(frame, level, where=~known, casting="unsafe")
    return filled


def rdi_pca(observation: Observation, library: Library, rank: int) -> Array:
    """Remove the references' first `rank` principal components, derotate, and take the median.

    Each frame loses its mean over the pixels first, so that backgrounds do not count.
    """
    used = (observation.mask & library.valid.any(axis=0)).ravel()
    frames, others = _filled(observation.cube, observation.valid), _filled(library.frames, library.valid)
    for frame in (*frames, *others):
        frame[:] = (frame - frame[used].mean()) * used
    values, modes = np.linalg.svd(others, full_matrices=False)[1:]
    modes = modes[values > 1e-6 * values[0]][:rank]
    for frame in frames:
        frame -= (modes @ frame) @ modes
    return _median_derotated(frames.reshape(observation.cube.shape), observation)


def pca(observation: Observation, rank: int) -> Array:
    """Remove the frames' first `rank` principal components, derotate, and take the median.

    As in VIP's default, the frames are not centred first.
    """
    report("PCA")
    filled = _filled(observation.cube, observation.valid)
    step = max(len(filled), _BLOCK_VALUES // len(filled))
    blocks = [filled[:, i : i + step] for i in range(0, filled.shape[1], step)]

    def products(piece: range) -> Array:
        return np.asarray(sum(exact @ exact.T for exact in (blocks[n].astype(float) for n in piece)))

    gram = np.add.reduce(parallel_map(products, split(len(blocks), 2)))
    last = len(gram) - 1
    modes = linalg.eigh(gram, subset_by_index=(last - max(min(rank, last), 1) + 1, last))[1]
    parallel_map(lambda block: np.subtract(block, modes @ (modes.T @ block), out=block), blocks)
    return _median_derotated(filled.reshape(observation.cube.shape), observation)
