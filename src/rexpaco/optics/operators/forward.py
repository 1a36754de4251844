"""The forward model of the paper's Eq. (4), frame by frame, and its exact adjoint:

    A_t x = V H Γ Q_t x.

Q_t turns the sky to frame t's angle (`rotation.drop`), Γ multiplies by the coronagraph's transmission, H
convolves with the off-axis PSF, and V crops to the frame (`ForwardModel._blur`). Unlike the paper's, H may
vary in time and over the field. `sky_frame.forward_model` chooses between this and a quicker equivalent.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import parallel_map, split
from rexpaco.optics.geometry import Geometry
from rexpaco.optics.operators.linear import Operator
from rexpaco.optics.operators.rotation import collect, drop, make_poses

MARGIN = 8  # pixels of sky outside the frame whose light is blurred into it
_BATCH_PIXELS = 300_000  # frames transformed together; they stay in cache
_PIECES = 16  # of work for the threads; fixed, so that the sums do not depend on their number


def transfer_function(psf: Array, shape: tuple[int, int]) -> Array:
    """Return the real FFT of odd, centred PSFs (..., M, M) on a grid of `shape`."""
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
    return psf.astype(np.float32)


class ForwardModel(Operator):
    """Maps a north-up sky (size, size), on the frames' pixel scale, to the frames (T, y, x).

    The four factors are applied together, a few frames at a time, so that the frames stay in cache.
    """

    def __init__(self, geometry: Geometry, size: int | None = None) -> None:
        self.input_shape, self.output_shape = (size or geometry.sky_size,) * 2, geometry.cube_shape
        frames, height, width = self.output_shape
        psf, variation = _undo_bilinear_blur(geometry.psf.images), geometry.psf.variation
        side = geometry.psf.side + 2
        used = (height + 2 * MARGIN, width + 2 * MARGIN)
        # Only the frame is kept, so wrapped light may land in the margin.
        rows, columns = (
            fft.next_fast_len(max(n + max(side // 2 - MARGIN, 0), side), real=True) for n in used
        )
        self.fft_shape = (rows, columns)
        self._transfer = transfer_function(psf, self.fft_shape)
        self._conjugate = self._transfer.conj()
        x0, y0 = geometry.center
        self._poses = make_poses(geometry.angles, (x0 + MARGIN, y0 + MARGIN), used)
        maps = geometry.psf.terms(geometry.transmission)[0]
        self._maps = np.zeros((len(maps), *self.fft_shape), np.float32)
        self._maps[:, : used[0], : used[1]] = np.pad(maps, [(0, 0), *[(MARGIN, MARGIN)] * 2], mode="edge")
        # Where the PSF keeps its shape, Γ is applied while the sky is turned.
        self._gain, self._modes, self._sky_gains = self._maps[0], None, geometry.sky_gains.astype(np.float32)
        if variation:
            self._gain = np.ones(self.fft_shape, np.float32)
            self._modes = transfer_function(_undo_bilinear_blur(variation.modes), self.fft_shape)
        self._frame = (slice(MARGIN, MARGIN + height), slice(MARGIN, MARGIN + width))
        self._used_rows = slice(0, used[0])
        self._batch = max(1, _BATCH_PIXELS // (rows * columns))
        self._pieces = split(frames, _PIECES)

    def forward(self, x: Array, out: Array | None = None) -> Array:
        """Return A x, Eq. (4): the frames (T, y, x) that the sky `x` would give."""
        sky = np.ascontiguousarray(x, np.float32)
        cube = np.empty(self.output_shape, np.float32) if out is None else out

        def work(piece: range) -> None:
            scratch = np.empty((self._batch, *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                canvases = scratch[: batch.stop - batch.start]
                drop(sky, self._poses[batch], self._gain, canvases)
                cube[batch] = self._blur(canvases, batch)

        parallel_map(work, self._pieces)
        return cube

    def adjoint(self, y: Array) -> Array:
        """Return Aᵀ y = Σ_t Q_tᵀ Γ Hᵀ Vᵀ y_t, a sky (size, size)."""

        def work(piece: range) -> Array:
            sky = np.zeros(self.input_shape, np.float32)
            scratch = np.zeros((self._batch, *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                frames = scratch[: batch.stop - batch.start]
                frames[:, *self._frame] = y[batch]
                collect(self._blur_adjoint(frames, batch), self._poses[batch], self._gain, sky)
            return sky

        total, *others = parallel_map(work, self._pieces)
        for other in others:
            total += other
        return total

    def _batches(self, piece: range) -> list[slice]:
        return [slice(t, min(t + self._batch, piece.stop)) for t in piece[:: self._batch]]

    def _rows(self, spectra: Array, rows: slice) -> Array:
        """Invert the FFT of `spectra`, computing only the wanted `rows`."""
        return fft.irfft(fft.ifft(spectra, axis=1, overwrite_x=True)[:, rows], self.fft_shape[1])

    def _of_frames(self, values: Array, batch: slice) -> Array:
        return values[batch] if len(self._transfer) > 1 else values[:1]

    def _blur(self, canvases: Array, batch: slice) -> Array:
        """Apply V H of Eq. (4) to turned skies, and Γ too if the PSF varies over the field."""
        spectra = fft.rfft2(canvases if self._modes is None else canvases * self._maps[0])
        spectra *= self._of_frames(self._transfer, batch)
        if self._modes is not None:
            canvases = canvases * self._of_frames(self._sky_gains, batch)[:, None, None]
            for amounts, mode in zip(self._maps[1:], self._modes, strict=True):
                spectra += fft.rfft2(canvases * amounts) * mode
        return self._rows(spectra, self._frame[0])[:, :, self._frame[1]]

    def _blur_adjoint(self, frames: Array, batch: slice) -> Array:
        """Apply the transpose of `_blur` to frames that lie on canvases of zeros."""
        spectra, rows, conjugate = fft.rfft2(frames), self._used_rows, self._of_frames(self._conjugate, batch)
        if self._modes is None:
            spectra *= conjugate
            return self._rows(spectra, rows)
        canvases = self._rows(spectra * conjugate, rows) * self._maps[0, rows]
        spectra *= self._of_frames(self._sky_gains, batch)[:, None, None]
        for amounts, mode in zip(self._maps[1:], self._modes, strict=True):
            canvases += self._rows(spectra * mode.conj(), rows) * amounts[rows]
        return canvases


class MixedFrames(ForwardModel):
    """Maps a sky to k weighted sums (k, y, x) of its frames, such as coadds, by `mixing` (k, T).

    It takes k convolutions, by the mean PSF, and keeps of each frame's own PSF only the flux.
    """

    def __init__(self, geometry: Geometry, mixing: Array) -> None:
        super().__init__(replace(geometry, psf=geometry.psf.steady()))
        self.output_shape = (len(mixing), *geometry.mask.shape)
        # Frames at one angle are turned once.
        _, first, same = np.unique(geometry.angles, return_index=True, return_inverse=True)
        self._poses = self._poses[first]
        self._mixing = np.array([np.bincount(same, row * geometry.sky_gains) for row in mixing], np.float32)
        self._pieces = split(len(first), min(_PIECES // 4, 1 + len(first) // 8))

    def forward(self, x: Array, out: Array | None = None) -> Array:
        sky = np.ascontiguousarray(x, np.float32)

        def work(piece: range) -> Array:
            sums = np.zeros((len(self._mixing), *self.fft_shape), np.float32)
            for batch in self._batches(piece):
                canvases = np.empty((batch.stop - batch.start, *self.fft_shape), np.float32)
                drop(sky, self._poses[batch], self._gain, canvases)
                sums += np.tensordot(self._mixing[:, batch], canvases, 1)
            return sums

        sums = np.sum(parallel_map(work, self._pieces), axis=0)
        return np.ascontiguousarray(self._blur(sums, slice(None)))

    def adjoint(self, y: Array) -> Array:
        sums = np.zeros((len(y), *self.fft_shape), np.float32)
        sums[:, *self._frame] = y
        sums = self._blur_adjoint(sums, slice(None))

        def work(piece: range) -> Array:
            sky = np.zeros(self.input_shape, np.float32)
            for batch in self._batches(piece):
                collect(np.tensordot(self._mixing[:, batch].T, sums, 1), self._poses[batch], self._gain, sky)
            return sky

        return np.asarray(np.sum(parallel_map(work, self._pieces), axis=0))
