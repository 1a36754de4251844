"""Minimises the data term over a model's few parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.ring_model import RingModel
from rexpaco.inverse.solver.quasi_newton import DataTerm


@dataclass(frozen=True, eq=False)
class Minimum:
    theta: Array
    cost: float
    converged: bool


def bounded_step(hessian: Array, gradient: Array, box: Array) -> Array:
    """Return the step s (P,) that minimises ½ sᵀHs + gᵀs within `box` (2, P), whose ends may be equal."""
    free = box[1] - box[0] > 1e-12
    step = np.where(free, 0, box[0])
    if free.any():
        block = hessian[np.ix_(free, free)]
        scale = np.sqrt(np.diag(block)) + 1e-150
        root = linalg.cholesky(block / np.outer(scale, scale) + 1e-9 * np.eye(len(scale)))
        target = -linalg.solve_triangular(root, (gradient + hessian @ step)[free] / scale, trans="T")
        step[free] = optimize.lsq_linear(root, target, box[:, free] * scale, "bvls").x / scale
    return step


def _bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """Update H for the gradient's `change` over a `step`, with Powell's damping: the cost is not convex."""
    pushed = hessian @ step
    expected, found = step @ pushed, step @ change
    if expected <= 0:
        return hessian
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change = share * change + (1 - share) * pushed
    return np.asarray(
        hessian + np.outer(change, change) / (step @ change) - np.outer(pushed, pushed) / expected
    )


def descend(
    model: RingModel,
    term: DataTerm,
    theta: Array,
    hessian: Array,
    tolerance: float,
    steps: int,
    box: Array | None = None,
) -> Minimum:
    """Take quasi-Newton steps from `theta` in a trust region, until one promises less than `tolerance`.

    `hessian` (P, P) is a first estimate. `box` (2, P) replaces the model's bounds, and must contain `theta`.
    """

    def evaluate(at: Array) -> tuple[float, Array]:
        image, jacobian = model.linearise(at)
        cost, gradient = term(image)
        return cost, np.tensordot(jacobian, gradient, 2)

    box = model.box if box is None else box
    (cost, gradient), trust = evaluate(theta), 1.0
    for _ in range(steps):
        step = bounded_step(
            hessian, gradient, np.clip(box - theta, -trust * model.strides, trust * model.strides)
        )
        promised = -(gradient @ step + step @ hessian @ step / 2)
        if promised < tolerance:
            return Minimum(theta, cost, True)
        trial = np.clip(theta + step, *box)
        new_cost, new_gradient = evaluate(trial)
        hessian, gain = _bfgs_update(hessian, step, new_gradient - gradient), (cost - new_cost) / promised
        length = float(abs(step / model.strides).max())
        trust = min(1.0, max(trust, 2 * length)) if gain > 0.25 else length / 2
        if gain > 0:
            theta, cost, gradient = trial, new_cost, new_gradient
    return Minimum(theta, cost, False)
