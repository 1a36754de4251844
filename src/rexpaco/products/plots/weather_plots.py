"""A plot of frames.ecsv: each frame's gains, shift and PSF width, in one row for each night."""

import numpy as np
from matplotlib.figure import Figure

from rexpaco.formats.output.tables import Rows
from rexpaco.products.plots.canvas import Canvas

# Each panel's title and unit, with the label of each column that it shows.
_PANELS = (
    ("Gains", "gain", {"sky_gain": "on the sky alone", "gain": "on everything"}),
    ("The star's place", "pixels from the given center", {"dx_px": "x", "dy_px": "y"}),
    ("Widening of the PSF", "added variance (pixels²)", {"widening_px2": ""}),
)


def plot_frames(canvas: Canvas, rows: Rows) -> Figure:
    count = rows[-1]["night"]
    figure, axes = canvas.figure(count, len(_PANELS))
    for night, panels in enumerate(axes, 1):
        own = [row for row in rows if row["night"] == night]
        for panel, (title, unit, columns) in zip(panels, _PANELS, strict=True):
            series = np.array([[row[name] for row in own] for name in columns])
            for values, label in zip(series, columns.values(), strict=True):
                panel.plot([row["frame"] for row in own], values, ".-", linewidth=0.7, label=label)
            if len(columns) > 1:
                panel.legend()
            steady = "" if np.ptp(series, axis=1).any() else ": no change was found"
            panel.set(title=title + f", night {night}" * (count > 1) + steady, xlabel="frame", ylabel=unit)
    return figure
