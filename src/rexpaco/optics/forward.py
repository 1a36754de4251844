"""The forward model A = V H Γ Q and its exact adjoint."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from rexpaco.arrays import Array
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators import Operator
from rexpaco.optics.rotation import collect, drop, make_poses
from rexpaco.parallel import parallel_map, split

MARGIN = 8  # pixels of sky outside the frame whose light is blurred into it
_BATCH_PIXELS = 300_000  # frames transformed together; they stay in cache
_PIECES = 16


def transfer_function(psf: Array, shape: tuple[int, int]) -> Array:
    """Real FFT of odd, centred PSFs on a grid of `shape`."""
    height, width = psf.shape[-2:]
    grid = np.zeros((*psf.shape[:-2], *shape), psf.dtype)
    grid[..., :height, :width] = psf
    return fft.rfft2(np.roll(grid, (-(height // 2), -(width // 2)), axis=(-2, -1)))


def blur(image: Array, psf: Array) -> Array:
    """Convolve with an odd, centred PSF, without wrap-around."""
    height, width = image.shape
    shape = (fft.next_fast_len(height + psf.shape[0], True), fft.next_fast_len(width + psf.shape[1], True))
    spectrum = fft.rfft2(image.astype(float), shape) * transfer_function(psf.astype(float), shape)
    return fft.irfft2(spectrum, shape)[:height, :width]


def _undo_bilinear_blur(psf: Array) -> Array:
    """Remove from the PSFs the variance of 1/6 px² that the rotation adds along each axis."""
    psf = np.pad(psf, ((0, 0), (1, 1), (1, 1)))
    for axis in (1, 2):
        psf = ndimage.convolve1d(psf, [-1 / 12, 7 / 6, -1 / 12], axis=axis, mode="constant")
    return psf


class ForwardModel(Operator):
    """Maps a north-up sky (size, size), on the frames' pixel scale, to the frames (T, y, x).

    The four factors are applied together, a few frames at a time, so that the frames stay in cache.
    """

    def __init__(self, geometry: Geometry, size: int | None = None) -> None:
        self.input_shape, self.output_shape = (size or geometry.sky_size,) * 2, geometry.cube_shape
        frames, height, width = self.output_shape
        psf = geometry.psf.reshape(-1, *geometry.psf.shape[-2:])
        psf = _undo_bilinear_blur(psf).astype(np.float32)
        used = (height + 2 * MARGIN, width + 2 * MARGIN)
        # Only the frame is kept, so wrapped light may land in the margin.
        rows, columns = (
            fft.next_fast_len(max(n + max(k // 2 - MARGIN, 0), k), real=True)
            for n, k in zip(used, psf.shape[1:], strict=True)
        )
        self.fft_shape = (rows, columns)
        self._transfer = transfer_function(psf, self.fft_shape)
        self._conjugate = self._transfer.conj()
        x0, y0 = geometry.center
        self._poses = make_poses(geometry.angles, (x0 + MARGIN, y0 + MARGIN), used)
        self._gain = np.zeros(self.fft_shape, np.float32)
        self._gain[: used[0], : used[1]] = np.pad(geometry.transmission, MARGIN, mode="edge")
        self._frame = (slice(MARGIN, MARGIN + height), slice(MARGIN, MARGIN + width))
        self._used_rows = slice(0, used[0])
        self._batch = max(1, _BATCH_PIXELS // (rows * columns))
        self._pieces = split(frames, _PIECES)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        """A x: the frames that the sky would give."""
        sky = np.ascontiguousarray(x, np.float32)
        cube = np.empty(self.output_shape, np.float32) if out is None else out
        rows, columns = self._frame

        def work(piece: range) -> None:
            scratch = np.empty((self._batch, *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                canvases = scratch[: batch.stop - batch.start]
                drop(sky, self._poses[batch], self._gain, canvases)
                cube[batch] = self._filter(canvases, self._transfer, batch, rows)[:, :, columns]

        parallel_map(work, self._pieces)
        return cube

    def adjoint(self, y: Array) -> Array:
        """Aᵀ y: the transpose of `forward`."""

        def work(piece: range) -> Array:
            sky = np.zeros(self.input_shape, np.float32)
            scratch = np.zeros((self._batch, *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                frames = scratch[: batch.stop - batch.start]
                frames[:, *self._frame] = y[batch]
                canvases = self._filter(frames, self._conjugate, batch, self._used_rows)
                collect(canvases, self._poses[batch], self._gain, sky)
            return sky

        total, *others = parallel_map(work, self._pieces)
        for other in others:
            total += other
        return total

    def _batches(self, piece: range) -> list[slice]:
        return [slice(t, min(t + self._batch, piece.stop)) for t in piece[:: self._batch]]

    def _filter(self, images: Array, transfer: Array, batch: slice, rows: slice) -> Array:
        """Convolve, and transform back only the wanted rows."""
        spectrum = fft.rfft2(images)
        spectrum *= transfer if len(transfer) == 1 else transfer[batch]
        spectrum = fft.ifft(spectrum, axis=1, overwrite_x=True)
        return fft.irfft(spectrum[:, rows], self.fft_shape[1])


class MixedFrames(ForwardModel):
    """M A: k sums (k, y, x) of the frames, by `mixing` (k, T).

    It takes k convolutions, by the mean PSF, and keeps of each frame's own PSF only the flux.
    """

    def __init__(self, geometry: Geometry, mixing: Array) -> None:
        super().__init__(replace(geometry, psf=geometry.mean_psf))
        self.output_shape = (len(mixing), *geometry.mask.shape)
        # Frames at one angle are turned once.
        _, first, same = np.unique(geometry.angles, return_index=True, return_inverse=True)
        self._poses = self._poses[first]
        self._mixing = np.array([np.bincount(same, row * geometry.sky_gains) for row in mixing], np.float32)
        self._pieces = split(len(first), min(_PIECES // 4, 1 + len(first) // 8))

    def forward(self, x: Array, out: Array | None = None) -> Array:
        sky, (rows, columns) = np.ascontiguousarray(x, np.float32), self._frame

        def work(piece: range) -> Array:
            sums = np.zeros((len(self._mixing), *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                canvases = np.empty((batch.stop - batch.start, *self.fft_shape), np.float32)
                drop(sky, self._poses[batch], self._gain, canvases)
                sums += np.tensordot(self._mixing[:, batch], canvases, 1)
            return sums

        sums = np.sum(parallel_map(work, self._pieces), axis=0)
        return np.ascontiguousarray(self._filter(sums, self._transfer, slice(None), rows)[:, :, columns])

    def adjoint(self, y: Array) -> Array:
        sums = np.zeros((len(y), *self.fft_shape), np.float32)
        sums[:, *self._frame] = y
        sums = self._filter(sums, self._conjugate, slice(None), self._used_rows)

        def work(piece: range) -> Array:
            sky = np.zeros(self.input_shape, np.float32)
            for batch in self._batches(piece):
                collect(np.tensordot(self._mixing[:, batch].T, sums, 1), self._poses[batch], self._gain, sky)
            return sky

        return np.asarray(np.sum(parallel_map(work, self._pieces), axis=0))
