"""How much a frame's speckles resemble the science frames', where they match, and whether it is a copy."""

import numpy as np
from scipy import fft, ndimage

from rexpaco._numerics.arrays import MAD_TO_SIGMA, Array, parabola_vertex, radii
from rexpaco.data.references.windows import Rectangle

_REACH = 20  # FWHM; further out a frame holds more noise than speckles
_RING_SAMPLES = 128  # pixels of each ring, which are enough for its median and σ
_CLIP = 2.5  # σ; a field star or a planet counts no more than a bright speckle
_LEAST_PIXELS = 32  # shared by two frames; a correlation over fewer is chance
_SEARCH = 0.25  # the largest offset that is looked for, over the compared field's side
_SIDE = 16  # of the grid of pixels by which copies are recognised
_SAME = 1e-10  # share of the variance that a copy may differ by; float32 leaves 1e-14, and noise far more
_PAIRS = 2**20  # of frames compared at a time, to bound the memory


def _median_of_three(frame: Array) -> Array:
    """Take the median of three pixels along y. It removes hot pixels 20 times faster than a median filter."""
    padded = np.concatenate([frame[1:2], frame, frame[-2:-1]])
    low, high = np.fmin(padded[:-2], padded[2:]), np.fmax(padded[:-2], padded[2:])
    return np.fmax(low, np.fmin(high, frame))


def _row_medians(rows: Array) -> Array:
    """Return each row's median without its NaN, which sort last."""
    ordered, count = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1)
    each = np.arange(len(rows))
    return (ordered[each, (count - 1) // 2] + ordered[each, count // 2]) / 2


class Template:
    """The speckles of the science frames' mean, within `window` of it. NaN marks missing pixels."""

    def __init__(self, mean: Array, center: tuple[float, float], fwhm: float) -> None:
        half = int(_REACH * fwhm)
        around = Rectangle(round(center[1]) - half, round(center[0]) - half, 2 * half + 1, 2 * half + 1)
        rows, columns = around.within(mean.shape)
        self.window = Rectangle(rows.start, columns.start, *mean[rows, columns].shape)
        self.center = center[0] - columns.start, center[1] - rows.start
        self._boxes = 2 * int(fwhm / 4) + 1, 2 * round(fwhm) + 1
        radius = radii(self.window.shape, self.center)
        self._rings = np.unique(radius.round(), return_inverse=True)[1].reshape(radius.shape)
        order, counts = np.argsort(self._rings, axis=None, kind="stable"), np.bincount(self._rings.ravel())
        steps = np.outer(counts, np.arange(_RING_SAMPLES)) // _RING_SAMPLES
        self._samples = order[(np.cumsum(counts) - counts)[:, None] + steps]
        self._inside = radius <= half
        self._speckles = self.speckles(mean[rows, columns])

    def speckles(self, frame: Array) -> Array:
        """Band-pass the frame to the speckles' size, scale each ring to median 0 and σ 1, and clip it."""
        good = np.isfinite(frame)
        clean = np.where(good, _median_of_three(_median_of_three(frame).T).T, 0)
        fine, coarse = (ndimage.uniform_filter(clean, box) for box in self._boxes)
        with np.errstate(divide="ignore", invalid="ignore"):
            if not good.all():
                fine /= ndimage.uniform_filter(good.astype(float), self._boxes[0])
                coarse /= ndimage.uniform_filter(good.astype(float), self._boxes[1])
            band = np.where(good, fine - coarse, np.nan)
            samples = band.ravel()[self._samples]
            level = _row_medians(samples)
            sigma = MAD_TO_SIGMA * _row_medians(np.abs(samples - level[:, None]))
            scaled = (band - level[self._rings]) / np.where(sigma > 0, sigma, np.nan)[self._rings]
        return np.where(self._inside, scaled.clip(-_CLIP, _CLIP), np.nan)

    def likeness(self, frame: Array) -> float:
        """The correlation of the frame's speckles with ours, from −1 to 1; 0 if they barely overlap."""
        theirs = self.speckles(frame)
        shared = np.isfinite(theirs + self._speckles)
        a, b = theirs[shared], self._speckles[shared]
        norm = np.sqrt((a * a).sum() * (b * b).sum())
        return float((a * b).sum() / norm) if len(a) >= _LEAST_PIXELS and norm > 0 else 0.0

    def offset(self, frame: Array) -> tuple[float, float]:
        """The x and y by which the frame's speckles lie beyond ours, from their cross-correlation."""
        reach = int(_SEARCH * min(frame.shape))
        size = [fft.next_fast_len(n + reach + 1, real=True) for n in frame.shape]
        theirs, ours = (fft.rfft2(np.nan_to_num(a), size) for a in (self.speckles(frame), self._speckles))
        lags = np.arange(-reach - 1, reach + 2)
        match = fft.irfft2(theirs * ours.conj(), size)[np.ix_(lags, lags)]
        row, column = np.add(np.unravel_index(match[1:-1, 1:-1].argmax(), (len(lags) - 2,) * 2), 1)
        return (
            float(lags[column] + parabola_vertex(*match[row, column - 1 : column + 2])),
            float(lags[row] + parabola_vertex(*match[row - 1 : row + 2, column])),
        )


def fingerprint(frame: Array) -> Array:
    """Sample the frame on a coarse grid, and subtract the samples' mean."""
    rows, columns = (np.linspace(0, n - 1, _SIDE + 2)[1:-1].round().astype(int) for n in frame.shape)
    values = frame[np.ix_(rows, columns)].ravel().astype(float)
    good = np.isfinite(values)
    return np.where(good, values - values[good].sum() / max(good.sum(), 1), np.nan)


def are_copies(prints: Array, own: Array) -> Array:
    """Whether each of the fingerprints (J, P) is one of `own` (T, P), up to a scale and an offset."""
    found = np.zeros(len(prints), bool)
    b, has_b = np.nan_to_num(own).T, np.isfinite(own).T.astype(float)
    step = max(_PAIRS // max(len(own), 1), 1)
    for start in range(0, len(prints) * bool(len(own)), step):
        part = prints[start : start + step]
        a, has_a = np.nan_to_num(part), np.isfinite(part).astype(float)
        count, sum_a, sum_b = np.maximum(has_a @ has_b, 1), a @ has_b, has_a @ b
        variances = (a**2 @ has_b - sum_a**2 / count) * (has_a @ b**2 - sum_b**2 / count)
        same = (a @ b - sum_a * sum_b / count) ** 2 > (1 - _SAME) * variances
        found[start : start + step] = (same & (variances > 0) & (count >= _LEAST_PIXELS)).any(axis=1)
    return found
