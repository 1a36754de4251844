"""The edge-preserving and ℓ1 penalties, and the preconditioner that their curvature gives.

Differences are taken on each cell of 2 × 2 pixels: the slopes along x and y, and the twist,
without which a chequerboard would cost nothing.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from rexpaco.arrays import Array, radii
from rexpaco.compiled import kernel

_CONJUGATE_GRADIENT_STEPS = 15
_INVARIANT = 0.998  # share of a ring's mean that the data are taken not to see


@kernel
def _cell_forces(x: Array, metric: Array, row: int, forces: Array, squares: Array) -> None:
    """For a row of cells: the metric times their differences, and their squared norm."""
    low, high = x[row], x[row + 1]
    xx, xy, yy = metric[0, row], metric[1, row], metric[2, row]
    along, across, twisting = forces[0, 1:], forces[1, 1:], forces[2, 1:]
    for j in range(len(low) - 1):
        rising, falling = high[j + 1] - low[j], low[j + 1] - high[j]
        dx, dy = 0.5 * (rising + falling), 0.5 * (rising - falling)
        twist = 0.5 * (low[j] + high[j + 1] - high[j] - low[j + 1])
        fx, fy = xx[j] * dx + xy[j] * dy, xy[j] * dx + yy[j] * dy
        along[j], across[j], twisting[j] = fx, fy, twist
        squares[j] = dx * fx + dy * fy + twist * twist


@kernel
def _spread(forces: Array, stiffness: Array, low: Array, high: Array) -> None:
    """Add the transposed differences of stiffness × forces to a row of cells' pixels."""
    for axis in range(3):
        force = forces[axis, 1:]
        for j in range(len(low) - 1):
            force[j] *= 0.5 * stiffness[j]
    fx, fy, twist = forces[0], forces[1], forces[2]
    for j in range(len(low)):
        low[j] += fx[j] - fy[j] - twist[j] + twist[j + 1] - fx[j + 1] - fy[j + 1]
    for j in range(len(low)):
        high[j] += fx[j] + fy[j] + twist[j] + fy[j + 1] - fx[j + 1] - twist[j + 1]


@kernel
def _edge_preserving(
    x: Array, weight: Array, epsilon: float, metric: Array, gradient: Array, stiffness: Array
) -> float:
    size = len(x)
    forces, squares, cost = np.zeros((3, size + 1)), np.empty(size - 1), 0.0
    for row in range(size - 1):
        _cell_forces(x, metric, row, forces, squares)
        for j in range(size - 1):
            norm = np.sqrt(squares[j] + epsilon * epsilon)
            cost += weight[row, j] * squares[j] / (norm + epsilon)
            stiffness[row, j] = weight[row, j] / norm
        _spread(forces, stiffness[row], gradient[row], gradient[row + 1])
    return cost


@kernel
def _add_curvature(x: Array, metric: Array, stiffness: Array, out: Array) -> None:
    forces, squares = np.zeros((3, len(x) + 1)), np.empty(len(x) - 1)
    for row in range(len(x) - 1):
        _cell_forces(x, metric, row, forces, squares)
        _spread(forces, stiffness[row], out[row], out[row + 1])


@kernel
def _apply_data_model(v: Array, diagonal: Array, rings: Array, ring_weights: Array, out: Array) -> None:
    """`diagonal` times v less its mean on each ring, which the rotation leaves in place."""
    means = np.zeros_like(ring_weights)
    for i in range(len(v)):
        if v[i] != 0:
            means[rings[i]] += diagonal[i] * v[i]
    means *= ring_weights
    for i in range(len(v)):
        out[i] = diagonal[i] * (v[i] - means[rings[i]])


@kernel
def _conjugate_gradients(
    target: Array,
    diagonal: Array,
    rings: Array,
    ring_weights: Array,
    metric: Array,
    stiffness: Array,
    jacobi: Array,
) -> Array:
    """Solve (data model + curvature) v = target on the pixels where `jacobi` is not zero."""
    shape, count = target.shape, target.size
    solution, direction, product = np.zeros(count), np.zeros(count), np.empty(count)
    residual, own, inverse = target.ravel().copy(), diagonal.ravel(), jacobi.ravel()
    previous = np.inf
    for _ in range(_CONJUGATE_GRADIENT_STEPS):
        norm = 0.0
        for i in range(count):
            norm += residual[i] * residual[i] * inverse[i]
        if norm == 0:
            break
        for i in range(count):
            direction[i] = residual[i] * inverse[i] + norm / previous * direction[i]
        _apply_data_model(direction, own, rings, ring_weights, product)
        _add_curvature(direction.reshape(shape), metric, stiffness, product.reshape(shape))
        bend = 0.0
        for i in range(count):
            bend += direction[i] * product[i]
        for i in range(count):
            solution[i] += norm / bend * direction[i]
            residual[i] -= norm / bend * product[i]
        previous = norm
    return solution.reshape(shape)


@cache
def _rings(size: int) -> Array:
    return np.rint(radii((size, size))).astype(np.uint32).ravel()


def isotropic_metric(size: int) -> Array:
    """The metric (xx, xy, yy) that favours no direction."""
    return np.array([1.0, 0.0, 1.0])[:, None, None] * np.ones((size, size))


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ smooth · (√(ΔxᵀMΔx + ε²) − ε) + Σ sparse · x, with weights and a metric M for each pixel."""

    smooth: Array
    sparse: Array
    epsilon: float
    metric: Array

    def scaled(self, smooth: float | Array, sparse: float | Array) -> "Penalty":
        """With both weights multiplied."""
        return replace(self, smooth=smooth * self.smooth, sparse=sparse * self.sparse)

    def __call__(self, image: Array) -> tuple[float, Array, Array]:
        """The value, the gradient, and the stiffness of the quadratic that lies above it."""
        gradient, stiffness = self.sparse.copy(), np.zeros_like(image)
        value = _edge_preserving(image, self.smooth, self.epsilon, self.metric, gradient, stiffness)
        return value + float((self.sparse * image).sum()), gradient, stiffness

    def precondition(self, gradient: Array, data_curvature: Array, stiffness: Array, free: Array) -> Array:
        """Roughly solve (data_curvature + this penalty's curvature) v = gradient on `free`."""
        jacobi = free / (data_curvature + stiffness * (self.metric[0] + self.metric[2] + 1))
        rings = _rings(len(free))
        ring_weights = _INVARIANT / np.bincount(rings, data_curvature.ravel())
        return _conjugate_gradients(
            gradient, data_curvature, rings, ring_weights, self.metric, stiffness, jacobi
        )
