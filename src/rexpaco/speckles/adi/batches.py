"""Moves the samples of patches between the frames (T, N) and a batch, where each patch is a T × K matrix.

Neighbouring patches share cache lines, so they move together, in runs of adjacent pixels.
"""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES, add_eight, aligned, copy_eight, prefetch

# Each run's first pixel and length (R, 2); for each patch and after the last, the runs and the pixels
# before it (P + 1, 2); and the most pixels in a patch.
Patches = tuple[Array, Array, int]

_BATCH = 120_000  # samples
_AHEAD = 2  # frames; they lie too far apart for the processor to foresee


@kernel
def new_batch(frames: int, patches: Patches) -> Array:
    """Room for a few patches."""
    _, edges, largest = patches
    samples = min(max(_BATCH, 2 * frames * largest), frames * (edges[-1, 1] - edges[0, 1]))
    return aligned(np.empty(samples + LANES, np.float32))


@kernel
def next_edges(edges: Array, first: int, pixels: int) -> Array:
    """The edges of as many patches, from the `first` on, as have at most so many `pixels`."""
    stop = first + 1
    while stop < len(edges) - 1 and edges[stop + 1, 1] - edges[first, 1] <= pixels:
        stop += 1
    return edges[first : stop + 1]


@kernel
def of_patch(batch: Array, frames: int, edges: Array, n: int) -> Array:
    """The T × K samples of a batch's patch n."""
    start, stop = edges[n, 1] - edges[0, 1], edges[n + 1, 1] - edges[0, 1]
    return batch[frames * start : frames * stop].reshape(frames, stop - start)


@kernel
def move(frames: Array, times: Array, runs: Array, edges: Array, batch: Array, back: bool) -> None:
    """Copy the patches' samples at these `times` into the batch, or add them `back` to the frames."""
    count, size, flat = len(times), frames.shape[1], frames.ravel()
    for t in range(count):
        frame, ahead = times[t] * size, (times[min(t + _AHEAD, count - 1)] - times[t]) * size
        for n in range(len(edges) - 1):
            at = count * (edges[n, 1] - edges[0, 1]) + t * (edges[n + 1, 1] - edges[n, 1])
            for run in range(edges[n, 0], edges[n + 1, 0]):
                pixel = frame + runs[run, 0]
                end = pixel + runs[run, 1]
                while pixel + 8 <= end:
                    prefetch(flat, pixel + ahead)
                    if back:
                        add_eight(flat, pixel, batch, at)
                    else:
                        copy_eight(batch, at, flat, pixel)
                    pixel, at = pixel + 8, at + 8
                prefetch(flat, pixel + ahead)
                while pixel < end:
                    if back:
                        flat[np.uint64(pixel)] += batch[np.uint64(at)]
                    else:
                        batch[np.uint64(at)] = flat[np.uint64(pixel)]
                    pixel, at = pixel + 1, at + 1
