"""The selected image, its reliability, and the classical reductions beside it."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import imsave
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.formats.output.atomic import atomic
from rexpaco.products.plots.canvas import MARK, Canvas, upper_level

_THUMBNAIL = 120  # pixels, at least


def _levels(canvas: Canvas, image: Array) -> tuple[float, float]:
    shown = canvas.crop(image)
    return 0, max(upper_level(shown), 0.3 * float(np.nanmax(shown)))


def _blurred_top(canvas: Canvas, best: dict[str, Array]) -> float:
    """Return the top of BLURRED's colour scale, ignoring the magnified noise under the coronagraph."""
    return upper_level(
        canvas.crop(best["blurred"] * ~ndimage.binary_dilation(best["under_mask"], iterations=2))
    )


def _hatch(canvas: Canvas, panel: Axes, best: dict[str, Array], secure_alone: bool = False) -> None:
    """Hatch UNCONSTRAINED; with `secure_alone`, also the insecure light that touches it and is not shown."""
    if (region := best.get("unconstrained")) is None:  # earlier releases did not store it
        return
    if secure_alone:
        doubtful = best["blurred"] > np.maximum(2 * best["secure"], 0.1 * best["secure"].max())
        region = ndimage.binary_propagation(region, mask=region | doubtful)
    canvas.hatch(panel, region)


def _outline_unexplained(canvas: Canvas, panel: Axes, best: dict[str, Array]) -> None:
    if (snr := best.get("unexplained")) is not None:  # earlier releases did not store it
        canvas.outline(panel, snr > 0)


def plot_image(canvas: Canvas, best: dict[str, Array]) -> Figure:
    """Show the secure features of the image x̂, and of the reblurred image H x̂."""
    figure, axes = canvas.figure(1, 2)
    panels = (("secure_image", "Deconvolved", canvas.brightness), ("secure", "Reblurred", canvas.counts))
    for panel, (key, title, unit) in zip(axes[0], panels, strict=True):
        anything = best[key].any()
        shown = canvas.sky(
            panel,
            best[key],
            f"{title}, secure features",
            unit if anything else None,
            _levels(canvas, best[key]),
        )
        if best["under_mask"].any():  # or the hole that it leaves would pass for a cavity
            mask = np.where(best["under_mask"], 0.5, np.nan)
            panel.imshow(canvas.crop(mask), "gray", vmin=0, vmax=1, origin="lower", extent=shown.get_extent())
        _hatch(canvas, panel, best, secure_alone=True)
        _outline_unexplained(canvas, panel, best)
        if not anything:
            panel.text(0.5, 0.6, "Nothing is secure", color="0.6", ha="center", transform=panel.transAxes)
    return figure


def plot_features(canvas: Canvas, best: dict[str, Array], features: list[dict[str, Any]]) -> Figure:
    """Show what SECURE leaves out beside the whole image, in grey so that no one takes it for a result."""
    figure, axes = canvas.figure(1, 2)
    doubtful = np.maximum(best["blurred"] - best["secure"], 0) / best["sigma"]
    top = max(DETECTION, upper_level(canvas.crop(np.nan_to_num(doubtful))))
    canvas.sky(axes[0, 0], doubtful, "Doubtful structure alone", "S/N", (0, top), "gray")
    canvas.sky(
        axes[0, 1],
        best["blurred"],
        "Secure and doubtful together",
        canvas.counts,
        (0, _blurred_top(canvas, best)),
        "gray",
    )
    _hatch(canvas, axes[0, 1], best)
    for number, row in enumerate(features, 1):
        if not row["secure"] and max(abs(row["x_px"]), abs(row["y_px"])) <= canvas.reach:
            canvas.mark(axes[0, 0], row["x_px"], row["y_px"], number)
    return figure


def plot_interval(canvas: Canvas, best: dict[str, Array]) -> Figure:
    """LOWER and UPPER on one scale."""
    figure, axes = canvas.figure(1, 2)
    top = _levels(canvas, best["upper"] if not best["secure"].any() else 1.5 * best["secure"])
    for panel, key in zip(axes[0], ("lower", "upper"), strict=True):
        shown = canvas.sky(panel, best[key], f"{key.capitalize()} bound", None, top)
    figure.colorbar(shown, ax=axes, label=canvas.counts)
    return figure


def save_thumbnail(canvas: Canvas, blurred: Array, path: Path | str) -> None:
    """A reblurred image alone, small enough for an index of hundreds."""
    image = canvas.crop(blurred)
    stride = max(1, len(image) // _THUMBNAIL)
    with atomic(path) as temporary:
        imsave(temporary, image[::stride, ::stride], *_levels(canvas, image), canvas.colormap, "png", "lower")


def plot_reliability(canvas: Canvas, best: dict[str, Array], blind_radius: float) -> Figure:
    """S/N, noise, coverage, and where the rotation is too small."""
    figure, axes = canvas.figure(2, 2)
    snr = canvas.crop(np.nan_to_num(best["snr"]))
    shown = canvas.sky(
        axes[0, 0],
        best["snr"],
        f"S/N of the reblurred image (contour: {DETECTION:g})",
        "S/N",
        (0, max(6.0, upper_level(snr))),
    )
    if snr.max() > DETECTION:
        axes[0, 0].contour(
            snr, [DETECTION], colors=MARK, linewidths=0.7, extent=shown.get_extent(), origin="lower"
        )
    canvas.sky(axes[1, 0], best["coverage"], "Coverage", "share of frames", (0, 1), "viridis")
    rings = np.rint(radii(best["sigma"].shape)).astype(int)
    separations = np.arange(canvas.reach + 1)
    noise = np.full(max(rings.max(), canvas.reach) + 1, np.inf)
    np.fmin.at(noise, rings.ravel(), best["sigma"].ravel().astype(float))
    axes[0, 1].semilogy(separations * canvas.step, noise[separations])
    axes[0, 1].set(
        title="Noise of the reblurred image",
        xlabel=f"separation ({canvas.unit})",
        ylabel=f"σ ({canvas.counts})",
    )
    middle = len(rings) // 2
    axes[1, 1].plot(separations * canvas.step, best["diversity"][middle, middle : middle + len(separations)])
    axes[1, 1].axvspan(0, blind_radius * canvas.step, color="0.85", label="too little rotation")
    axes[1, 1].set(
        title="Signal that survives the mean",
        xlabel=f"separation ({canvas.unit})",
        ylabel="share, for a point source",
        ylim=(0, 1.03),
    )
    axes[1, 1].legend(loc="lower right")
    return figure


def plot_comparison(canvas: Canvas, best: dict[str, Array], peers: dict[str, Array], pca_rank: int) -> Figure:
    """Show our reblurred image, cADI and PCA on one colour scale, and with references RDI PCA."""
    blurred, top = best["blurred"], _blurred_top(canvas, best)
    titles = {"CADI": "cADI", "PCA": f"PCA, rank {pca_rank}", "RDI_PCA": f"RDI PCA, rank {pca_rank} at most"}
    images = {"REXPACO, doubtful included": blurred} | {titles[name]: image for name, image in peers.items()}
    figure, axes = canvas.figure(*((2, 2) if len(images) == 4 else (1, 3)), 0.9)
    for panel, (title, image) in zip(axes.flat, images.items(), strict=True):
        shown = canvas.sky(panel, image, title, None, (-0.2 * top, top))
        _outline_unexplained(canvas, panel, best)
    _hatch(canvas, axes[0, 0], best)
    figure.colorbar(shown, ax=axes, label=canvas.counts)
    return figure
