"""SciPy's L-BFGS-B, for a few unknowns whose cost is dear and rounded in float32."""

from collections.abc import Callable
from typing import Any

from scipy import optimize

from rexpaco._numerics.arrays import Array


class _SettledError(Exception):
    """Ends a minimisation at its argument."""


def minimise_few(
    cost: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: Any,
    options: dict[str, Any],
    is_small: Callable[[Array, Array], bool],
) -> Array:
    """Minimise `cost`, but stop once a step from the best trial `is_small(gradient, step)`.

    That step is taken untried: rounding would hide what it gains, and the line search would go on in vain.
    """
    trials: list[tuple[float, Array, Array]] = []

    def tried(x: Array) -> tuple[float, Array]:
        if trials:
            _, best, slope = min(trials, key=lambda trial: trial[0])
            if is_small(slope, x - best):
                raise _SettledError(x)
        value, gradient = cost(x)
        trials.append((value, x.copy(), gradient.copy()))
        return value, gradient

    found: Array
    try:
        found = optimize.minimize(tried, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    except _SettledError as settled:
        (found,) = settled.args
    return found
