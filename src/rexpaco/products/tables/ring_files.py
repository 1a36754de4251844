"""rings.ecsv, rings.fits, phase_function.ecsv and radial_profile.ecsv, from rings.h5."""

import math
from pathlib import Path
from typing import Any

from rexpaco.formats.output.fits_output import Pointing, write_images
from rexpaco.formats.output.hdf5_output import Product
from rexpaco.formats.output.tables import Columns, write_table
from rexpaco.products.surface_brightness import brightness_images
from rexpaco.products.tables.ring_units import LENGTHS, SURFACE_BRIGHTNESS, Conversions

_LENGTHS = (
    "R of the density law",
    "Of the centre from the star, toward pa_deg",
    "Of the centre from the star, in the ring's plane toward the near side",
)
_OTHERS = {
    "inclination_deg": ("deg", "0 is face-on"),
    "pa_deg": ("deg", "Of the major axis, east of north; the near side lies 90 deg before it"),
    "g": (None, "Henyey-Greenstein asymmetry"),
    "alpha_in": (None, "Slope of the density inside R"),
    "alpha_out": (None, "Slope of the density outside R"),
    "aspect": (None, "Scale height over radius"),
    "g2": (None, "Asymmetry of the second term"),
    "weight2": (None, "Share of the second term"),
}
_STATUS = "measured, fixed, unconstrained; or lower, upper: the value is that limit at 2 sigma"
_RING: Columns = {"ring": (int, None, "From 1, in the order of fit.each, or else of the radii")}
_PHASE: Columns = _RING | {
    "angle_deg": (float, "deg", "Scattering angle in the middle of the bin; 0 is forward"),
    "half_width_deg": (float, "deg", "Of the bin"),
    "phase": (float, None, "Measured on the frames, over the model's value at 90 deg"),
    "phase_error": (float, None, "1 sigma; the bins' errors are correlated"),
    "model": (float, None, "The fitted phase function, over its value at 90 deg"),
}
_CHANNELS: Columns = {
    "channel_wavelength_um": (float, "um", "Of each joint channel"),
    "channel_contrast": (float, None, "The ring's in that channel, with its shape held"),
    "channel_contrast_error": (float, None, "1 sigma, for colours; all channels also share contrast_error"),
}
_COPIED = ("status", "leftover_share", "best")
_DECONVOLVED, _REBLURRED = ("model", "image", "residual", "deficit"), ("blurred", "sigma", "deprojected")


def _length_units(conversions: Conversions) -> dict[str, str]:
    return {"px": "pix", "mas": "mas"} | ({"au": "AU"} if conversions.au else {})


def _ring_columns(conversions: Conversions) -> Columns:
    radius, *offsets = (
        {f"{name}_{ending}": (unit, meaning) for ending, unit in _length_units(conversions).items()}
        for name, meaning in zip(LENGTHS, _LENGTHS, strict=True)
    )
    total = "over the star's flux" if conversions.in_contrast else "in the cube's unit times a pixel"
    quantities = (
        radius | _OTHERS | offsets[0] | offsets[1] | {"contrast": (None, f"Sum of the model, {total}")}
    )
    if conversions.mjy:
        quantities["flux_mjy"] = ("mJy", "Sum of the model")
    columns = dict(_RING)
    for name, (unit, meaning) in quantities.items():
        columns[name] = (float, unit, meaning)
        columns[f"{name}_error"] = (float, unit, "1 sigma; NaN for a limit")
        columns[f"{name}_status"] = (str, None, _STATUS)
    return columns | {
        "snr": (float, None, "Of the ring's brightness, at its best shape"),
        "near_side_known": (bool, None, "If not, pa_deg may be 180 deg off"),
    }


def _finite(row: dict[str, Any]) -> dict[str, Any]:
    return {key: None if isinstance(v, float) and not math.isfinite(v) else v for key, v in row.items()}


def write_rings(path: Path | str, fit: Product, conversions: Conversions) -> None:
    """Write a row for each ring. There are none unless the status in the header is `fitted`."""
    meta = {key: fit.values[key] for key in _COPIED} | {
        "warnings": [*fit.values["warnings"], *conversions.warnings],
        "leftover": [_finite(row) for row in fit.values["leftover"]],
        "in_contrast": conversions.in_contrast,
    }
    rows = conversions.add_to(fit.values["rings"])
    channels = {name: column for name, column in _CHANNELS.items() if rows and name in rows[0]}
    write_table(path, _ring_columns(conversions) | channels, rows, meta)


def write_phase_function(path: Path | str, fit: Product) -> None:
    write_table(path, _PHASE, fit.values["phase_function"])


def write_radial_profile(path: Path | str, fit: Product, conversions: Conversions) -> None:
    """Write the profiles of the reblurred image and model, in mJy/arcsec² if that is known."""
    unit, known = (SURFACE_BRIGHTNESS, "") if conversions.mjy_arcsec2 else (None, ", in the cube's unit")
    factor = conversions.mjy_arcsec2 / fit.values["psf_flux"] if conversions.mjy_arcsec2 else 1
    values: Columns = {
        "image": (float, unit, f"Mean of the reblurred image within 30 deg of the major axis{known}"),
        "image_error": (float, unit, "Its noise, without the light that the reduction loses"),
        "model": (float, unit, "The same mean of the blurred model"),
    }
    columns: Columns = {"pa_deg": (float, "deg", "Which side of the major axis")}
    for ending, length in _length_units(conversions).items():
        columns[f"radius_{ending}"] = (float, length, "From the star, in the ring's plane")
    rows = [row | {key: row[key] * factor for key in values} for row in fit.values["radial_profile"]]
    write_table(path, columns | values, conversions.add_to(rows))


def write_ring_images(
    path: Path | str, fit: Product, conversions: Conversions, pointing: Pointing | None = None
) -> None:
    """Write the model in the primary HDU, then its residuals, and copies in mJy/arcsec² if that is known."""
    own = sorted(fit.arrays.keys() - {"model", "correlation", "image", "blurred", "sigma"})
    images = {
        name.upper(): (fit.arrays[name], "" if fit.units[name] == "1" else fit.units[name])
        for name in ("model", *own)
    }
    if conversions.mjy_arcsec2:
        images |= brightness_images(fit, conversions.mjy_arcsec2, _DECONVOLVED, _REBLURRED)
    cards = {"STATUS": (fit.values["status"], "of the ring fit")}
    write_images(path, images, conversions.mas, cards, pointing=pointing)
