"""North-up images as FITS, each with a WCS whose reference pixel is the star."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from rexpaco._numerics.arrays import Array
from rexpaco.formats.dates import mjd_to_iso
from rexpaco.formats.output.atomic import atomic

Cards = Mapping[str, tuple[Any, str]]
_Card = tuple[str, Any, str]
_MEANINGS = {"contrast": "ratio to the star's flux", "data": "in the units of the input cube"}
_CELESTIAL = "C"  # the letter of that WCS


@dataclass(frozen=True)
class Pointing:
    """When a star was observed, and where it was in ICRS. None where that is not known."""

    epoch_mjd: float | None = None
    ra_deg: float | None = None
    dec_deg: float | None = None

    @property
    def is_placed(self) -> bool:
        return self.ra_deg is not None and self.dec_deg is not None


def _system(
    letter: str, name: str, shape: tuple[int, ...], unit: str, step: float, axes: Mapping[str, Any]
) -> list[_Card]:
    """Return the cards of one WCS. `axes` maps the types of x and y to their values at the star."""
    cards: list[_Card] = [(f"WCSNAME{letter}", name, "")]
    for axis, (kind, value) in enumerate(axes.items(), 1):
        cards += [
            (f"CRPIX{axis}{letter}", shape[-1] // 2 + 1.0, "the star, 1-based"),
            (f"CRVAL{axis}{letter}", float(value), "at the star"),
            (f"CTYPE{axis}{letter}", kind, "no pixel scale was given" * (unit == "pixel")),
            (f"CUNIT{axis}{letter}", unit, ""),
            (f"CDELT{axis}{letter}", -step if axis == 1 else step, ""),
        ]
    if len(shape) == 3:
        third = (("CRPIX", 1.0), ("CRVAL", 0.0), ("CTYPE", "CHANNEL"), ("CDELT", 1.0))
        cards += [(f"{key}3{letter}", value, "row of the WAVELENGTH table, from 0") for key, value in third]
    return cards


def _wcs(shape: tuple[int, ...], pixel_scale: float | None, pointing: Pointing) -> list[_Card]:
    """Return the WCS of offsets east and north, and that of RA and Dec if the star's are known."""
    steps = {"": ("pixel", 1.0)}
    if pixel_scale is not None:
        steps = {"": ("deg", pixel_scale / 3.6e6), "A": ("mas", pixel_scale)}
    systems = {
        letter: _system(letter, f"offset from the star in {unit}", shape, unit, step, {"EAST": 0, "NORTH": 0})
        for letter, (unit, step) in steps.items()
    }
    if pixel_scale is not None and pointing.is_placed:
        axes = {"RA---TAN": pointing.ra_deg, "DEC--TAN": pointing.dec_deg}
        systems[_CELESTIAL] = [
            *_system(_CELESTIAL, "ICRS", shape, *steps[""], axes),
            (f"RADESYS{_CELESTIAL}", "ICRS", ""),
            (f"LONPOLE{_CELESTIAL}", 180.0, "north is up"),
        ]
    counts = [(f"WCSAXES{letter}", len(shape), "") for letter in systems]  # FITS wants these first
    return [*counts, *(card for cards in systems.values() for card in cards)]


def _date_cards(epoch_mjd: float | None) -> list[_Card]:
    """Return both MJD-OBS and DATE-OBS, since astropy warns of either alone."""
    if epoch_mjd is None:
        return []
    return [("MJD-OBS", float(epoch_mjd), "[d] the night's epoch"), ("DATE-OBS", mjd_to_iso(epoch_mjd), "")]


def _unit_cards(unit: str) -> list[_Card]:
    """BUNIT holds only what FITS knows as a unit; our own words go to BTYPE."""
    if not isinstance(units.Unit(unit, format="fits", parse_strict="silent"), units.UnrecognizedUnit):
        return [("BUNIT", unit, "")]
    meaning = _MEANINGS.get(unit, "")
    return [("BUNIT", "", meaning), ("BTYPE", unit, meaning)]


def write_images(
    path: Path | str,
    images: Mapping[str, tuple[Array, str]],
    pixel_scale: float | None,
    cards: Cards | None = None,
    wavelengths: Array | None = None,
    pointing: Pointing | None = None,
) -> None:
    """Write each named (image, unit); the first is the primary HDU, and takes the `cards`.

    The `wavelengths` of cubes (channel, y, x), in µm, go in a last HDU.
    """
    hdus, pointing = fits.HDUList(), pointing or Pointing()
    for name, (image, unit) in images.items():
        data = np.asarray(image, np.float32)
        hdu = fits.ImageHDU(data, name=name) if len(hdus) else fits.PrimaryHDU(data)
        hdu.header.extend([*_wcs(data.shape, pixel_scale, pointing), *_date_cards(pointing.epoch_mjd)])
        hdu.header.extend([*_unit_cards(unit), ("CONTENT", name, "")])
        hdus.append(hdu)
    if wavelengths is not None:
        column = fits.Column("WAVELENGTH", "D", "um", array=wavelengths)
        hdus.append(fits.BinTableHDU.from_columns([column], name="WAVELENGTH"))
    hdus[0].header.update(cards or {})
    with atomic(path) as temporary:
        hdus.writeto(temporary)


def write_no_images(path: Path | str, reason: str) -> None:
    """Write a file without data, whose header says why."""
    with atomic(path) as temporary:
        fits.PrimaryHDU(header=fits.Header({"NOIMAGES": reason})).writeto(temporary)


def why_no_images(path: Path | str) -> str | None:
    """The reason that `write_no_images` gave, or None if the file has images."""
    return fits.getheader(path).get("NOIMAGES")


def read_images(path: Path | str) -> dict[str, Array]:
    with fits.open(path, memmap=False) as hdus:
        return {hdu.header["CONTENT"]: np.asarray(hdu.data, float) for hdu in hdus if hdu.is_image}
