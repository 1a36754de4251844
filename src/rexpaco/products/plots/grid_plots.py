"""The μ grid: its scores, its images and their convergence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rexpaco._numerics.arrays import Array
from rexpaco.inverse.selection.records import GridPoint, Scores
from rexpaco.products.plots.canvas import MARK, Canvas, upper_level

_CHOSEN = "#e6194b"


def _surface(axes: Axes, scores: Scores, values: Array, title: str, label: str) -> None:
    axes.figure.colorbar(
        axes.imshow(values, origin="lower", cmap="viridis", aspect="auto"), ax=axes, label=label
    )
    axes.set_xticks(range(len(scores.sparse)), [f"{value:g}" for value in scores.sparse])
    axes.set_yticks(range(len(scores.smooth)), [f"{value:g}" for value in scores.smooth])
    row, column = np.unravel_index(np.argmin(values), values.shape)
    axes.plot(column, row, "x", color="white", markersize=8)
    axes.set(title=f"{title} (×: lowest)", xlabel="μ sparse", ylabel="μ smooth")


def plot_scores(canvas: Canvas, scores: Scores, mu: list[float], criterion: str) -> Figure:
    """Map SURE over the grid, and the bootstrap's error if there is one, and circle the selected μ."""
    sure, bootstrap = scores.surfaces["sure"], scores.surfaces["bootstrap"]
    panels = [(sure - sure.min(), "SURE", "above the lowest")]
    if np.isfinite(bootstrap).all():
        panels.append((bootstrap, "Bootstrap", "RMS error (cube units)"))
    figure, axes = canvas.figure(1, len(panels))
    for panel, content in zip(axes[0], panels, strict=True):
        _surface(panel, scores, *content)
        place = abs(scores.sparse - mu[1]).argmin(), abs(scores.smooth - mu[0]).argmin()
        panel.plot(*place, "o", markersize=22, markerfacecolor="none", markeredgewidth=2, color=_CHOSEN)
    figure.suptitle(f"Ringed: selected by {'SURE' if criterion == 'sure' else 'the bootstrap'}")
    return figure


def plot_mosaic(canvas: Canvas, scores: Scores, points: list[GridPoint], mu: list[float]) -> Figure:
    """Every grid point's x̂ on the selected one's colour scale, laid out as the scores are."""
    figure, axes = canvas.figure(len(scores.smooth), len(scores.sparse), 0.7 if len(points) > 1 else 1)
    top = upper_level(canvas.crop(next(point for point in points if list(point.mu) == mu).image))
    for panel, point in zip(axes[::-1].flat, sorted(points, key=lambda point: point.mu), strict=True):
        shown = canvas.sky(
            panel, point.image, f"smooth {point.mu[0]:g}, sparse {point.mu[1]:g}", None, (0, top)
        )
        panel.label_outer()
        if list(point.mu) == mu:
            panel.spines[:].set(color=MARK, linewidth=3)
    figure.colorbar(shown, ax=axes, label=canvas.brightness, shrink=0.8)
    return figure


def plot_convergence(canvas: Canvas, points: list[GridPoint], mu: list[float]) -> Figure:
    """The cost and the image's change, in each grid point's last minimisation."""
    figure, axes = canvas.figure(1, 2)
    for point in points:
        look = (
            {"color": _CHOSEN, "zorder": 3, "marker": ".", "label": "selected"}
            if list(point.mu) == mu
            else {"color": "0.7"}
        )
        costs = np.asarray(point.costs)
        axes[0, 0].plot(costs - costs.min(), **look)
        axes[0, 1].plot(np.arange(1, len(costs)), np.maximum(point.changes[1:], 1e-9), **look)
    axes[0, 0].set_yscale("symlog", linthresh=0.1)
    axes[0, 0].set(title="Cost", xlabel="iteration", ylabel="above its lowest", ylim=(0, None))
    axes[0, 1].set(title="Change of the image", xlabel="iteration", ylabel="relative", yscale="log")
    for panel in axes[0]:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.legend()
    return figure
