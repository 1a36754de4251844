"""How much of a pattern on the sky some data show."""

from rexpaco._numerics.arrays import Array, dot
from rexpaco.inverse.problem import Problem

_STEP = 0.05  # so small that the covariances do not swallow the change


def response(problem: Problem, image: Array, part: Array) -> tuple[float, float]:
    """The signal of a `part` of `image` that is seen, and that which is expected, ‖A part‖² under Ĉ⁻¹.

    Their ratio is the part's least-squares amplitude.
    """
    data = problem.data_term(image)
    at, beside = (-dot(data(image - step * part)[1], part) for step in (0, _STEP))
    expected = (beside - at) / _STEP
    return at + expected, expected
