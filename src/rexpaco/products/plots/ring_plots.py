"""The ring fit: the model beside the image, the deprojection, the phase function and the correlations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rexpaco._numerics.arrays import DETECTION, radii
from rexpaco.analysis.rings.render import Ring
from rexpaco.formats.output.hdf5_output import Product
from rexpaco.products.plots.canvas import DIVERGING, Canvas, upper_level
from rexpaco.products.tables.ring_units import Conversions

_VERDICTS = {"no disk": "No disk is secure", "misfit": "The ring model does not fit"}
_SYMBOLS = {
    "radius_px": "radius",
    "inclination_deg": "inclination",
    "pa_deg": "position angle",
    "alpha_in": "inner slope",
    "alpha_out": "outer slope",
    "offset_major_px": "major offset",
    "offset_minor_px": "minor offset",
}
_SHOWN = 1.7  # radii of the largest ring; beyond, r² lifts only noise


def _say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, color="0.4", ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


def _notice(fit: Product, otherwise: str = "") -> Figure:
    """Return a line of text in place of a figure that has nothing to show."""
    figure = Figure((4.3, 0.6))
    _say(figure.subplots(), _VERDICTS.get(fit.values["status"], otherwise))
    return figure


def _brightness(canvas: Canvas, fit: Product, conversions: Conversions) -> tuple[float, str]:
    """Return the factor that converts a reblurred image to mJy/arcsec², or else 1, and the unit's label."""
    return (
        (conversions.mjy_arcsec2 / fit.values["psf_flux"], "mJy/arcsec²")
        if conversions.mjy_arcsec2
        else (1, canvas.counts)
    )


def plot_model(canvas: Canvas, fit: Product, conversions: Conversions) -> Figure:
    """The reblurred image and model on one scale, and the S/N of what the model leaves."""
    if "residual" not in fit.arrays:
        return _notice(fit)
    (figure, axes), (factor, unit) = canvas.figure(1, 3, 0.95), _brightness(canvas, fit, conversions)
    image, model = (factor * fit.arrays[name] for name in ("blurred", "model_blurred"))
    # The model alone sets the scale, or a planet would.
    levels, fits = (0, 1.1 * upper_level(canvas.crop(model))), fit.values["status"] == "fitted"
    canvas.sky(axes[0, 0], image, "Image, reblurred", None, levels)
    canvas.sky(axes[0, 1], model, "Model, blurred" if fits else "Best model: it does not fit", unit, levels)
    left = fit.arrays["residual_snr"] - fit.arrays["deficit_snr"]
    top = max(2 * DETECTION, upper_level(abs(canvas.crop(left))))
    canvas.sky(axes[0, 2], left, "What the model leaves", "S/N", (-top, top), DIVERGING)
    for number, row in enumerate(fit.values["leftover"], 1):
        if max(abs(row["x_px"]), abs(row["y_px"])) <= canvas.reach:
            canvas.mark(axes[0, 2], row["x_px"], row["y_px"], number)
    return figure


def _profile(axes: Axes, canvas: Canvas, fit: Product, conversions: Conversions) -> None:
    (factor, unit), rows = _brightness(canvas, fit, conversions), fit.values["radial_profile"]
    top = 0.0
    for k, angle in enumerate(dict.fromkeys(row["pa_deg"] for row in rows)):
        side = [row for row in rows if row["pa_deg"] == angle and row["radius_px"] <= canvas.reach]
        radius = np.array([row["radius_px"] for row in side]) * canvas.step
        image, error, model = (
            factor * np.array([row[key] for row in side]) for key in ("image", "image_error", "model")
        )
        axes.fill_between(radius, image - error, image + error, color=f"C{k}", alpha=0.2, linewidth=0)
        axes.plot(radius, image, color=f"C{k}", label=f"image, toward {angle:.0f}°")
        axes.plot(radius, model, "--", color=f"C{k}", label="model")
        top = max(top, model.max(initial=0))  # the image may hold a planet, or glare under the mask
    axes.set(title="Along the major axis", xlabel=f"radius ({canvas.unit})", ylabel=f"brightness ({unit})")
    axes.set(xlim=(0, canvas.reach * canvas.step), ylim=(0, 1.5 * top or 1))
    axes.legend(ncols=2, loc="upper center", fontsize=8)
    if conversions.au:
        ratio = conversions.au / canvas.step
        axes.secondary_xaxis(
            "top", (lambda r: np.multiply(r, ratio), lambda r: np.divide(r, ratio))
        ).set_xlabel("au")


def plot_deprojection(canvas: Canvas, fit: Product, conversions: Conversions) -> Figure:
    """The image from above the ring's plane, and its radial profile."""
    if not fit.values["rings"]:
        return _notice(fit)
    (figure, axes), (factor, unit) = canvas.figure(1, 2, 1.1), _brightness(canvas, fit, conversions)
    if "deprojected" in fit.arrays:
        image, largest = factor * fit.arrays["deprojected"], max(r["radius_px"] for r in fit.values["best"])
        image = np.where(radii(image.shape) < _SHOWN * largest, image, np.nan)
        canvas.sky(axes[0, 0], image, "Deprojected, times (r / R)²", unit)
        axes[0, 0].set(xlabel=f"offset in the ring's plane ({canvas.unit})", ylabel=canvas.unit)
    else:
        _say(axes[0, 0], "The ring is too near edge-on to deproject")
    _profile(axes[0, 1], canvas, fit, conversions)
    return figure


def plot_phase_function(canvas: Canvas, fit: Product) -> Figure:
    """Each ring's measured bins, and its fitted curve over the angles that are seen."""
    if not fit.values["phase_function"]:
        return _notice(fit, "The ring is too near face-on, or too faint, to show a phase function")
    figure, grid = canvas.figure(1, 1, 1.15)
    axes, top = grid[0, 0], 0.0
    for k, (row, best) in enumerate(zip(fit.values["rings"], fit.values["best"], strict=True)):
        if not (bins := [own for own in fit.values["phase_function"] if own["ring"] == row["ring"]]):
            continue
        ring, name = Ring(**best), f"ring {row['ring']}: " * (len(fit.values["rings"]) > 1)
        x, dx, y, dy = (
            np.array([own[key] for own in bins])
            for key in ("angle_deg", "half_width_deg", "phase", "phase_error")
        )
        angles = 90 + ring.inclination_deg * np.linspace(-1, 1, 101)
        curve = ring.phase_function(angles) / ring.phase_function(np.array(90.0))
        axes.errorbar(x, y, dy, dx, "o", color=f"C{k}", markersize=4, linewidth=1, label=f"{name}measured")
        axes.plot(angles, curve, "--", color=f"C{k}", linewidth=1, label=f"{name}Henyey-Greenstein fit")
        top = max(top, y.max(), curve.max())
    axes.set(title="Phase function", xlabel="scattering angle (°)", ylabel="relative to the model at 90°")
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30), ylim=(0, 1.25 * top))
    axes.legend()
    return figure


def plot_correlations(canvas: Canvas, fit: Product) -> Figure:
    """Show the correlation matrix of the measured parameters' errors, below its diagonal."""
    count, several = len(fit.values["parameters"]), len(fit.values["rings"]) > 1
    if count < 2:
        return _notice(fit, "Fewer than two parameters are measured")
    names = [_SYMBOLS.get(name, name) + f" {ring}" * several for ring, name in fit.values["parameters"]]
    figure, grid = canvas.figure(1, 1, max(1.25, count / 9))
    axes, values = grid[0, 0], np.where(np.tri(count, k=-1), fit.arrays["correlation"], np.nan)[1:, :-1]
    figure.colorbar(axes.imshow(values, cmap=DIVERGING, vmin=-1, vmax=1), ax=axes, label="correlation")
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:z.2f}", ha="center", va="center", fontsize=7, color=colour)
    axes.set_xticks(range(count - 1), names[:-1], rotation=45, ha="right")
    axes.set_yticks(range(count - 1), names[1:])
    axes.spines[:].set_visible(False)
    axes.set_title("Correlations of the errors")
    return figure
