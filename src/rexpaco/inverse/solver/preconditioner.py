"""A model of the Hessian of an image's objective, inverted by a few conjugate gradients.

It is the penalty's own curvature, plus the data's sensitivity less what the data cannot see.
Inverting it costs a fraction of one pass over the frames.
"""

from functools import cache

import numpy as np

from rexpaco._numerics.arrays import Array, radii
from rexpaco._numerics.compiled import kernel
from rexpaco.inverse.penalties.image_penalty import ImagePenalty, add_bending, add_curvature

_CONJUGATE_GRADIENT_STEPS = 15
_EXHAUSTED = 1e-20  # a residual whose products would underflow


@kernel
def _apply_data_model(
    v: Array, diagonal: Array, free: Array, rings: Array, ring_weights: Array, out: Array
) -> None:
    """`diagonal` times v less its mean on each ring, times the share that is unseen, on the `free` pixels."""
    means = np.zeros_like(ring_weights)
    for i in range(len(v)):
        out[i] = diagonal[i] * v[i]
    for n in range(len(free)):
        means[rings[n]] += out[free[n]]
    means *= ring_weights
    for n in range(len(free)):
        out[free[n]] -= diagonal[free[n]] * means[rings[n]]


@kernel
def _conjugate_gradients(
    target: Array,
    diagonal: Array,
    rings: Array,
    ring_weights: Array,
    metric: Array,
    stiffness: Array,
    bending: Array,
    jacobi: Array,
) -> Array:
    """Solve (data model + curvature) v = target on the pixels where `jacobi` is not zero."""
    shape, count = target.shape, target.size
    solution, direction = np.zeros(count, np.float32), np.zeros(count, np.float32)
    product, residual, own, inverse = (
        np.empty_like(solution),
        target.ravel(),
        diagonal.ravel(),
        jacobi.ravel(),
    )
    free, bent = np.flatnonzero(inverse).astype(np.uint32), np.any(bending)
    rings, norm, step = rings[free], 0.0, np.float32(0)
    product[:] = 0
    for number in range(_CONJUGATE_GRADIENT_STEPS + 1):
        previous, norm = norm, 0.0
        for i in range(count):
            solution[i] += step * direction[i]
            residual[i] -= step * product[i]
            norm += residual[i] * residual[i] * inverse[i]
        if norm < _EXHAUSTED or number == _CONJUGATE_GRADIENT_STEPS:
            break
        kept = np.float32(norm / previous if number else 0)
        for i in range(count):
            direction[i] = residual[i] * inverse[i] + kept * direction[i]
        _apply_data_model(direction, own, free, rings, ring_weights, product)
        add_curvature(direction.reshape(shape), metric, stiffness, product.reshape(shape))
        if bent:
            add_bending(direction.reshape(shape), bending, product.reshape(shape))
        curvature = 0.0
        for i in range(count):
            curvature += direction[i] * product[i]
        step = np.float32(norm / curvature)
    return solution.reshape(shape)


@cache
def _rings(size: int) -> Array:
    return np.rint(radii((size, size))).astype(np.uint32).ravel()


class ImagePreconditioner:
    """For an image under `penalty`, of whose ring means the data miss the share `unseen_ring_mean`."""

    def __init__(self, penalty: ImagePenalty, sensitivity: Array, unseen_ring_mean: float) -> None:
        self._penalty, self.sensitivity, self._rings = penalty, sensitivity, _rings(len(sensitivity))
        # A model needs only float32, in units that it can hold.
        self._unit = float(sensitivity.max())
        self._diagonal, self._metric = self._scaled(sensitivity), penalty.metric.astype(np.float32)
        self._bending = self._scaled(0 * sensitivity if penalty.bending is None else penalty.bending)
        self._trace = self._metric[0] + self._metric[2] + 1
        self._ring_weights = unseen_ring_mean / np.bincount(self._rings, self._diagonal.ravel())

    def _scaled(self, curvature: Array) -> Array:
        return np.asarray(curvature / self._unit, np.float32)

    def solve(self, vector: Array, x: Array, gain: float, free: Array) -> Array:
        diagonal, stiffness = np.float32(gain) * self._diagonal, self._scaled(self._penalty.stiffness(x))
        jacobi = free.astype(np.float32) / (diagonal + stiffness * self._trace + 20 * self._bending)
        size, ring_weights = float(abs(vector).max()) or 1.0, (self._ring_weights / gain).astype(np.float32)
        target, model = np.asarray(vector / size, np.float32), (self._metric, stiffness, self._bending)
        solution = _conjugate_gradients(target, diagonal, self._rings, ring_weights, *model, jacobi)
        return np.asarray(solution * np.float64(size / self._unit))
