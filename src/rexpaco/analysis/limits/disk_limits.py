"""The limits on disks, from the verdicts on injected rings.

A ring of contrast c is secure with the probability 1 / (1 + exp(−(ln(c / ĉ) − d) / w)). ĉ is what the noise
predicts for its radius and inclination. The correction d is a Gaussian process over those two, so nine
verdicts can calibrate the whole table. The limit is ĉ exp(d), at the most probable d.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from rexpaco._numerics.arrays import Array

INCLINATIONS = (0.0, 30.0, 45.0, 60.0, 75.0, 85.0)

_WIDTH = 0.12  # w; it comes of the speckles that a ring meets at one position angle or another
# The prior's σ for d: common to all rings, changing with the radius, and changing with the inclination.
_COMMON, _BY_RADIUS, _BY_INCLINATION = 0.5, 0.2, 0.12
_RADIUS_SCALE, _COSINE_SCALE = 0.5, 0.4  # of those changes, in ln R and in cos i


@dataclass(frozen=True, eq=False)
class Annulus:
    """The rings of R radii and of the I `INCLINATIONS`, and the N of them that were injected."""

    radii: Array  # (R,) pixels
    predicted: Array  # (R, I) ĉ, a total contrast; inf for a ring that the data cannot see
    scatter: Array  # (R,) σ of the part of d that each ring has alone
    peaks: Array  # (R, I) share of a ring's light in its brightest pixel
    injected: Array  # (N, 2) indices of the radius and of the inclination
    position_angles: Array  # (N,) degrees
    contrasts: Array  # (N,)
    secure: Array  # (N,) bool


def _covariance(places: Array, others: Array) -> Array:
    """The prior of d, between rings given as (ln R, cos i, scatter)."""
    apart = (places[:, None, :2] - others[:, :2]) / (_RADIUS_SCALE, _COSINE_SCALE)
    alone = ~apart.any(axis=-1) * others[:, 2] ** 2
    return np.asarray(_COMMON**2 + np.exp(-0.5 * apart**2) @ (_BY_RADIUS**2, _BY_INCLINATION**2) + alone)


def _places(annulus: Annulus) -> Array:
    """(R, I, 3)."""
    parts = np.log(annulus.radii)[:, None], np.cos(np.deg2rad(INCLINATIONS)), annulus.scatter[:, None]
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _correction(annuli: Sequence[Annulus], places: Array) -> tuple[Array, Array]:
    """d at `places` (P, 3), and its variance in Laplace's approximation (Rasmussen & Williams 2006, §3.4)."""
    tried = np.concatenate([_places(a)[*a.injected.T] for a in annuli])
    levels = np.concatenate([np.log(a.contrasts / a.predicted[*a.injected.T]) for a in annuli])
    signs = np.concatenate([np.where(a.secure, 1, -1) for a in annuli])
    prior = _covariance(tried, tried)

    def cost(weights: Array) -> tuple[float, Array]:
        d = prior @ weights
        margins = signs * (levels - d) / _WIDTH
        value = 0.5 * weights @ d - special.log_expit(margins).sum()
        return value, d + prior @ (signs * special.expit(-margins) / _WIDTH)

    weights = optimize.minimize(cost, np.zeros(len(tried)), jac=True, method="BFGS").x
    chance = special.expit((levels - prior @ weights) / _WIDTH)
    noise = np.diag(_WIDTH**2 / np.maximum(chance * (1 - chance), 1e-9))
    across = _covariance(places, tried)
    explained = np.sum(across * np.linalg.solve(prior + noise, across.T).T, axis=1)
    return across @ weights, _covariance(places, places).diagonal() - explained


def limit_rows(annuli: Sequence[Annulus], pixel_scale: float | None) -> list[dict[str, Any]]:
    """The rows of disk_limits.ecsv. An annulus in which no ring was secure, however bright, has no limit."""
    calibrated, rows = [annulus for annulus in annuli if annulus.secure.any()], []
    for annulus in annuli:
        half = most = np.full(annulus.predicted.size, np.inf)
        if annulus.secure.any():
            correction, variance = _correction(calibrated, _places(annulus).reshape(-1, 3))
            half = annulus.predicted.ravel() * np.exp(correction)
            # The error of d widens the logistic curve (MacKay 1992).
            most = half * np.exp(special.logit(0.9) * np.sqrt(_WIDTH**2 + np.pi / 8 * variance))
        for n, (row, column) in enumerate(np.ndindex(annulus.predicted.shape)):
            values = {
                "radius_px": annulus.radii[row],
                "radius_mas": annulus.radii[row] * (pixel_scale or np.nan),
                "inclination_deg": INCLINATIONS[column],
                "contrast": half[n],
                "contrast_90": most[n],
                "peak_contrast": half[n] * annulus.peaks[row, column],
                "peak_contrast_90": most[n] * annulus.peaks[row, column],
            }
            rows.append({key: float(value) for key, value in values.items()})
    return rows


def injection_rows(annuli: Sequence[Annulus]) -> list[dict[str, Any]]:
    """Each ring that was injected, and its verdict."""
    return [
        {
            "radius_px": float(a.radii[row]),
            "inclination_deg": INCLINATIONS[column],
            "pa_deg": float(angle),
            "contrast": float(contrast),
            "secure": bool(secure),
        }
        for a in annuli
        for (row, column), angle, contrast, secure in zip(
            a.injected, a.position_angles, a.contrasts, a.secure, strict=True
        )
    ]
