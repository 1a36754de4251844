"""The choice among the grid's reconstructions."""

from dataclasses import dataclass

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.selection.records import GridPoint, Scores

_WORTHWHILE = 0.1  # share of the score that a μ beyond the grid must promise to gain, for a warning
_MATERIAL = 0.05  # and the share by which it must change the reblurred image
NOT_CONVERGED = (
    "The solver stopped before the image had settled; see the convergence plot and method.max_iterations."
)
OUTER_NOT_CONVERGED = (
    "The solver stopped before the sky far from the star had settled. That part of a wide frame is solved "
    "once, and is not in the convergence plot. Raise method.max_iterations."
)


@dataclass(frozen=True)
class Choice:
    """The selected grid point, the criterion that selected it, and warnings for the user."""

    point: GridPoint
    criterion: str
    warnings: list[str]


def score_grid(points: list[GridPoint], region: Array) -> Scores:
    """SURE and its terms, and the bootstrap criterion where there is one.

    The bootstrap copy's sky is the pilot, artefacts included, so its error alone favours settings that
    keep them. The criterion adds, in quadrature, the distance from the grid's median image.
    """
    points = sorted(points, key=lambda point: point.mu)
    smooth, sparse = (np.unique([point.mu[axis] for point in points]) for axis in (0, 1))
    names = ("sure", "chi_square", "divergence", "bootstrap_error")
    surfaces = {name: np.array([getattr(point, name) for point in points], float) for name in names}
    images = np.array([point.blurred[region] for point in points], float)
    surfaces["departure"] = np.sqrt(np.mean((images - np.median(images, axis=0)) ** 2, axis=1))
    surfaces["bootstrap"] = np.hypot(surfaces["bootstrap_error"], surfaces["departure"])
    shape = (len(smooth), len(sparse))
    return Scores(smooth, sparse, {name: values.reshape(shape) for name, values in surfaces.items()})


def _still_falling(values: Array, line: Array, index: int, worthwhile: float) -> bool:
    """Whether the scores along a `line` of the grid fall toward an end, and would gain from going on."""
    if len(line) < 2 or 0 < index < len(line) - 1 or values[index] == 0:
        return False
    last = slice(3) if index == 0 else slice(-3, None)
    if np.ptp(np.sign(np.diff(line[last]))) == 2:  # a bump is the score's own noise, and shows no trend
        return False
    logs = np.log(np.maximum(values[last], 1e-3 * values[index]) / values[index])
    # By a parabola in log μ, as far as a factor 2 beyond the edge.
    beyond = np.polyval(np.polyfit(logs, line[last], len(logs) - 1), np.log(0.5 if index == 0 else 2))
    return bool(line[index] - beyond > worthwhile)


def _still_changing(points: list[GridPoint], edge: GridPoint, axis: int) -> bool:
    """Whether a factor 2 in one `axis` of μ changes the image much, judged by the last step to the `edge`."""
    line = (point for point in points if point is not edge and point.mu[1 - axis] == edge.mu[1 - axis])
    inner = min(line, key=lambda point: abs(point.mu[axis] - edge.mu[axis]))
    doublings = abs(np.log2(inner.mu[axis] / edge.mu[axis])) if inner.mu[axis] else 1
    change, size = (np.sqrt(np.sum(image**2)) for image in (edge.blurred - inner.blurred, edge.blurred))
    return bool(change > _MATERIAL * doublings * size)


def choose(points: list[GridPoint], scores: Scores, criterion: str) -> Choice:
    """The point with the lowest score. Without a bootstrap, SURE decides."""
    if not np.isfinite(scores.surfaces[criterion]).all():
        criterion = "sure"
    surface = scores.surfaces[criterion]
    row, column = np.unravel_index(np.nanargmin(surface), surface.shape)
    point = next(point for point in points if point.mu == (scores.smooth[row], scores.sparse[column]))
    # SURE's zero means nothing, so a gain is measured against its whole range.
    worthwhile = _WORTHWHILE * (np.ptp(surface) if criterion == "sure" else surface[row, column])
    # The distance from the median image rises toward every edge, and would hide the error's trend.
    trend = surface if criterion == "sure" else scores.surfaces["bootstrap_error"]
    axes = (("smooth", scores.smooth, row, trend[:, column]), ("sparse", scores.sparse, column, trend[row]))
    edges = [
        f"the {'lowest' if index == 0 else 'highest'} grid.{name}, {axis[index]:g}"
        for k, (name, axis, index, line) in enumerate(axes)
        if point.has_emission
        and _still_falling(axis, line, int(index), worthwhile)
        and _still_changing(points, point, k)
    ]
    warning = (
        f"The score still falls steeply at the grid's edge, at {' and '.join(edges)}. Extend the grid: "
        "a value beyond it may give a truer image."
    )
    warnings = {
        warning: edges,
        NOT_CONVERGED: not point.converged,
        OUTER_NOT_CONVERGED: not point.outer_converged,
    }
    return Choice(point, criterion, [text for text, holds in warnings.items() if holds])
