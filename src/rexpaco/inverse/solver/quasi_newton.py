"""A limited-memory quasi-Newton solver under bounds, after VMLM-B (Thiébaut 2002).

It knows nothing of images: the unknowns are an array of any shape. Its first guess of the
inverse Hessian comes from a preconditioner, so the stored steps learn only what that misses.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco._numerics.compiled import kernel

# Each takes the unknowns, and returns a cost and its gradient in them.
DataTerm = Callable[[Array], tuple[float, Array]]
Penalty = Callable[[Array], tuple[float, Array]]

_MEMORY = 8  # steps
_FIRST_GAIN = 30.0  # the data term's curvature over its sensitivity; each step corrects it
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-7  # of the cost, which is summed from float32 terms
_MOST_BACKTRACKS = 12
# A bright image hides its faint parts' change; the cost, a log-likelihood, does not.
_COST_PER_UNKNOWN = 0.05


class Preconditioner(Protocol):
    """A model of the objective's Hessian that is cheap to invert."""

    @property
    def sensitivity(self) -> Array:
        """Proportional to the diagonal of the data term's Hessian, for all the unknowns or the first ones."""

    def solve(self, vector: Array, x: Array, gain: float, free: Array) -> Array:
        """H⁻¹ `vector` at `x`, where `free` is 1. The data's part of H is `gain` × sensitivity."""


class Stop(NamedTuple):
    """Stop once two steps together change the unknowns by under `tolerance`, or after `iterations`."""

    tolerance: float
    iterations: int


def relative_change(new: Array, old: Array) -> float:
    """‖new − old‖ / ‖new‖, at most 1."""
    step = new - old
    return float(np.sqrt(dot(step, step) / max(dot(new, new), dot(step, step)))) if step.any() else 0.0


@dataclass(frozen=True, eq=False)
class Objective:
    """Eq. (2) and Eq. (3): minimise data(x) + penalty(x) over x ≥ `lower`, with x = 0 outside `support`."""

    data: DataTerm
    penalty: Penalty
    preconditioner: Preconditioner
    support: Array
    lower: float | Array = 0.0  # −inf for an unknown that may be negative
    change: Callable[[Array, Array], float] = relative_change


@dataclass(frozen=True, eq=False)
class Solution:
    """The unknowns, with the cost and their relative change at each iteration."""

    x: Array
    converged: bool
    costs: list[float]
    changes: list[float]


@dataclass(frozen=True, eq=False)
class _Point:
    x: Array
    cost: float
    gradient: Array
    data_gradient: Array


def _evaluate(objective: Objective, x: Array) -> _Point:
    (data_cost, data_gradient), (cost, gradient) = objective.data(x), objective.penalty(x)
    return _Point(x, data_cost + cost, gradient + data_gradient, data_gradient)


@kernel
def _inner(a: Array, b: Array, free: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i] * free[i]
    return total


@kernel
def _add(target: Array, factor: float, source: Array, free: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i] * free[i]


def _remembered(step: Array, change: Array) -> tuple[Array, Array, float]:
    """A step and its change of gradient, each scaled to fit float32, and the ratio of their scales."""
    size, other = (float(abs(values).max()) or 1.0 for values in (step, change))
    return (
        np.asarray(step / size, np.float32).ravel(),
        np.asarray(change / other, np.float32).ravel(),
        size / other,
    )


def _direction(
    point: _Point, free: Array, history: deque[tuple[Array, Array, float]], invert: Callable[[Array], Array]
) -> Array:
    """The two-loop recursion on the free unknowns, over past steps s and changes of gradient y."""
    vector, flat, used = (point.gradient * free).ravel(), free.astype(np.float32).ravel(), []
    for s, y, ratio in reversed(history):
        if (curvature := _inner(s, y, flat)) > 0:
            along = _inner(s, vector, flat) / curvature
            _add(vector, -along, y, flat)
            used.append((s, y, curvature, along * ratio))
    vector = invert(vector.reshape(free.shape)).ravel()
    for s, y, curvature, along in reversed(used):
        _add(vector, along - _inner(y, vector, flat) / curvature, s, flat)
    return -vector.reshape(free.shape)


def _line_search(objective: Objective, point: _Point, direction: Array) -> tuple[_Point, float] | None:
    """Shorten the step until the cost falls enough (Armijo). Returns the point and the length, or None."""
    length = 1.0
    for _ in range(_MOST_BACKTRACKS):
        trial = _evaluate(objective, np.maximum(point.x + length * direction, objective.lower))
        expected, rise = dot(point.gradient, trial.x - point.x), trial.cost - point.cost
        if rise <= _SUFFICIENT_DECREASE * min(expected, 0) + _ROUNDING * abs(point.cost):
            return trial, length
        length *= float(np.clip(-expected / (2 * (rise - expected)), 0.1, 0.5)) if rise > expected else 0.5
    return None


def minimise(objective: Objective, start: Array, stop: Stop) -> Solution:
    """Minimise the `objective` from `start`, which is not changed, as in the paper's Appendix A."""
    point, preconditioner = _evaluate(objective, start * objective.support), objective.preconditioner
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    costs, changes, gain, sensitivity = [point.cost], [1.0], _FIRST_GAIN, preconditioner.sensitivity.ravel()
    settled_cost = stop.tolerance * _COST_PER_UNKNOWN * objective.support.sum()
    for _ in range(stop.iterations):
        free = (objective.support & ((point.x > objective.lower) | (point.gradient < 0))).astype(float)
        invert = partial(preconditioner.solve, x=point.x, gain=gain, free=free)
        found = _line_search(objective, point, _direction(point, free, history, invert))
        if found is None:
            if not history:
                break
            history.clear()
            continue
        trial, length = found
        step, data_y = trial.x - point.x, (trial.data_gradient - point.data_gradient) * free
        s, data_y = step.ravel()[: sensitivity.size], data_y.ravel()[: sensitivity.size]
        if dot(s, data_y) > 0:
            gain = np.sqrt(dot(data_y, data_y / sensitivity) / dot(s, s * sensitivity))
        history.append(_remembered(step, trial.gradient - point.gradient))
        costs.append(trial.cost)
        changes.append(objective.change(trial.x, point.x))
        point = trial
        # A step that had to be cut short says little about the distance left.
        still = changes[-1] / max(length, 0.1) + changes[-2] < stop.tolerance
        if still and costs[max(len(costs) - 3, 0)] - costs[-1] <= settled_cost:
            return Solution(point.x, True, costs, changes)
    return Solution(point.x, False, costs, changes)
