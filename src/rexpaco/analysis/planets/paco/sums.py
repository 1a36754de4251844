"""PACO's sums a and b: over the whole sky, and along one source's track."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES
from rexpaco.analysis.planets.paco.filters import gather, learn_filters, project, workspace

PHASES = 5  # sub-pixel positions of the PSF along each axis


@kernel
def _phase(dx: float, dy: float) -> int:
    return min(int((dy + 0.5) * PHASES), PHASES - 1) * PHASES + min(int((dx + 0.5) * PHASES), PHASES - 1)


@kernel
def _throughput(transmission: Array, x: float, y: float) -> float:
    x, y = min(max(x, 0.0), transmission.shape[1] - 1.001), min(max(y, 0.0), transmission.shape[0] - 1.001)
    column, row, one = np.uintp(x), np.uintp(y), np.uintp(1)
    right, up = x - np.floor(x), y - np.floor(y)
    low = transmission[row, column] * (1 - right) + transmission[row, column + one] * right
    high = transmission[row + one, column] * (1 - right) + transmission[row + one, column + one] * right
    return float(low * (1 - up) + high * up)


@kernel
def _place_patches(inverse_sigma: Array, offsets: Array, first: int, pixels: Array, gains: Array) -> None:
    """Fill in the `pixels` and `gains` (1 / σ; 0 outside) of the patches on 16 pixels from `first` on."""
    height, width = inverse_sigma.shape
    for lane in range(LANES):
        row, column = divmod(first + lane, width)
        for k in range(len(pixels)):
            y, x = row + offsets[0, k], column + offsets[1, k]
            pixels[k, lane] = min(max(y * width + x, 0), height * width - 1)
            gains[k, lane] = inverse_sigma[y, x] if 0 <= y < height and 0 <= x < width else 0


@kernel
def _mix_templates(templates: Array, amounts: Array, first: int, mixed: Array) -> None:
    """Sum the PSF's terms (B, n, P), times their `amounts` (B, patches), on 16 patches from `first` on.

    With one term, `mixed` (n, P, LANES) is the same everywhere, and is only filled if `first` is −1.
    """
    if first >= 0 and len(templates) == 1:
        return
    for lane in range(LANES):
        mixed[:, :, lane] = templates[0]
        for term in range(1, len(templates)):
            mixed[:, :, lane] += (
                amounts[term, min(max(first + lane, 0), amounts.shape[1] - 1)] * templates[term]
            )


@kernel
def _crossings(
    columns: Array, rows: Array, cos: float, sin: float, star: tuple[float, float], found: Array
) -> int:
    """How many sky positions fall on these pixels. Each one's lane, x and y are put in `found`."""
    count = 0
    for lane in range(len(columns)):
        u, v = columns[lane] - star[0], rows[lane] - star[1]
        # A pixel's square, turned, holds sky positions from this 2 × 2 block at most.
        left, bottom = np.floor(cos * u - sin * v), np.floor(sin * u + cos * v)
        for corner in range(4):
            i, j = left + (corner & 1), bottom + (corner >> 1)
            x, y = cos * i + sin * j + star[0], cos * j - sin * i + star[1]
            at = np.uintp(count)
            found[at, 0], found[at, 1], found[at, 2] = lane, i, j
            # No branch, since the processor could not predict it.
            count += (np.floor(x + 0.5) == columns[lane]) & (np.floor(y + 0.5) == rows[lane])
    return count


@kernel
def accumulate(
    standardised: Array, training: Array, inverse_sigma: Array, weights: Array, transmission: Array,
    sky_gains: Array, offsets: Array, templates: Array, amounts: Array, turns: Array,
    star: tuple[float, float], first: int, stop: int, sums: Array,
) -> None:  # fmt: skip
    """Add the pixels from `first` to `stop` to sums[v, y, x] = (a, b), for each turns[v] = (cos, sin).

    The residuals and their weights are (T, N). The covariances are those of `training`.
    """
    frames, count, half = len(training), offsets.shape[1], sums.shape[1] // 2
    samples, matrix, energies, projections = workspace(frames, count, PHASES**2)
    mixed = np.empty((PHASES**2, count, LANES), np.float32)
    _mix_templates(templates, amounts, -1, mixed)
    pixels, gains = np.empty((count, LANES), np.intp), np.empty((count, LANES), np.float32)
    places, found = np.empty((2, LANES)), np.empty((4 * LANES, 3))
    for start in range(first, stop, LANES):
        used, seen = min(LANES, stop - start), False
        for lane in range(used):
            row, column = divmod(start + lane, inverse_sigma.shape[1])
            places[0, lane], places[1, lane] = column, row
            seen |= inverse_sigma[row, column] > 0
        if not seen:
            continue
        columns, rows = places[0, :used], places[1, :used]
        _place_patches(inverse_sigma, offsets, start, pixels, gains)
        gather(training, pixels, gains, samples)
        _mix_templates(templates, amounts, start, mixed)
        filters = learn_filters(samples, frames, gains, mixed, matrix, energies)
        if standardised is not training:
            gather(standardised, pixels, gains, samples)
        project(samples, filters, projections)
        for t in range(frames):
            for variant in range(len(turns)):
                cos, sin = turns[variant, 0, t], turns[variant, 1, t]
                for n in range(_crossings(columns, rows, cos, sin, star, found)):
                    lane, i, j = int(found[n, 0]), found[n, 1], found[n, 2]
                    x, y = cos * i + sin * j + star[0], cos * j - sin * i + star[1]
                    gain = sky_gains[t] * _throughput(transmission, x, y) * np.sqrt(weights[t, start + lane])
                    phase = _phase(x - columns[lane], y - rows[lane])
                    line, place = np.uintp(half + j), np.uintp(half + i)
                    sums[variant, line, place, 0] += gain * gain * energies[phase, lane]
                    sums[variant, line, place, 1] += gain * projections[t, phase, lane]


@kernel
def follow(xs: Array, ys: Array, transmission: Array) -> tuple[Array, Array, Array, Array]:
    """The column, row, phase and throughput of each place on a track."""
    columns, rows, phases = np.empty((3, len(xs)), np.intp)
    throughputs = np.empty(len(xs))
    for t in range(len(xs)):
        columns[t], rows[t] = np.floor(xs[t] + 0.5), np.floor(ys[t] + 0.5)
        phases[t] = _phase(xs[t] - columns[t], ys[t] - rows[t])
        throughputs[t] = _throughput(transmission, xs[t], ys[t])
    return columns, rows, phases, throughputs


@kernel
def draw(
    stamps: Array, chosen: Array, columns: Array, rows: Array, nudges: Array, x: Array, y: Array
) -> Array:
    """(T, n): at the pixels (x, y), each frame's `chosen` stamp, centred on its column and row.

    Its slopes move it by `nudges` (T, 2) more, which are a tenth of a pixel at most.
    """
    light, side = np.zeros((len(chosen), len(x)), np.float32), stamps.shape[1]
    for t in range(len(chosen)):
        stamp = stamps[chosen[t]]
        for n in range(len(x)):
            i, j = x[n] - columns[t] + side // 2, y[n] - rows[t] + side // 2
            if 0 < i < side - 1 and 0 < j < side - 1:
                across, up = stamp[j, i + 1] - stamp[j, i - 1], stamp[j + 1, i] - stamp[j - 1, i]
                light[t, n] = stamp[j, i] - (nudges[t, 0] * across + nudges[t, 1] * up) / 2
    return light


@kernel
def along_track(
    standardised: Array, training: Array, inverse_sigma: Array, templates: Array, amounts: Array,
    patches: Array, visited: Array, phases: Array, amplitudes: Array,
) -> tuple[float, float]:  # fmt: skip
    """(a, b) of a source that is on patch visited[t] in frame t. A patch's missing pixels are −1."""
    frames, count, a, b = len(training), patches.shape[1], 0.0, 0.0
    samples, matrix, energies, _ = workspace(frames, count, PHASES**2)
    mixed = np.empty((PHASES**2, count, LANES), np.float32)
    _mix_templates(templates, amounts, -1, mixed)
    pixels, gains = np.empty((count, LANES), np.intp), np.empty((count, LANES), np.float32)
    for first in range(0, len(patches), LANES):
        for lane in range(LANES):
            for k in range(count):
                pixel = patches[min(first + lane, len(patches) - 1), k]
                pixels[k, lane], gains[k, lane] = max(pixel, 0), inverse_sigma[pixel] if pixel >= 0 else 0
        gather(training, pixels, gains, samples)
        _mix_templates(templates, amounts, first, mixed)
        filters = learn_filters(samples, frames, gains, mixed, matrix, energies)
        for t in range(frames):
            lane = visited[t] - first
            if 0 <= lane < LANES:
                a += amplitudes[t] ** 2 * energies[phases[t], lane]
                for k in range(count):
                    b += amplitudes[t] * filters[phases[t], k, lane] * standardised[t, pixels[k, lane]]
    return a, b
