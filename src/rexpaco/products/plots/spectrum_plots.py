"""The colour composite of joint channels, and the spectra."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import Array
from rexpaco.formats.output.tables import Rows
from rexpaco.products.plots.canvas import Canvas, upper_level

_MOST = 6  # spectra in a panel


def _composite(canvas: Canvas, axes: Axes, cube: Array, wavelengths: Array) -> None:
    order = np.argsort(wavelengths)
    if len(order) >= 3:
        blue, green, red = np.array_split(order, 3)
    else:
        blue, green, red = order[:1], order, order[-1:]
    planes = np.stack([canvas.crop(cube[third].mean(axis=0)) for third in (red, green, blue)], axis=-1)
    title = f"Blue {wavelengths[blue].mean():.2f} µm to red {wavelengths[red].mean():.2f} µm"
    shown = canvas.sky(axes, cube[0], title, None)
    shown.set_data(np.clip(planes / upper_level(planes), 0, 1) ** 0.75)


def _spectra(canvas: Canvas, axes: Axes, title: str, named: list[tuple[str, Rows]]) -> None:
    for label, rows in named[:_MOST]:
        points = sorted((row["wavelength_um"], row["contrast"], row["contrast_error"]) for row in rows)
        wavelengths, contrasts, errors = np.transpose(points)
        axes.errorbar(wavelengths, contrasts, errors, fmt=".-", linewidth=0.8, label=label)
    axes.axhline(0, color="0.7", linewidth=0.7)
    axes.set(title=title, xlabel="wavelength (µm)", ylabel=f"total {canvas.flux}")
    if named:
        axes.legend(fontsize=7)
    else:
        axes.text(0.5, 0.7, "None", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])


def plot_spectrum(canvas: Canvas, secure: Array, wavelengths: Array, features: Rows, sources: Rows) -> Figure:
    """Show a colour composite of `secure` (C, size, size), a contrast at one resolution, and the spectra."""
    figure, axes = canvas.figure(1, 3, 0.9)
    _composite(canvas, axes[0, 0], secure, wavelengths)
    numbered = [
        (f"feature {n}", list(rows)) for n, rows in itertools.groupby(features, lambda row: row["feature"])
    ]
    disks, points = (
        [item for item in numbered if item[1][0]["kind"] == kind] for kind in ("extended", "point")
    )
    # The candidates and the features quote these, so each source is drawn once.
    listed = itertools.groupby(
        (row for row in sources if row["table"] == "sources.ecsv"), lambda row: row["row"]
    )
    _spectra(canvas, axes[0, 1], "Secure disks", disks)
    _spectra(
        canvas, axes[0, 2], "Point sources", [(f"source {n}", list(rows)) for n, rows in listed] or points
    )
    return figure
