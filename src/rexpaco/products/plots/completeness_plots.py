"""The survey's completeness, for disks and for planets."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from rexpaco.products.plots.drawing import write_png
from rexpaco.products.report.completeness import Limits, completeness

_DPI = 110
_KINDS = {"disks": ("Rings", "radius", "total "), "planets": ("Planets", "separation", "")}


def plot_completeness(targets: Sequence[Limits]) -> Figure:
    """Draw maps for rings and for planets, in one row for each unit that the targets' images have."""
    units = sorted({target.unit for target in targets}, key=lambda unit: (unit != "contrast", unit))
    figure = Figure((9.6, 3.7 * len(units)), layout="constrained")
    for unit, panels in zip(units, figure.subplots(len(units), 2, squeeze=False), strict=True):
        alike = [target for target in targets if target.unit == unit]
        in_arcsec, shown = all(target.pixel_scale for target in alike), None
        for panel, (kind, (title, place, total)) in zip(panels, _KINDS.items(), strict=True):
            found = completeness(alike, kind, in_arcsec)
            if found is None:
                panel.text(0.5, 0.5, f"no limits on {kind}", ha="center")
                panel.set_axis_off()
                continue
            grid = (found.separations, found.contrasts, 100 * np.clip(found.share, 0, 1))
            shown = panel.contourf(*grid, np.arange(0, 101, 10), cmap="Blues")
            if levels := [level for level in (50, 90) if grid[2].max() > level]:
                panel.contour(*grid, levels, colors="C1", linestyles=["-", "--"], linewidths=1)
            panel.set(
                title=f"{title}, {found.targets} target(s)",
                xlabel=f"{place} ({'arcsec' if in_arcsec else 'FWHM'})",
                ylabel=total + ("contrast" if unit == "contrast" else f"flux ({unit} × pixel)"),
                xscale="log",
                yscale="log",
            )
            panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5)), minor_formatter=NullFormatter())
            panel.xaxis.set_major_formatter("{x:g}")
        if shown:
            figure.colorbar(shown, ax=panels, label="would have been found (%)")
    return figure


def completeness_png(targets: Sequence[Limits]) -> bytes:
    """Render that figure in Matplotlib's default style, whatever the user's is."""
    with style.context(["default", {"font.size": 9}]):
        write_png(plot_completeness(targets), png := io.BytesIO(), _DPI)
    return png.getvalue()
