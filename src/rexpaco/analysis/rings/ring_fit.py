"""The whole ring fit: measure the rings, then judge from the residuals whether they describe the disk."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.features.reconstruction import Reconstruction
from rexpaco.analysis.rings.bounds import ring_bounds
from rexpaco.analysis.rings.deprojection import deproject, radial_profile
from rexpaco.analysis.rings.known_scene import Scene, new_points
from rexpaco.analysis.rings.leftover import find_leftover
from rexpaco.analysis.rings.measure import MeasuredRing, RingMeasurement, measure_rings, side_hint
from rexpaco.analysis.rings.render import Ring, render
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import Component, fit_spectra, spectrum_errors
from rexpaco.settings import Fit

FITTED, NO_DISK, MISFIT = "fitted", "no disk", "misfit"
_MISFIT = 0.35  # the `Leftover.share` above which the rings do not describe the disk
_RESOLVED = 0.5  # FWHM; a ring with a shorter semi-minor axis cannot be deprojected


@dataclass(frozen=True, eq=False)
class RingFit:
    """The result of `fit_rings`, which has an example. What does not apply is empty or None.

    Attributes
    ----------
    status : {"fitted", "no disk", "misfit"}
        There are parameters only if it is "fitted". Otherwise `warnings` say why.
    rings, phase_function, radial_profile : list of dict
        The rows of the tables of those names. The radial profile is in the cube's units.
    best : list of Ring
        The best fit, also where a row gives only a limit.
    parameters, correlation : list of (int, str), array (P, P)
        The ring's number and the name of each measured parameter, and the correlation of their errors.
    model : array (size, size)
        The rings on the reconstruction's pixels, in contrast per pixel; zero if none is significant.
    mjy_arcsec2 : float
        The surface brightness of a value of 1 in `model`.
    residual, deficit : Reconstruction
        The light that the model lacks, and the light that it has too much of.
    leftover_share : float
        The secure light of the stronger of those two, relative to the model's.
    deprojected : array (size, size)
        The reblurred image seen face-on, times (r / R)².
    """

    status: str
    warnings: tuple[str, ...]
    model: Array
    residual: Reconstruction | None = None
    deficit: Reconstruction | None = None
    leftover_share: float | None = None
    rings: list[dict[str, Any]] = field(default_factory=list)
    best: list[Ring] = field(default_factory=list)
    parameters: list[tuple[int, str]] = field(default_factory=list)
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))
    phase_function: list[dict[str, Any]] = field(default_factory=list)
    radial_profile: list[dict[str, Any]] = field(default_factory=list)
    deprojected: Array | None = None
    mjy_arcsec2: float | None = None


def _row(found: MeasuredRing) -> dict[str, Any]:
    row: dict[str, Any] = {"ring": found.number, "snr": found.snr, "near_side_known": found.near_side_known}
    for name, estimate in found.estimates.items():
        row |= {name: float(estimate.value), f"{name}_error": float(estimate.error)}
        row[f"{name}_status"] = estimate.status
    return row


def channel_contrasts(problem: Problem, found: RingMeasurement) -> list[dict[str, Any]]:
    """Fit each ring's contrast in every joint channel, with its shape fixed; return the added columns."""
    if problem.colour is None:
        return [{} for _ in found.rings]
    start = []
    for measured in found.rings:
        image = render(measured.ring, problem.sky.size)
        shape = (image / image.sum())[None].astype(np.float32)
        start.append(Component(np.tensordot(problem.colour, image, 2), shape=shape))
    apart = problem.with_channels_apart().without(found.points * problem.colour)
    fitted = fit_spectra(apart, start, move=False)
    return [
        {
            "channel_wavelength_um": problem.sky.wavelengths.tolist(),
            "channel_contrast": ring.spectrum.tolist(),
            "channel_contrast_error": errors.spectrum.tolist(),
        }
        for ring, errors in zip(fitted, spectrum_errors(apart, fitted, move=False), strict=True)
    ]


def _with_numbers(result: RingFit, found: RingMeasurement, scene: Scene, problem: Problem) -> RingFit:
    plane, sky = max(found.rings, key=lambda ring: ring.snr).ring, problem.sky
    resolved = plane.radius_px * np.cos(np.deg2rad(plane.inclination_deg)) > _RESOLVED * sky.fwhm
    return replace(
        result,
        rings=[
            _row(ring) | more
            for ring, more in zip(found.rings, channel_contrasts(problem, found), strict=True)
        ],
        best=[replace(ring.ring, pa_deg=ring.ring.pa_deg % 360) for ring in found.rings],
        parameters=found.parameters,
        correlation=found.correlation,
        phase_function=[{"ring": ring.number} | row for ring in found.rings for row in ring.phase],
        radial_profile=radial_profile(scene.blurred, scene.sigma, sky.blur(found.image), plane),
        deprojected=deproject(scene.blurred, plane) if resolved else None,
    )


def _fit_once(problem: Problem, scene: Scene, settings: Fit) -> RingFit:
    found = measure_rings(problem, scene, settings)
    if not found.rings:
        return RingFit(MISFIT, tuple(found.warnings), found.image)
    leftover = find_leftover(problem, found.image, found.points)
    images = (found.image, leftover.residual, leftover.deficit, leftover.share)
    left = f"secure structure that is {leftover.share:.0%} as strong as the model"
    if leftover.share > _MISFIT:
        warning = (
            f"The ring model does not fit, and gives no numbers: it leaves {left}. See what it leaves; "
            f"more rings, fit.offset, fit.second_term or wider bounds may help.{side_hint(settings)}"
        )
        return RingFit(MISFIT, (warning,), *images)
    warnings = found.warnings + [
        f"The ring model leaves {left} (peak S/N {row['snr']:.0f}). That can bias its parameters by more "
        "than their errors."
        for row in leftover.features[:1]
    ]
    return _with_numbers(RingFit(FITTED, tuple(warnings), *images), found, scene, problem)


def fit_and_judge(problem: Problem, scene: Scene, settings: Fit) -> RingFit:
    """Fit the rings and judge the residuals. If a misfit leaves new point sources, fit again with them."""
    for n in range(settings.rings):  # bad bounds are an error with or without a disk
        ring_bounds(settings, n, problem.sky)
    if not scene.disk_detected:
        return RingFit(NO_DISK, ("No ring was fitted, since no disk is secure.",), problem.sky.zeros())
    first = _fit_once(problem, scene, settings)
    if first.status == FITTED or first.residual is None:
        return first
    # A planet that touches the ring is no feature of its own until the ring is taken out.
    new = new_points(first.residual.features, scene.points, problem.sky.fwhm)
    if not new:
        return first
    second = _fit_once(problem, replace(scene, points=[*scene.points, *new]), settings)
    if second.status != FITTED:
        return first
    warnings = tuple(
        f"A point source {point.separation:.1f} pixels from the star at PA {point.position_angle:.0f}° was "
        "fitted with the rings, and is not in what they leave. Name it in source to measure it."
        for point in new
    )
    return replace(second, warnings=second.warnings + warnings)
