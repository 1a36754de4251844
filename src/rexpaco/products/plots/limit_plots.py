"""The limits on disks of one target."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from rexpaco.formats.output.tables import Rows
from rexpaco.products.plots.canvas import Canvas


def plot_limits(canvas: Canvas, limits: Rows, injections: Rows) -> Figure:
    """Plot the faintest secure ring's total contrast and peak against its radius, for each inclination."""
    figure, axes = canvas.figure(1, 2, 1.1)
    total, peak = axes[0]
    physical = "surface_brightness" in limits[0]
    panels = {"contrast": total, "surface_brightness" if physical else "peak_contrast": peak}
    inclinations = sorted({row["inclination_deg"] for row in limits})
    colours = dict(
        zip(inclinations, colormaps["viridis"](np.linspace(0, 0.88, len(inclinations))), strict=True)
    )
    for inclination, colour in colours.items():
        rows = [row for row in limits if row["inclination_deg"] == inclination]
        radii = [row["radius_px"] * canvas.step for row in rows]
        label = f"{inclination:g}°" + ": no limit" * (not any(row["contrast"] for row in rows))
        for key, panel in panels.items():
            half, most = (np.array([row[name] for row in rows], float) for name in (key, f"{key}_90"))
            panel.plot(radii, half, ".-", color=colour, label=label)
            panel.fill_between(radii, half, most, color=colour, alpha=0.12, linewidth=0)
    for row in injections:
        total.plot(
            row["radius_px"] * canvas.step,
            row["contrast"],
            "^" if row["secure"] else "v",
            color=colours[row["inclination_deg"]],
            markerfacecolor=None if row["secure"] else "none",
        )
    total.set(title="A ring that is secure half the time", ylabel=f"total {canvas.flux}")
    peak.set(title="Its brightest pixel", ylabel="mJy/arcsec²" if physical else canvas.brightness)
    for panel in axes[0]:
        panel.set(xlabel=f"ring's radius ({canvas.unit})", xlim=(0, 1.05 * max(radii)))
        panel.grid(alpha=0.3, which="both")
        if any(row["contrast"] for row in limits):
            panel.set_yscale("log")
        else:
            panel.text(0.5, 0.5, "no limit at any radius", ha="center", transform=panel.transAxes)
    figure.legend(*total.get_legend_handles_labels(), title="inclination", loc="outside right center")
    return figure
