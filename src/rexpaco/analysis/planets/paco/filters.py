"""PACO's filters Ĉ⁻¹h for sixteen patches at once, one in each lane.

LAPACK spends most of its time on overhead at these sizes. Every array here ends in an axis of lanes.
"""

from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES, aligned, load, splat, store
from rexpaco.speckles.adi.patch_kernels import LEAST_SHRINKAGE, shrinkage_factor

_BLOCK = 4  # sixteen sums fill the registers
_FRAMES_IN_CACHE = 64

# Where a matrix's block starts, the step between its four rows, and the step along them, in whole lanes.
Operand = tuple[int, int, int]


@kernel
def _whole_blocks(count: int) -> int:
    return -(-count // _BLOCK) * _BLOCK


@kernel
def _zeros(rows: int, columns: int) -> Array:
    """Zeros aligned with the cache's lines. A spare column keeps the rows' stride from a power of two."""
    shape = (_whole_blocks(rows), _whole_blocks(columns) + 1, LANES)
    return aligned(np.zeros((shape[0] * shape[1] + 1) * LANES, np.float32)).reshape(shape)


@kernel
def workspace(frames: int, pixels: int, templates: int) -> tuple[Array, Array, Array, Array]:
    """Room for the samples, for Ĉ with the templates below it, for their energies and for projections."""
    return (
        _zeros(frames, pixels),
        _zeros(_whole_blocks(pixels) + templates, pixels),
        np.zeros((templates, LANES), np.float32),
        _zeros(frames, templates),
    )


@kernel
def _four(array: Array, at: int, gap: int) -> Any:
    at, gap = at * LANES, gap * LANES
    return load(array, at), load(array, at + gap), load(array, at + 2 * gap), load(array, at + 3 * gap)


@kernel
def _plus(sums: Any, x: Any, y: Any) -> Any:
    return sums[0] + x * y[0], sums[1] + x * y[1], sums[2] + x * y[2], sums[3] + x * y[3]


@kernel
def _add_products(
    out: Array,
    row: int,
    column: int,
    gain: float,
    left: Array,
    a: Operand,
    right: Array,
    b: Operand,
    count: int,
) -> None:
    """Add gain Σ_n a[i, n] b[j, n] to out[row + i, column + j], for i and j below 4."""
    zero = splat(0)
    first = second = third = fourth = (zero, zero, zero, zero)
    for n in range(count):
        x, y = _four(left, a[0] + n * a[2], a[1]), _four(right, b[0] + n * b[2], b[1])
        first, second = _plus(first, x[0], y), _plus(second, x[1], y)
        third, fourth = _plus(third, x[2], y), _plus(fourth, x[3], y)
    for i, sums in enumerate((first, second, third, fourth)):
        at = (row + i) * out.shape[1] + column
        for j, total in enumerate(_plus(_four(out, at, 1), splat(gain), sums)):
            store(out, (at + j) * LANES, total)


@kernel
def gather(frames: Array, pixels: Array, gains: Array, samples: Array) -> None:
    """samples[t, k] = frames[t, pixels[k]], or zero where there is no gain."""
    used, adjacent = np.empty(gains.shape, np.float32), True
    for k in range(len(pixels)):
        for lane in range(LANES):
            used[k, lane] = gains[k, lane] > 0
            adjacent &= pixels[k, lane] == pixels[k, 0] + lane
    for t in range(len(frames)):
        for k in range(len(pixels)):
            if adjacent:
                values = load(frames, t * frames.shape[1] + pixels[k, 0])
                store(samples, (t * samples.shape[1] + k) * LANES, values * load(used, k * LANES))
            else:
                for lane in range(LANES):
                    samples[t, k, lane] = frames[t, np.uintp(pixels[k, lane])] * used[k, lane]


@kernel
def _correlate(samples: Array, frames: int, matrix: Array) -> None:
    """Add the sample covariance S = Σ u uᵀ / T (Flasseur et al. 2021, Eq. 8) to `matrix`'s lower half."""
    stride = samples.shape[1]
    for t in range(0, frames, _FRAMES_IN_CACHE):
        count = min(_FRAMES_IN_CACHE, frames - t)
        for i in range(0, stride - 1, _BLOCK):
            for j in range(0, i + 1, _BLOCK):
                a, b = (t * stride + i, 1, stride), (t * stride + j, 1, stride)
                _add_products(matrix, i, j, 1 / frames, samples, a, samples, b, count)


@kernel
def _shrink(matrix: Array, gains: Array, frames: int) -> None:
    """Turn S, in units of σ = 1 / `gains`, into Ĉ = (1 − ρ) S + ρ diag S (Flasseur et al. 2021, Eq. 7).

    A pixel with no gain is cut off from the others.
    """
    stride, count = matrix.shape[1], len(gains)
    variances, spare = np.zeros(gains.shape, np.float32), np.empty(LANES, np.float32)
    for lane in range(LANES):
        least = np.float32(np.inf)  # variances are taken over the largest, or their squares could overflow
        for k in range(count):
            if gains[k, lane] > 0:
                least = min(least, gains[k, lane])
        for k in range(count):
            if gains[k, lane] > 0:
                variances[k, lane] = (least / gains[k, lane]) ** 2
    total = splat(0)
    for i in range(count):
        row = splat(0)
        for j in range(i):
            value = load(matrix, (i * stride + j) * LANES)
            row += value * value * load(variances, j * LANES)
        total += row * load(variances, i * LANES)
    store(spare, 0, total)
    for lane in range(LANES):
        trace = diagonal = 0.0
        for k in range(count):
            trace += variances[k, lane]
            diagonal += np.float64(variances[k, lane]) ** 2
        shrinkage = shrinkage_factor(2.0 * spare[lane] + diagonal, trace, diagonal, frames)
        spare[lane] = 1 - max(shrinkage, LEAST_SHRINKAGE)
    kept = load(spare, 0)
    for i in range(stride - 1):
        for at in range(i * stride, i * stride + i):
            store(matrix, at * LANES, kept * load(matrix, at * LANES))
        store(matrix, (i * stride + i) * LANES, splat(1))


@kernel
def _factorise(matrix: Array) -> None:
    """Turn Ĉ into its Cholesky factor L, with the diagonal inverted, and each h below it into L⁻¹h."""
    rows, stride, _ = matrix.shape
    for first in range(0, stride - 1, _BLOCK):
        for i in range(first, rows, _BLOCK):
            a, b = (i * stride, stride, 1), (first * stride, stride, 1)
            _add_products(matrix, i, first, -1.0, matrix, a, matrix, b, first)
        for j in range(first, first + _BLOCK):
            for lane in range(LANES):
                matrix[j, j, lane] = np.float32(1) / np.sqrt(matrix[j, j, lane])
            pivot = load(matrix, (j * stride + j) * LANES)
            for i in range(j + 1, rows):
                value = load(matrix, (i * stride + j) * LANES) * pivot
                store(matrix, (i * stride + j) * LANES, value)
                for n in range(j + 1, min(i + 1, first + _BLOCK)):
                    at = (i * stride + n) * LANES
                    store(matrix, at, load(matrix, at) - value * load(matrix, (n * stride + j) * LANES))


@kernel
def _substitute(matrix: Array) -> None:
    """Turn each L⁻¹h into Ĉ⁻¹h."""
    rows, stride, _ = matrix.shape
    order = stride - 1
    for stop in range(order, 0, -_BLOCK):
        first = stop - _BLOCK
        for i in range(order, rows, _BLOCK):
            a, b = (i * stride + stop, stride, 1), (stop * stride + first, 1, stride)
            _add_products(matrix, i, first, -1.0, matrix, a, matrix, b, order - stop)
        for j in range(stop - 1, first - 1, -1):
            for i in range(order, rows):
                value = load(matrix, (i * stride + j) * LANES)
                for n in range(j + 1, stop):
                    value -= load(matrix, (i * stride + n) * LANES) * load(matrix, (n * stride + j) * LANES)
                store(matrix, (i * stride + j) * LANES, value * load(matrix, (j * stride + j) * LANES))


@kernel
def learn_filters(
    samples: Array, frames: int, gains: Array, templates: Array, matrix: Array, energies: Array
) -> Array:
    """Ĉ⁻¹h of each template h (P, LANES), in units of σ, as rows of `matrix`. `energies` gets hᵀĈ⁻¹h."""
    stride = matrix.shape[1]
    for at in range(0, matrix.size, LANES):
        store(matrix, at, splat(0))
    _correlate(samples, frames, matrix)
    _shrink(matrix, gains, frames)
    filters = matrix[stride - 1 :]
    for n in range(len(templates)):
        for k in range(len(gains)):
            template = load(templates, (n * len(gains) + k) * LANES)
            store(filters, (n * stride + k) * LANES, template * load(gains, k * LANES))
    _factorise(matrix)
    for n in range(len(templates)):
        energy = splat(0)
        for at in range(n * stride, n * stride + len(gains)):
            energy += load(filters, at * LANES) * load(filters, at * LANES)
        store(energies, n * LANES, energy)
    _substitute(matrix)
    return filters


@kernel
def project(samples: Array, filters: Array, out: Array) -> None:
    """out[t, n] = filters[n] · samples[t]."""
    stride = samples.shape[1]
    for t in range(0, len(samples), _BLOCK):
        for at in range(t * out.shape[1], (t + _BLOCK) * out.shape[1]):
            store(out, at * LANES, splat(0))
        for n in range(0, len(filters), _BLOCK):
            a, b = (t * stride, stride, 1), (n * stride, stride, 1)
            _add_products(out, t, n, 1.0, samples, a, filters, b, stride - 1)
