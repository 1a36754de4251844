"""Inverts the small, positive matrix of a patch. At this size LAPACK takes several times as long."""

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco._numerics.compiled import kernel
from rexpaco._numerics.lanes import LANES, aligned, load, splat, store

_PIVOTS = 4  # rows that are eliminated together


@kernel
def new_space(order: int) -> Array:
    """For `padded` matrices of up to this order."""
    return aligned(np.empty((order + 3 * _PIVOTS) * (order + LANES) + LANES, np.float32))


@kernel
def padded(order: int, space: Array) -> Array:
    """Room for a matrix in its first `order` rows and columns. The rest is zero."""
    rows, columns = -(-order // _PIVOTS) * _PIVOTS, -(-order // LANES) * LANES
    matrix = space[: (rows + 2 * _PIVOTS) * columns].reshape(-1, columns)
    for i in range(rows):
        store(matrix, (i + 1) * columns - LANES, splat(0))
    matrix[order:rows] = 0
    return matrix


@kernel
def _pivot_rows(matrix: Array, first: int, rows: int) -> float:
    """Put D⁻¹ times the pivots' rows below the matrix, D being the pivots' block. Returns det D."""
    width = matrix.shape[1]
    a, b, c, d = (
        matrix[first, first:],
        matrix[first + 1, first:],
        matrix[first + 2, first:],
        matrix[first + 3, first:],
    )
    # D = L diag(p) Lᵀ.
    p0 = np.float64(a[0])
    l10, l20, l30 = a[1] / p0, a[2] / p0, a[3] / p0
    p1 = b[1] - l10 * a[1]
    l21, l31 = (b[2] - l10 * a[2]) / p1, (b[3] - l10 * a[3]) / p1
    p2 = c[2] - l20 * a[2] - l21 * l21 * p1
    l32 = (c[3] - l20 * a[3] - l21 * l31 * p1) / p2
    p3 = d[3] - l30 * a[3] - l31 * l31 * p1 - l32 * l32 * p2
    for k in range(_PIVOTS):
        # Their columns are kept as the factors of the elimination, and become the inverse's.
        for i in range(rows):
            matrix[rows + _PIVOTS + k, i], matrix[i, first + k] = matrix[i, first + k], 0
        matrix[first + k, first + k] = 1
    for x in range(0, width, LANES):
        at, to = first * width + x, rows * width + x
        r0 = load(matrix, at)
        r1 = load(matrix, at + width) - splat(l10) * r0
        r2 = load(matrix, at + 2 * width) - splat(l20) * r0 - splat(l21) * r1
        r3 = load(matrix, at + 3 * width) - splat(l30) * r0 - splat(l31) * r1 - splat(l32) * r2
        r3 = r3 * splat(1 / p3)
        r2 = r2 * splat(1 / p2) - splat(l32) * r3
        r1 = r1 * splat(1 / p1) - splat(l21) * r2 - splat(l31) * r3
        store(matrix, to, r0 * splat(1 / p0) - splat(l10) * r1 - splat(l20) * r2 - splat(l30) * r3)
        store(matrix, to + width, r1)
        store(matrix, to + 2 * width, r2)
        store(matrix, to + 3 * width, r3)
    return float(p0 * p1 * p2 * p3) if min(p0, p1, p2, p3) > 0 else np.inf


@kernel
def invert_plus_identity(matrix: Array) -> float:
    """Overwrite a `padded` G by (I + G)⁻¹, by Gauss-Jordan. Returns log det (I + G), or inf if it fails."""
    rows, width, log_det = len(matrix) - 2 * _PIVOTS, matrix.shape[1], 0.0
    f0, f1, f2, f3 = matrix[rows + 4], matrix[rows + 5], matrix[rows + 6], matrix[rows + 7]
    for i in range(rows):
        matrix[i, i] += 1
    for first in range(0, rows, _PIVOTS):
        log_det += np.log(_pivot_rows(matrix, first, rows))
        for x in range(0, width, LANES):
            at = rows * width + x
            r0, r1 = load(matrix, at), load(matrix, at + width)
            r2, r3 = load(matrix, at + 2 * width), load(matrix, at + 3 * width)
            for i in range(rows):
                row = load(matrix, i * width + x) - splat(f0[i]) * r0 - splat(f1[i]) * r1
                store(matrix, i * width + x, row - splat(f2[i]) * r2 - splat(f3[i]) * r3)
            for k in range(_PIVOTS):
                store(matrix, (first + k) * width + x, load(matrix, at + k * width))
    return log_det
