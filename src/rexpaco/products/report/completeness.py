"""The share of a survey's targets around which a ring, or a planet, would have been found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.formats.output.tables import Rows
from rexpaco.optics.units import Units

_STEPS = 80  # points along each axis of a map


@dataclass(frozen=True)
class Limits:
    """One target's limits on disks and planets. Either table may be empty."""

    disks: Rows  # of disk_limits.ecsv
    planets: Rows  # of contrast.ecsv
    pixel_scale: float | None  # mas
    fwhm: float  # pixels
    unit: str  # of the deconvolved image

    @classmethod
    def of(cls, disks: Rows, planets: Rows, facts: dict[str, Any]) -> "Limits":
        """`facts` are the `observation` entry of the target's summary.json."""
        unit = Units.of(facts.get("unit"), facts.get("unit_flux_psf", False)).image
        return cls(disks, planets, facts["pixel_scale_mas"], facts["fwhm_px"], unit)


@dataclass(frozen=True, eq=False)
class Completeness:
    """The chance of a detection at each contrast and separation, averaged over so many `targets`."""

    separations: Array  # (S,)
    contrasts: Array  # (C,)
    share: Array  # (C, S)
    targets: int


def _log_curve(rows: Rows, place: str, key: str, pixels: Array) -> Array:
    """Interpolate ln(limit) at these separations; NaN beyond the table, and next to a row with no limit."""
    places, limits = np.array([[row[place], row[key]] for row in rows], float).T
    return np.interp(np.log(pixels), np.log(places), np.log(limits), np.nan, np.nan)


def ring_chance(rows: Rows, pixels: Array, contrasts: Array) -> Array:
    """Return the chance (C, S) that a ring is secure, averaged over orientations: evenly in cos i."""
    inclinations = np.unique([row["inclination_deg"] for row in rows])
    edges = np.r_[0, (inclinations[1:] + inclinations[:-1]) / 2, 90]
    chance = np.zeros((len(contrasts), len(pixels)))
    for inclination, weight in zip(inclinations, -np.diff(np.cos(np.deg2rad(edges))), strict=True):
        own = [row for row in rows if row["inclination_deg"] == inclination]
        half, most = (_log_curve(own, "radius_px", key, pixels) for key in ("contrast", "contrast_90"))
        # The logistic curve through 0.5 and 0.9.
        level = (np.log(contrasts)[:, None] - half) / (most - half)
        chance += weight * np.nan_to_num(0.5 + 0.5 * np.tanh(np.log(3) * level))
    return chance


def planet_chance(rows: Rows, pixels: Array, contrasts: Array) -> Array:
    """Return the chance (C, S) that a planet's S/N, which scatters by 1 about its mean, exceeds 5."""
    from scipy.special import ndtr  # slow to import, and most runs draw no such figure

    limit = np.exp(_log_curve(rows, "separation_px", "contrast", pixels))
    return np.asarray(np.nan_to_num(ndtr(DETECTION * (contrasts[:, None] / limit - 1))))


def completeness(targets: Sequence[Limits], kind: str, in_arcsec: bool) -> Completeness | None:
    """Map the `kind`, "disks" or "planets", against arcsec or FWHM. None if no target has such a limit."""
    place, chance = ("radius_px", ring_chance) if kind == "disks" else ("separation_px", planet_chance)
    tables = [
        (rows, (target.pixel_scale or np.nan) / 1000 if in_arcsec else 1 / target.fwhm)
        for target in targets
        if (rows := getattr(target, kind))
    ]
    limits = [row["contrast"] for rows, _ in tables for row in rows if row["contrast"]]
    if not limits:
        return None
    places = [row[place] * step for rows, step in tables for row in rows]
    separations = np.geomspace(min(places) * 1.0001, max(places) / 1.0001, _STEPS)
    contrasts = np.geomspace(min(limits) / 3, max(limits) * 3, _STEPS)
    share = np.mean([chance(rows, separations / step, contrasts) for rows, step in tables], axis=0)
    return Completeness(separations, contrasts, share, len(tables))
