"""The noise model: shrinkage, covariances, robust weights, residuals and the halo."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import Array, radii
from rexpaco.products.hdf5.night_names import of_night
from rexpaco.products.plots.canvas import DIVERGING, Canvas, upper_level


def plot_covariances(
    canvas: Canvas, statistics: dict[str, Array], center: list[float], covariance: Callable[[int], Array]
) -> Figure:
    """Map the shrinkage ρ of Eq. (12), and show the sample covariances of three patches."""
    if "patch_pixels" not in statistics:
        figure, axes = canvas.figure(1, 1)
        axes[0, 0].text(0.5, 0.5, "The field does not turn steadily: there are no patches", ha="center")
        axes[0, 0].set_axis_off()
        return figure
    figure, axes = canvas.figure(2, 2)
    pixels, shape = statistics["patch_pixels"], statistics["mean"].shape
    used, shrinkage = pixels >= 0, np.full(shape, np.nan)
    shrinkage.flat[pixels[used]] = np.repeat(statistics["shrinkage"], used.sum(axis=1))
    canvas.detector(axes[0, 0], shrinkage, center, "Shrinkage of each patch", "ρ", cmap="viridis")
    distance = np.average(radii(shape, (center[0], center[1])).ravel()[pixels], axis=1, weights=used)
    whole = np.flatnonzero(used.all(axis=1))
    for panel, share in zip(axes.flat[1:], (0.15, 0.45, 0.9), strict=True):
        patch = whole[abs(distance[whole] - share * canvas.reach).argmin()]
        shrunk, rho = covariance(int(patch)).astype(float), statistics["shrinkage"][patch]
        sample = np.where(np.eye(len(shrunk), dtype=bool), shrunk, shrunk / max(1 - rho, 1e-3))
        top = sample.max() or 1.0
        figure.colorbar(
            panel.imshow(sample, cmap=DIVERGING, vmin=-top, vmax=top), ax=panel, label="cube units squared"
        )
        where = f"{distance[patch] * canvas.step:.2g} {canvas.unit}"
        panel.set(
            title=f"Sample covariance at {where}\nρ = {rho:.2f}",
            xlabel="pixel of the patch",
            ylabel="pixel of the patch",
        )
    return figure


def plot_weights(canvas: Canvas, statistics: dict[str, Array], center: list[float], rejected: int) -> Figure:
    figure, axes = canvas.figure(1, 2)
    axes[0, 0].plot(statistics["frame_weights"], ".-", linewidth=0.7)
    axes[0, 0].set(
        title="Weight of each frame",
        xlabel="frame, after selection and binning",
        ylabel="mean weight",
        ylim=(-0.03, 1.05),
    )
    weights = np.where(statistics["mean_weights"] > 0, statistics["mean_weights"], np.nan)
    low = min(float(np.nanmin(weights)), 0.95)
    canvas.detector(
        axes[0, 1],
        weights,
        center,
        f"Weight of each pixel ({rejected} outliers)",
        "mean weight",
        cmap="viridis",
        vmin=low,
        vmax=1,
    )
    return figure


def _night_label(night: int, count: int) -> str:
    return f", night {night + 1}" * (count > 1)


def plot_residuals(canvases: list[Canvas], best: dict[str, Array], centers: list[list[float]]) -> Figure:
    """Show each night's residuals: in one frame, derotated, and with several nights as an S/N map."""
    count, sky = len(canvases), canvases[0]
    figure, axes = sky.figure(count, 2 + (count > 1))
    for n, (row, canvas) in enumerate(zip(axes, canvases, strict=True)):
        frame, mean = (best[of_night(name, n)] for name in ("residual_frame", "residual_sky"))
        look = {"cmap": DIVERGING, "vmin": -4, "vmax": 4}
        night = _night_label(n, count)
        canvas.detector(row[0], frame, centers[n], "Middle frame" + night, "σ of each pixel", **look)
        top = upper_level(abs(sky.crop(mean)))
        sky.sky(row[1], mean, "Derotated mean" + night, "σ of one frame", (-top, top), DIVERGING)
        if count > 1:
            snr = best[of_night("residual_snr", n)]
            sky.sky(row[2], snr, "Matched filter" + night, "S/N", (-6, 6), DIVERGING)
    figure.suptitle("Residuals")
    return figure


def plot_halo(canvases: list[Canvas], statistics: dict[str, Array], halos: list[dict[str, Any]]) -> Figure:
    """For each night, the halo on the sky and its strength in each frame."""
    figure, axes = canvases[0].figure(len(canvases), 2)
    for n, (row, canvas, halo) in enumerate(zip(axes, canvases, halos, strict=True)):
        night = _night_label(n, len(halos))
        if not halo["found"]:
            row[0].text(0.5, 0.5, f"No halo was found{night}", ha="center")
            for panel in row:
                panel.set_axis_off()
            continue
        image, amplitudes = (statistics[of_night(name, n)] for name in ("halo_image", "halo_amplitudes"))
        limits = (-halo["strength"], halo["strength"])
        canvas.sky(
            row[0], image, f"Halo, toward PA {halo['pa_deg']:.0f}°{night}", canvas.counts, limits, DIVERGING
        )
        row[1].plot(amplitudes, ".-", linewidth=0.7)
        row[1].axhline(0, color="0.7", linewidth=0.7)
        row[1].set(
            title="Its strength in each frame",
            xlabel="frame, after selection and binning",
            ylabel=canvas.counts,
        )
    return figure
