"""A limited-memory quasi-Newton solver under x ≥ 0, after VMLM-B (Thiébaut 2002).

Its first guess of the Hessian is the penalty's own curvature plus a multiple of the data's
sensitivity. Inverting that costs a fraction of one pass over the cube, and leaves only the
data term's curvature for the stored steps to learn.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rexpaco.arrays import Array, dot
from rexpaco.compiled import kernel
from rexpaco.inverse.penalties import Penalty

DataTerm = Callable[[Array], tuple[float, Array]]

_MEMORY = 8
_FIRST_CURVATURE = 30.0  # times the sensitivity; each step corrects it
_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-7  # of the cost, which is summed from float32 terms
_MOST_BACKTRACKS = 12
# A bright image hides its faint parts' change; the cost, a log-likelihood, does not.
_COST_PER_PIXEL = 0.05
_RESOLUTION = 5  # pixels over which the image is averaged before its change is judged


@dataclass(frozen=True, eq=False)
class Objective:
    """Minimise data(x) + penalty(x) over x ≥ 0, with x = 0 outside `support`."""

    data: DataTerm
    penalty: Penalty
    sensitivity: Array  # proportional to the diagonal of the data term's Hessian
    support: Array
    positive: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    """An image, with the cost and the image's relative change at each iteration."""

    image: Array
    converged: bool
    costs: list[float]
    changes: list[float]


@dataclass(frozen=True, eq=False)
class _Point:
    image: Array
    cost: float
    gradient: Array
    data_gradient: Array
    stiffness: Array


def _evaluate(objective: Objective, image: Array) -> _Point:
    data_cost, data_gradient = objective.data(image)
    cost, gradient, stiffness = objective.penalty(image)
    return _Point(image, data_cost + cost, gradient + data_gradient, data_gradient, stiffness)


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


def _direction(
    point: _Point, free: Array, steps: deque[tuple[Array, Array]], invert: Callable[[Array], Array]
) -> Array:
    """The two-loop recursion on the free pixels."""
    vector, flat, used = (point.gradient * free).ravel(), free.ravel(), []
    for step, turn in reversed(steps):
        if (curvature := _inner(step, turn, flat)) > 0:
            along = _inner(step, vector, flat) / curvature
            _add(vector, -along, turn, flat)
            used.append((step, turn, curvature, along))
    vector = invert(vector.reshape(free.shape)).ravel()
    for step, turn, curvature, along in reversed(used):
        _add(vector, along - _inner(turn, vector, flat) / curvature, step, flat)
    return -vector.reshape(free.shape)


def _line_search(objective: Objective, point: _Point, direction: Array) -> tuple[_Point, float] | None:
    length = 1.0
    for _ in range(_MOST_BACKTRACKS):
        image = point.image + length * direction
        trial = _evaluate(objective, np.maximum(image, 0) if objective.positive else image)
        slope, rise = dot(point.gradient, trial.image - point.image), trial.cost - point.cost
        if rise <= _SUFFICIENT_DECREASE * min(slope, 0) + _ROUNDING * abs(point.cost):
            return trial, length
        length *= float(np.clip(-slope / (2 * (rise - slope)), 0.1, 0.5)) if rise > slope else 0.5
    return None


def relative_change(new: Array, old: Array) -> float:
    """Of the image at about the instrument's resolution."""
    step, size = (ndimage.uniform_filter(image, _RESOLUTION) for image in (new - old, new))
    return float(np.sqrt(dot(step, step) / max(dot(size, size), dot(step, step)))) if step.any() else 0.0


def minimise(objective: Objective, start: Array, tolerance: float, max_iterations: int) -> Solution:
    """Iterate until two steps in a row change the image by less than `tolerance` together."""
    point = _evaluate(objective, start * objective.support)
    steps: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    costs, changes, curvature = [point.cost], [1.0], _FIRST_CURVATURE
    for _ in range(max_iterations):
        movable = (point.image > 0) | (point.gradient < 0) | (not objective.positive)
        free = (objective.support & movable).astype(float)

        def invert(vector: Array, at: _Point = point, scale: float = curvature, free: Array = free) -> Array:
            return objective.penalty.precondition(vector, scale * objective.sensitivity, at.stiffness, free)

        found = _line_search(objective, point, _direction(point, free, steps, invert))
        if found is None:
            if not steps:
                break
            steps.clear()
            continue
        trial, length = found
        step, data_turn = trial.image - point.image, (trial.data_gradient - point.data_gradient) * free
        if dot(step, data_turn) > 0:
            curvature = np.sqrt(
                dot(data_turn, data_turn / objective.sensitivity) / dot(step, step * objective.sensitivity)
            )
        steps.append((step.ravel(), (trial.gradient - point.gradient).ravel()))
        costs.append(trial.cost)
        changes.append(relative_change(trial.image, point.image))
        point = trial
        # A step that had to be cut short says little about the distance left.
        still = changes[-1] / max(length, 0.1) + changes[-2] < tolerance
        if (
            still
            and costs[max(len(costs) - 3, 0)] - costs[-1]
            <= tolerance * _COST_PER_PIXEL * objective.support.sum()
        ):
            return Solution(point.image, True, costs, changes)
    return Solution(point.image, False, costs, changes)
