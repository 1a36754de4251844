"""From pixels and contrasts to mas, au and mJy."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from astropy import units as u

from rexpaco._numerics.quantities import plain
from rexpaco.errors import InputError
from rexpaco.formats.output.tables import Rows
from rexpaco.optics.units import Units

LENGTHS = ("radius", "offset_major", "offset_minor")
SURFACE_BRIGHTNESS = "mJy/arcsec2"


def _checked(value: Any, key: str, unit: str, pixel_scale: float | None) -> float | None:
    if value is None:
        return None
    number = plain(value, key, unit)
    if number.shape or not 0 < number < math.inf:
        raise InputError(f"{key} must be a number above 0, not {value}")
    if not pixel_scale:
        raise InputError(f"{key} needs a pixel scale; set pixel_scale")
    return float(number)


def _mjy_of_one(unit: str, pixel_scale: float | None) -> float | None:
    """Return the flux in mJy of a pixel whose value is 1, or None if the cube's unit does not give it."""
    parsed = u.Unit(unit, parse_strict="silent")
    areas = [u.one, u.pix] + ([(pixel_scale * u.mas) ** 2] if pixel_scale else [])
    fluxes = (1.0 * parsed * area for area in areas) if not isinstance(parsed, u.UnrecognizedUnit) else ()
    return next((float(flux.to_value(u.mJy)) for flux in fluxes if flux.unit.is_equivalent(u.mJy)), None)


@dataclass(frozen=True)
class Conversions:
    """A pixel in `mas` and `au`, and a value of 1 in the deconvolved image in `mjy`; None where unknown."""

    units: Units
    mas: float | None
    au: float | None
    mjy: float | None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, units: Units, pixel_scale: float | None, distance_pc: Any, star_flux_jy: Any
    ) -> "Conversions":
        distance = _checked(distance_pc, "distance_pc", "pc", pixel_scale)
        flux = _checked(star_flux_jy, "star_flux_jy", "Jy", pixel_scale)
        au = distance * pixel_scale / 1000 if distance and pixel_scale else None
        if units.image == "contrast":
            return cls(units, pixel_scale, au, 1000 * flux if flux else None)
        unused = "star_flux_jy is not used: the PSF has unit flux, so the image is not in contrast."
        return cls(units, pixel_scale, au, _mjy_of_one(units.image, pixel_scale), (unused,) * bool(flux))

    @classmethod
    def for_observation(cls, values: Mapping[str, Any], distance_pc: Any, star_flux_jy: Any) -> "Conversions":
        """Take the units and the pixel scale from the `values` of observation.h5."""
        units = Units.of(values["unit"], values["unit_flux_psf"])
        return cls.of(units, values["pixel_scale_mas"], distance_pc, star_flux_jy)

    @property
    def in_contrast(self) -> bool:
        """Whether the deconvolved image is in contrast, and not in the cube's unit."""
        return self.units.image == "contrast"

    @property
    def mjy_arcsec2(self) -> float | None:
        return self.mjy / (self.mas / 1000) ** 2 if self.mjy and self.mas else None

    def add_to(self, rows: Rows) -> Rows:
        """Return the rows with added columns in mas (NaN if unknown), and in au and mJy where known."""
        factors = [(f"{name}_px", f"{name}_mas", self.mas or math.nan) for name in LENGTHS]
        factors += [(f"{name}_px", f"{name}_au", self.au) for name in LENGTHS if self.au]
        factors += [("contrast", "flux_mjy", self.mjy)] if self.mjy else []
        return [
            row
            | {
                new + ending: row[old + ending] if ending == "_status" else row[old + ending] * factor
                for old, new, factor in factors
                for ending in ("", "_error", "_status")
                if old + ending in row
            }
            for row in rows
        ]
