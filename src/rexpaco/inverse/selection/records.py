"""What the grid's jobs hand to the selection."""

from dataclasses import dataclass

from rexpaco._numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class GridPoint:
    """A reconstruction at one μ = (smooth, sparse)."""

    image: Array
    blurred: Array
    costs: list[float]
    changes: list[float]
    mu: tuple[float, float]  # as asked for
    mu_data: tuple[float, float]
    mu_physical: tuple[float, float]
    epsilon: float
    converged: bool
    sure: float
    chi_square: float
    divergence: float
    samples: int
    has_emission: bool  # without any, μ has nothing to act on
    bootstrap_error: float | None  # None for the paper's algorithms
    outer_converged: bool = True  # of the sky beyond a wide frame's field, which every point shares


@dataclass(frozen=True, eq=False)
class Scores:
    """The grid's scores by name. Each surface has a row for each `smooth` and a column for each `sparse`."""

    smooth: Array
    sparse: Array
    surfaces: dict[str, Array]
