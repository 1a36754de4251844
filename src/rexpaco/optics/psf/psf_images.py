"""Centring, combining and measuring the off-axis PSF."""

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import Array, radii, resize_centred, robust_sigma
from rexpaco.errors import InputError

_CENTRED = 0.1  # pixels; a PSF this close to a pixel's centre is not resampled
_PEAK_OVER_NOISE = 7.0  # σ; an image whose peak is lower holds no star


def shift(image: Array, dx: float, dy: float) -> Array:
    """Move an image by a pixel or two at most, by Fourier interpolation."""
    padded = np.pad(image, 4)
    spectrum = ndimage.fourier_shift(fft.rfft2(padded), (dy, dx), n=padded.shape[1])
    return fft.irfft2(spectrum, padded.shape)[4:-4, 4:-4]


def measure_fwhm(psf: Array) -> float:
    """Diameter of the circle whose area is that of the core above half its maximum."""
    half = psf.shape[0] // 2
    reach = min(half, int(2 * np.sqrt((psf > psf[half, half] / 2).sum())) + 2)
    axis = half + np.arange(-8 * reach, 8 * reach + 1) / 8
    fine = ndimage.map_coordinates(psf.astype(float), np.meshgrid(axis, axis), order=3)
    islands, _ = ndimage.label(fine > psf[half, half] / 2)
    area = (islands == islands[8 * reach, 8 * reach]).sum() / 64
    return float(2 * np.sqrt(area / np.pi))


def _find_peak(image: Array) -> tuple[float, float]:
    """The core's x, y: the fixed point of a centroid under a Gaussian window."""
    smooth = ndimage.median_filter(image, 3)  # a hot pixel is no peak
    row, column = np.unravel_index(ndimage.gaussian_filter(smooth, 0.7).argmax(), image.shape)
    measured = image[image != 0]
    rim = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    floor = min(np.median(image), np.median(rim))
    noise = robust_sigma(np.diff(measured)) / np.sqrt(2) if measured.size > 400 else robust_sigma(rim)
    height = image[row, column] - floor
    inside = 0 < row < image.shape[0] - 1 and 0 < column < image.shape[1] - 1
    falls = rim.max() - floor < 0.9 * height or np.median(rim) - floor < 0.5 * height
    if not (inside and falls and image[row, column] > 0 and height > _PEAK_OVER_NOISE * noise):
        raise InputError("the PSF has no peak that stands above its background, away from its edge")
    width = max(np.sqrt((image - floor > height / 2).sum() / np.pi) / 1.177, 0.8)
    y, x = np.indices(image.shape)
    x0, y0 = float(column), float(row)
    for _ in range(30):
        window = np.exp(-0.5 * (radii(image.shape, (x0, y0)) / width) ** 2)
        weight = np.clip(image - floor, 0, 2 * height) * window
        x0, y0 = float(np.average(x, weights=weight)), float(np.average(y, weights=weight))
    return x0, y0


def centre(image: Array) -> tuple[Array, float]:
    """Cut an odd square, centred on the peak and with no border of zeros. Also return the peak's offset."""
    rows, columns = np.flatnonzero(image.any(axis=1)), np.flatnonzero(image.any(axis=0))
    if rows.size == 0:
        raise InputError("the PSF has no peak: it is zero or not finite everywhere")
    top, left = max(rows[0] - 1, 0), max(columns[0] - 1, 0)
    x, y = _find_peak(image[top : rows[-1] + 2, left : columns[-1] + 2])
    x, y = x + left, y + top
    column, row = round(x), round(y)
    half = max(row - rows[0], rows[-1] - row, column - columns[0], columns[-1] - column, 1)
    square = np.pad(image, half)[row : row + 2 * half + 1, column : column + 2 * half + 1]
    if np.hypot(x - column, y - row) > _CENTRED:
        square = shift(square, column - x, row - y)
    return square, float(np.hypot(x - image.shape[1] // 2, y - image.shape[0] // 2))


def prepare_psf(psf: Array, per_frame: bool = False) -> tuple[Array, list[str]]:
    """Centre a PSF or a stack, combine a stack unless it is `per_frame`, and say what was done."""
    notes = []
    stack = np.asarray(psf, float).reshape(-1, *psf.shape[-2:])
    images, offsets = zip(*(centre(image) for image in stack), strict=True)
    size = max(len(image) for image in images)
    stack = np.array([resize_centred(image, size) for image in images])
    if max(offsets) > _CENTRED:
        notes.append(f"The PSF was centred: its peak lay {max(offsets):.2f} pixels from N // 2.")
    if psf.shape[-2:] != (size, size):
        notes.append(f"The PSF of {psf.shape[-1]} × {psf.shape[-2]} pixels was reframed to {size} × {size}.")
    if (psf < 0).any():
        notes.append("The PSF's negative pixels were kept.")
    if per_frame:
        return stack, [*notes, "Each frame has its own PSF."]
    if len(stack) > 1:
        notes.append(f"The PSF is the median of a stack of {len(stack)}.")
    return np.median(stack, axis=0), notes
