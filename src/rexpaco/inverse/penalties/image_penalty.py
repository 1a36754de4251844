"""The edge-preserving, ℓ1 and bending penalties.

Differences are taken on each cell of 2 × 2 pixels: along x, along y, and the mixed one,
without which a chequerboard would cost nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco._numerics.compiled import kernel


@kernel
def _cell_forces(x: Array, metric: Array, row: int, forces: Array, squares: Array) -> None:
    """For a row of cells: the metric times their differences, and their squared norm."""
    low, high, half = x[row], x[row + 1], np.float32(0.5)
    xx, xy, yy = metric[0, row], metric[1, row], metric[2, row]
    along, across, mixing = forces[0, 1:], forces[1, 1:], forces[2, 1:]
    for j in range(len(low) - 1):
        rising, falling = high[j + 1] - low[j], low[j + 1] - high[j]
        dx, dy = half * (rising + falling), half * (rising - falling)
        mixed = half * (low[j] + high[j + 1] - high[j] - low[j + 1])
        fx, fy = xx[j] * dx + xy[j] * dy, xy[j] * dx + yy[j] * dy
        along[j], across[j], mixing[j] = fx, fy, mixed
        squares[j] = dx * fx + dy * fy + mixed * mixed


@kernel
def _spread(forces: Array, stiffness: Array, low: Array, high: Array) -> None:
    """Add the transposed differences of stiffness × forces to a row of cells' pixels."""
    for axis in range(3):
        force = forces[axis, 1:]
        for j in range(len(low) - 1):
            force[j] *= np.float32(0.5) * stiffness[j]
    fx, fy, mixed = forces[0], forces[1], forces[2]
    for j in range(len(low)):
        low[j] += fx[j] - fy[j] - mixed[j] + mixed[j + 1] - fx[j + 1] - fy[j + 1]
    for j in range(len(low)):
        high[j] += fx[j] + fy[j] + mixed[j] + fy[j + 1] - fx[j + 1] - mixed[j + 1]


@kernel
def _edge_preserving(
    x: Array, weight: Array, epsilon: float, metric: Array, gradient: Array, stiffness: Array
) -> float:
    """Return the weighted Eq. (16), add its gradient to `gradient`, and overwrite `stiffness`."""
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
def add_curvature(x: Array, metric: Array, stiffness: Array, out: Array) -> None:
    """Add to `out` the Hessian of ½ Σ stiffness ΔxᵀMΔx, times x."""
    forces, squares = np.zeros((3, len(x) + 1), x.dtype), np.empty(len(x) - 1, x.dtype)
    for row in range(len(x) - 1):
        _cell_forces(x, metric, row, forces, squares)
        _spread(forces, stiffness[row], out[row], out[row + 1])


@kernel
def add_bending(x: Array, weight: Array, out: Array) -> float:
    """Return ½ Σ weight (∇²x)², and add its gradient to `out`."""
    size, cost, four = len(x), 0.0, np.float32(4)
    forces = np.zeros(size + 2, x.dtype)
    for row in range(1, size - 1):
        low, middle, high, own, force = x[row - 1, 1:], x[row], x[row + 1, 1:], weight[row, 1:], forces[2:]
        for j in range(size - 2):
            laplacian = low[j] + high[j] + middle[j] + middle[j + 2] - four * middle[j + 1]
            force[j] = own[j] * laplacian
            cost += 0.5 * force[j] * laplacian
        below, level, above, force = out[row - 1], out[row], out[row + 1], forces[1:]
        for j in range(size):
            below[j] += force[j]
        for j in range(size):
            level[j] += forces[j] + forces[j + 2] - four * force[j]
        for j in range(size):
            above[j] += force[j]
    return cost


def isotropic_metric(size: int) -> Array:
    """The metric (xx, xy, yy) that favours no direction."""
    return np.array([1.0, 0.0, 1.0])[:, None, None] * np.ones((size, size))


@dataclass(frozen=True, eq=False)
class ImagePenalty:
    """The regularisation R(x) of Eq. (18), with a μ for each pixel and a term of our own.

    Σ smooth (√(ΔxᵀMΔx + ε²) − ε)    Eq. (16) less a constant, where the paper's M is I
    + Σ sparse x                     Eq. (17), which is the ℓ1 norm since x ≥ 0
    + ½ Σ bending (∇²x)²             not in the paper
    """

    smooth: Array  # (size, size)
    sparse: Array  # (size, size)
    epsilon: float
    metric: Array  # (3, size, size): xx, xy and yy
    bending: Array | None = None  # (size, size)

    def scaled(self, smooth: float | Array, sparse: float | Array) -> "ImagePenalty":
        """The penalty with its two weights multiplied by these numbers or maps."""
        return replace(self, smooth=smooth * self.smooth, sparse=sparse * self.sparse)

    def __call__(self, image: Array) -> tuple[float, Array]:
        """R(`image`) and its gradient, which is the last two terms of Eq. (A.1)."""
        gradient = self.sparse.copy()
        value = _edge_preserving(
            image, self.smooth, self.epsilon, self.metric, gradient, np.zeros_like(image)
        )
        if self.bending is not None:
            value += add_bending(image, self.bending, gradient)
        return value + dot(self.sparse, image), gradient

    def stiffness(self, image: Array) -> Array:
        """The weight k of each cell in the quadratic ½ Σ k ΔxᵀMΔx that touches the penalty from above."""
        stiffness = np.zeros_like(image)
        _edge_preserving(image, self.smooth, self.epsilon, self.metric, np.zeros_like(image), stiffness)
        return stiffness
