"""Whether several nights show the same sky."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, dot
from rexpaco.inverse.constants import NULL_COPIES
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.optics.coverage import ring_average
from rexpaco.optics.points import Source
from rexpaco.optics.sky_grid import SkyGrid

_FLUX_RATIO = 1.3  # photometry from night to night is seldom better than a tenth
_FLUX_SNR = 3.0
_CLEAR = 1.2  # peak scaled flux from which a night alone gives an image worth comparing
_ALIKE = 0.6  # least correlation of two such images
_STEP = 0.05  # of a finite difference; so small that the covariances do not absorb the change


@dataclass(frozen=True, eq=False)
class NightResidual:
    """What the joint image leaves in one night."""

    snr: Array  # (size, size); positive where the night has more light. NaN where it sees little
    flux: float  # of the secure features in this night, over that in the image; NaN without any
    flux_error: float


def _response(problem: Problem, image: Array, part: Array) -> tuple[float, float]:
    """The matched filter of a `part` of `image`, and the value that it should have, ‖A part‖² under Ĉ⁻¹.

    Their ratio is the part's least-squares amplitude.
    """
    data = problem.data_term(image)
    at, beside = (-dot(data(image - step * part)[1], part) for step in (0, _STEP))
    expected = (beside - at) / _STEP
    return at + expected, expected


def _residual(night: Problem, image: Array, secure: Array) -> NightResidual:
    nulls, seen, fwhm = night.null_gradients(image, NULL_COPIES), night.in_frame, night.sky.fwhm
    gradient = night.data_term(image)(image)[1]
    usable = seen > 0.5 * seen.max()
    noise = np.sqrt(ring_average(np.mean(nulls**2, axis=0) * usable, seen * usable, 0.5 * fwhm) * seen)
    snr = np.divide(-gradient, noise, out=np.full(image.shape, np.nan), where=usable & (noise > 0))
    shown, expected = _response(night, image, secure) if secure.any() else (0, 0)
    if expected <= 0:
        return NightResidual(snr, np.nan, np.nan)
    scatter = np.sqrt(np.mean([dot(null, secure) ** 2 for null in nulls]))
    return NightResidual(snr, float(shown / expected), float(scatter / expected))


def night_residuals(problem: Problem, image: Array, secure: Array) -> list[NightResidual]:
    """What `image`, whose secure part is `secure`, leaves in each night."""
    return [_residual(night, image, secure) for night in problem.nights()]


def _unlike_images(problem: Problem) -> list[str]:
    """Warn if nights that are reduced alone differ. In a joint fit, a gross misfit is learnt as noise."""
    images, weights = {}, {}
    for n, night in enumerate(problem.nights(), 1):
        pilot = find_pilot(night)
        local, scales = ndimage.gaussian_filter(pilot.image, 0.5 * pilot.fwhm), pilot.scales
        if (local * scales.relative).max() * scales.sampling**2 / scales.unit > _CLEAR:
            images[n], weights[n] = local, scales.relative * (night.in_frame > 0.5)
    warnings = []
    for one, other in combinations(images, 2):
        a, b = (images[n] * np.minimum(weights[one], weights[other]) for n in (one, other))
        if dot(a, b) < _ALIKE * np.sqrt(dot(a, a) * dot(b, b)):
            warnings.append(
                f"The nights disagree: alone, nights {one} and {other} give different images. A planet may "
                "have moved, or a center, angle_offset or pixel_scale may be wrong."
            )
    return warnings


def _unlike_fluxes(nights: list[NightResidual]) -> list[str]:
    warnings = []
    fluxes = [
        (night.flux, night.flux_error, n) for n, night in enumerate(nights, 1) if np.isfinite(night.flux)
    ]
    for high, high_error, bright in fluxes:
        for low, low_error, faint in fluxes:
            if high > _FLUX_RATIO * low and high - low > _FLUX_SNR * np.hypot(high_error, low_error):
                warnings.append(
                    f"The nights disagree: night {bright} shows {high:.2f} times the image's flux and night "
                    f"{faint} {low:.2f} times. Check each one's psf_scale, angle_offset and pixel_scale."
                )
    return warnings


def _unlike_residuals(nights: list[NightResidual], sky: SkyGrid) -> list[str]:
    """Warn if a night's residuals differ from the others'. What they share is only the penalties' bias."""
    warnings = []
    maps = np.array([night.snr for night in nights])
    for n, own in enumerate(maps[: 1 if len(maps) == 2 else None]):
        others = np.delete(maps, n, axis=0)
        count = np.isfinite(others).sum(axis=0) * 1.0
        count[count == 0] = np.nan
        apart = np.nan_to_num(abs(own - np.nansum(others, axis=0) / count) / np.sqrt(1 + 1 / count))
        apart *= ndimage.binary_erosion(apart > 0, iterations=2) & (sky.radius > 1.5 * sky.fwhm)
        if apart.max() > DETECTION + 0.5:
            row, column = np.unravel_index(apart.argmax(), apart.shape)
            place = Source(column - sky.size // 2, row - sky.size // 2)
            warnings.append(
                f"The nights disagree: night {n + 1} differs from the rest by {apart.max():.0f}σ at "
                f"{place.separation:.0f} pixels, position angle {place.position_angle:.0f}°. A planet may "
                "have moved, or a center, angle_offset or pixel_scale may be wrong."
            )
    return warnings


def night_warnings(problem: Problem, nights: list[NightResidual]) -> list[str]:
    """Where the nights disagree: the first sign of each kind."""
    if len(nights) < 2:
        return []
    places = _unlike_images(problem) or _unlike_residuals(nights, problem.sky)
    return _unlike_fluxes(nights)[:1] + places[:1]
