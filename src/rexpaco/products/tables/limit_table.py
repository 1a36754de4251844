"""sensitivity/annulus<k>.h5, with the rings injected in one annulus, and disk_limits.ecsv."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rexpaco.analysis.limits.disk_limits import Annulus, injection_rows, limit_rows
from rexpaco.formats.output.hdf5_output import Product, make_product, open_product
from rexpaco.formats.output.tables import Columns, write_table
from rexpaco.optics.units import Units
from rexpaco.products.tables.ring_units import SURFACE_BRIGHTNESS, Conversions

_UNITS = {
    "radii": "pixel",
    "predicted": "contrast",
    "scatter": "1",
    "peaks": "1",
    "injected": "index of the radius and of the inclination",
    "position_angles": "deg",
    "contrasts": "contrast",
    "secure": "true where secure",
}
_COLUMNS: Columns = {
    "radius_px": (float, "pix", "R of a ring of default shape"),
    "radius_mas": (float, "mas", "The same"),
    "radius_au": (float, "AU", "The same"),
    "inclination_deg": (float, "deg", "0 is face-on"),
    "contrast": (float, None, "The total contrast that is secure half the time; inf where none is"),
    "contrast_90": (float, None, "The same, nine times in ten"),
    "peak_contrast": (float, None, "In the brightest pixel of the ring at contrast, before the PSF's blur"),
    "peak_contrast_90": (float, None, "The same at contrast_90"),
    "flux_mjy": (float, "mJy", "Of the whole ring at contrast"),
    "flux_90_mjy": (float, "mJy", "The same at contrast_90"),
    "surface_brightness": (float, SURFACE_BRIGHTNESS, "Of peak_contrast"),
    "surface_brightness_90": (float, SURFACE_BRIGHTNESS, "Of peak_contrast_90"),
}


def annulus_product(annulus: Annulus, units: Units) -> Product:
    arrays = {name: (getattr(annulus, name), units.name(unit)) for name, unit in _UNITS.items()}
    return make_product("sensitivity", {}, **arrays)


def load_annulus(path: Path | str) -> Annulus:
    return Annulus(**open_product(path, list(_UNITS)).arrays)


def write_disk_limits(
    path: Path | str,
    annuli: Sequence[Annulus],
    facts: Mapping[str, Any],
    distance_pc: float | None,
    star_flux_jy: float | None,
) -> None:
    """Write the limits, also in au and mJy if those are known. `facts` are the values of observation.h5."""
    scale = facts["pixel_scale_mas"]
    physical = (distance_pc, star_flux_jy) if scale else (None, None)
    conversions = Conversions.for_observation(facts, *physical)
    derived = {
        "radius_au": ("radius_px", conversions.au),
        "flux_mjy": ("contrast", conversions.mjy),
        "flux_90_mjy": ("contrast_90", conversions.mjy),
        "surface_brightness": ("peak_contrast", conversions.mjy_arcsec2),
        "surface_brightness_90": ("peak_contrast_90", conversions.mjy_arcsec2),
    }
    rows = [
        row | {name: row[source] * factor for name, (source, factor) in derived.items() if factor}
        for row in limit_rows(annuli, scale)
    ]
    columns = {name: column for name, column in _COLUMNS.items() if name in rows[0]}
    write_table(path, columns, rows, {"injections": injection_rows(annuli)})
