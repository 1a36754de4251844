"""The whole ring fit: the measurement, and the verdict on what it leaves."""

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
from rexpaco.analysis.rings.render import Ring
from rexpaco.analysis.rings.ring_spectra import channel_contrasts
from rexpaco.inverse.problem import Problem
from rexpaco.settings import Fit

FITTED, NO_DISK, MISFIT = "fitted", "no disk", "misfit"
_MISFIT = 0.35  # the leftover's share from which the rings do not describe the disk
_RESOLVED = 0.5  # FWHM; a ring with a shorter semi-minor axis cannot be deprojected


@dataclass(frozen=True, eq=False)
class RingFit:
    """There are numbers only if the `status` is `FITTED`. Images are on the reconstruction's pixels."""

    status: str
    warnings: tuple[str, ...]
    model: Array  # contrast in a pixel; zero if no ring is significant
    residual: Reconstruction | None = None  # the light that the model lacks
    deficit: Reconstruction | None = None  # the light that it has too much of
    leftover_share: float | None = None
    rings: list[dict[str, Any]] = field(default_factory=list)  # the rows of rings.ecsv
    best: list[Ring] = field(default_factory=list)  # at the minimum, also where a row has a limit
    parameters: list[tuple[int, str]] = field(default_factory=list)  # ring and name of each measured one
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))  # of those
    phase_function: list[dict[str, Any]] = field(default_factory=list)
    radial_profile: list[dict[str, Any]] = field(default_factory=list)
    deprojected: Array | None = None  # the reblurred image times (r / R)²
    mjy_arcsec2: float | None = None  # the surface brightness of 1 in `model`


def _row(found: MeasuredRing) -> dict[str, Any]:
    row: dict[str, Any] = {"ring": found.number, "snr": found.snr, "near_side_known": found.near_side_known}
    for name, estimate in found.estimates.items():
        row |= {name: float(estimate.value), f"{name}_error": float(estimate.error)}
        row[f"{name}_status"] = estimate.status
    return row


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


def _judged(problem: Problem, scene: Scene, settings: Fit) -> RingFit:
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
    """Measure the rings, and reconstruct what they leave. A misfit keeps only its images."""
    for n in range(settings.rings):  # bad bounds are an error with or without a disk
        ring_bounds(settings, n, problem.sky)
    if not scene.disk_detected:
        return RingFit(NO_DISK, ("No ring was fitted, since no disk is secure.",), problem.sky.zeros())
    first = _judged(problem, scene, settings)
    if first.status == FITTED or first.residual is None:
        return first
    # A planet that touches the ring is no feature of its own until the ring is taken out.
    new = new_points(first.residual.features, scene.points, problem.sky.fwhm)
    if not new:
        return first
    second = _judged(problem, replace(scene, points=[*scene.points, *new]), settings)
    if second.status != FITTED:
        return first
    warnings = tuple(
        f"A point source {point.separation:.1f} pixels from the star at PA {point.position_angle:.0f}° was "
        "fitted with the rings, and is not in what they leave. Name it in source to measure it."
        for point in new
    )
    return replace(second, warnings=second.warnings + warnings)
