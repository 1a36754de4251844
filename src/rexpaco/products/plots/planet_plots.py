"""PACO's maps and limits, and the unmixing."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from rexpaco._numerics.arrays import Array
from rexpaco.formats.output.tables import Rows
from rexpaco.products.plots.canvas import Canvas, upper_level

_MOST_MARKED = 5  # candidates that a plot numbers


def plot_paco(canvas: Canvas, maps: dict[str, Array], candidates: Rows) -> Figure:
    """Show PACO's maps of S/N and contrast, with the first candidates circled."""
    figure, axes = canvas.figure(1, 2)
    seen = np.flatnonzero(np.isfinite(maps["SNR"]).any(axis=0) | np.isfinite(maps["SNR"]).any(axis=1))
    canvas = replace(canvas, reach=int(abs(seen - len(maps["SNR"]) // 2).max(initial=1)))
    canvas.sky(
        axes[0, 0], maps["SNR"], "PACO S/N", "S/N", (-3, max(6.0, float(np.nanmax(maps["SNR"], initial=0))))
    )
    significant = maps["FLUX"][maps["SNR"] > 3]
    top = float(significant.max()) if significant.size else upper_level(maps["FLUX"])
    canvas.sky(axes[0, 1], maps["FLUX"], "PACO contrast", canvas.flux, (-0.3 * top, top))
    for number, row in enumerate(candidates[:_MOST_MARKED], 1):
        canvas.mark(axes[0, 0], row["x_px"], row["y_px"], number)
    return figure


def _shade_blind(panel: Axes, separations: Array, limited: Array) -> None:
    """Shade the separations that have no limit: those near the star, and any gaps."""
    edges, known = np.r_[0, separations], np.r_[False, limited]
    gaps = ~(known[:-1] & known[1:])
    for n, (run,) in enumerate(ndimage.find_objects(ndimage.label(gaps)[0])):
        panel.axvspan(edges[run.start], edges[run.stop], color="0.85", label=None if n else "no limit")
    if limited.any():
        panel.legend(loc="lower left")
    else:
        panel.margins(x=0)
        panel.text(0.5, 0.9, "no limit at any separation", ha="center", transform=panel.transAxes)


def plot_contrast_curve(canvas: Canvas, curve: Rows, candidates: Rows) -> Figure:
    figure, axes = canvas.figure(1, 1, 1.2)
    panel = axes[0, 0]
    separations = np.array([row["separation_px"] * canvas.step for row in curve])
    limits = np.array([row["contrast"] or np.nan for row in curve])
    panel.plot(separations, limits, ".-")
    _shade_blind(panel, separations, np.isfinite(limits))
    for number, row in enumerate(candidates[:_MOST_MARKED], 1):
        place = (row["separation_px"] * canvas.step, row["contrast"])
        panel.plot(*place, "o", color="C3", markerfacecolor=None if row["refined"] else "none")
        panel.annotate(str(number), place, (5, 3), textcoords="offset points")
    if candidates or any(row["contrast"] for row in curve):
        panel.set_yscale("log")
    else:
        panel.set_yticks([])
    panel.set(
        title="5σ contrast, and candidates (filled: refined)",
        xlabel=f"separation ({canvas.unit})",
        ylabel=canvas.flux,
        xlim=(0, None),
    )
    panel.grid(alpha=0.3, which="both")
    return figure


def plot_unmixing(canvas: Canvas, unmixing: dict[str, Array]) -> Figure:
    """Show the disk and the point sources, and how each source's fit moved from its given position."""
    figure, axes = canvas.figure(2, 2)
    canvas.sky(axes[0, 0], unmixing["image"], "Disk, deconvolved", canvas.brightness)
    canvas.sky(axes[0, 1], unmixing["points"], "Point sources, blurred", canvas.counts)
    for number, (x, y, contrast) in enumerate(unmixing["path"].transpose(1, 2, 0), 1):
        for panel in axes[0]:
            canvas.mark(panel, x[-1], y[-1], number)
        east, north = (x[0] - x) * canvas.step, (y - y[0]) * canvas.step
        (line,) = axes[1, 0].plot(east, north, ".-", label=f"source {number}")
        axes[1, 0].plot(east[-1], north[-1], "*", color=line.get_color(), markersize=12)
        axes[1, 1].plot(np.arange(1, len(contrast)), contrast[1:], ".-", label=f"source {number}")
    axes[1, 0].set(
        title="Position, from where named (star: final)",
        xlabel=f"east ({canvas.unit})",
        ylabel=f"north ({canvas.unit})",
    )
    axes[1, 0].axis("equal")
    axes[1, 0].invert_xaxis()
    axes[1, 1].set(
        title="Contrast",
        xlabel="round",
        ylabel=canvas.flux,
        ylim=(0, 1.15 * unmixing["path"][..., 2].max(initial=0) or 1),
    )
    axes[1, 1].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[1, 1].legend()
    return figure
