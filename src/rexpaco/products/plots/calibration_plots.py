"""The PSF and the coronagraph's transmission, as the reduction used them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import Array, radii
from rexpaco.products.plots.canvas import Canvas

_FAINTEST = 1e-4  # the bottom of the logarithmic scales, as a share of the PSF's peak


def _profile(axes: Axes, canvas: Canvas, image: Array, center: list[float]) -> None:
    """Plot the median in rings one pixel wide, and the range, in which one bad pixel shows."""
    distance = radii(image.shape, (center[0], center[1])).ravel()
    order = np.argsort(distance)
    starts = np.flatnonzero(np.diff(np.rint(distance[order]))) + 1
    separation = [canvas.step * ring.mean() for ring in np.split(distance[order], starts)]
    low, median, high = np.array(
        [(ring.min(), np.median(ring), ring.max()) for ring in np.split(image.ravel()[order], starts)]
    ).T
    axes.plot(separation, median, ".-", markersize=3, label="median in a ring")
    axes.fill_between(separation, low, high, alpha=0.25, linewidth=0, label="least to greatest")
    axes.set(xlabel=f"separation ({canvas.unit})", xlim=(0, None))
    axes.legend()


def plot_calibration(canvas: Canvas, arrays: dict[str, Array], values: dict[str, Any]) -> Figure:
    """Show each as an image and as a radial profile, from the arrays and values of observation.h5."""
    psf, transmission = arrays["psf"], arrays["transmission"]
    has_coronagraph = bool((transmission != 1).any())
    figure, axes = canvas.figure(1 + has_coronagraph, 2)
    title = "PSF" if psf.ndim == 2 else f"Mean of {len(psf)} PSFs"
    psf = psf.reshape(-1, *psf.shape[-2:]).mean(axis=0)
    relative, middle = psf / psf.max(), [float(len(psf) // 2)] * 2
    canvas.detector(
        axes[0, 0],
        np.maximum(relative, _FAINTEST),
        middle,
        f"{title}, total flux {psf.sum():.3g}",
        "share of the peak",
        cmap=canvas.colormap,
        norm=LogNorm(_FAINTEST, 1),
    )
    _profile(axes[0, 1], canvas, relative, middle)
    width = f"{canvas.fwhm:.1f} pixels"
    if canvas.pixel_scale:
        width += f" ({canvas.fwhm * canvas.pixel_scale:.0f} mas)"
    axes[0, 1].set(title=f"FWHM {width}", ylabel="share of the peak", yscale="log", ylim=(_FAINTEST, 1.5))
    if not has_coronagraph:
        figure.supxlabel("The transmission is 1 everywhere: no coronagraph is modelled.", fontsize="medium")
        return figure
    center = values["center"]
    canvas.detector(
        axes[1, 0], transmission, center, "Coronagraph", "transmission", cmap="viridis", vmin=0, vmax=1
    )
    axes[1, 0].plot(0, 0, "+", color="0.6", markersize=6)
    _profile(axes[1, 1], canvas, transmission, center)
    axes[1, 1].set(title="Transmission around the star", ylabel="transmission", ylim=(-0.03, 1.05))
    return figure
