"""How the reference frames were matched to the science star."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import Array
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.plots.canvas import DIVERGING, Canvas, upper_level

_MOST_NAMED = 8  # stars in a legend


def plot_references(
    canvases: list[Canvas],
    statistics: dict[str, Array],
    sources: list[Array | None],
    nights: list[dict[str, Any]],
) -> Figure:
    """For each night, plot each reference frame's scale, weight and residual, and the mean residual frame."""
    used = [n for n in range(len(nights)) if of_night("reference_scales", n) in statistics]
    figure, axes = canvases[0].figure(2 * max(len(used), 1), 2)
    if not used:
        axes[0, 0].text(1, 0, "No reference was used", ha="center")
        for panel in axes.flat:
            panel.set_axis_off()
    for n, panels in zip(used, axes.reshape(-1, 4), strict=False):
        canvas, stars, night = canvases[n], sources[n], f", night {n + 1}" * (len(nights) > 1)
        assert stars is not None
        labels = {
            "scales": ("Scale", "brightness over the star's"),
            "weights": ("Weight", "share of the mean reference"),
            "leftovers": ("Leftover", "RMS over the speckles' (1.4: no likeness)"),
        }
        for panel, (key, (title, label)) in zip(panels, labels.items(), strict=False):
            values = statistics[of_night(f"reference_{key}", n)]
            for star in np.unique(stars):
                name = nights[n]["reference_names"][star].replace("$", r"\$")
                panel.plot(
                    np.flatnonzero(stars == star), values[stars == star], "o", markersize=4, label=name
                )
            panel.set(
                title=title + night, xlabel="reference frame", ylabel=label, ylim=(0, 1.1 * values.max())
            )
            panel.locator_params(axis="x", integer=True)
        if len(np.unique(stars)) <= _MOST_NAMED:
            panels[0].legend(fontsize=7)
        left = statistics[of_night("reference_leftover", n)]
        top = upper_level(abs(left)) / 2
        look = {"cmap": DIVERGING, "vmin": -top, "vmax": top}
        canvas.detector(
            panels[3], left, nights[n]["center"], "Left in the mean frame" + night, canvas.counts, **look
        )
    return figure
