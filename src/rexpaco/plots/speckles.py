"""The noise model: shrinkage, covariances and the robust weights."""

import numpy as np
from matplotlib.figure import Figure

from rexpaco.arrays import Array, radii
from rexpaco.plots.canvas import DIVERGING, Canvas


def plot_covariances(canvas: Canvas, statistics: dict[str, Array], center: list[float]) -> Figure:
    """ρ over the detector, and the sample covariances of a near, a middle and a far patch."""
    figure, axes = canvas.figure(2, 2)
    pixels, shape = statistics["patch_pixels"], statistics["mean"].shape
    used, shrinkage = pixels >= 0, np.full(shape, np.nan)
    shrinkage.flat[pixels[used]] = np.repeat(statistics["shrinkage"], used.sum(axis=1))
    canvas.detector(axes[0, 0], shrinkage, center, "Shrinkage of each patch", "ρ", cmap="viridis")
    distance = np.average(radii(shape, (center[0], center[1])).ravel()[pixels], axis=1, weights=used)
    whole = np.flatnonzero(used.all(axis=1))
    for panel, share in zip(axes.flat[1:], (0.15, 0.45, 0.9), strict=True):
        patch = whole[abs(distance[whole] - share * canvas.reach).argmin()]
        shrunk, rho = statistics["covariances"][patch].astype(float), statistics["shrinkage"][patch]
        sample = np.where(np.eye(len(shrunk), dtype=bool), shrunk, shrunk / max(1 - rho, 1e-3))
        top = sample.max() or 1.0
        figure.colorbar(
            panel.imshow(sample, cmap=DIVERGING, vmin=-top, vmax=top), ax=panel, label="cube units squared"
        )
        where = f"{distance[patch] * canvas.step:.2g} {canvas.unit}"
        panel.set(
            title=f"Sample covariance at {where}, ρ = {rho:.2f}",
            xlabel="pixel of the patch",
            ylabel="pixel of the patch",
        )
    return figure


def plot_weights(canvas: Canvas, statistics: dict[str, Array], center: list[float], rejected: int) -> Figure:
    """The weight of each frame, and of each pixel."""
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
