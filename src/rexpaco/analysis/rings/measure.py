"""The rings' parameters with their errors and limits, from a reconstruction and its frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.rings.bounds import Bounds, ring_bounds
from rexpaco.analysis.rings.error_calibration import Calibration
from rexpaco.analysis.rings.estimates import FIXED, LIMIT, MEASURED, OPEN, UPPER, Estimate, estimate_ring
from rexpaco.analysis.rings.guess import guess_ring
from rexpaco.analysis.rings.known_scene import Scene
from rexpaco.analysis.rings.phase import bin_images, phase_rows
from rexpaco.analysis.rings.render import Ring, most_grains, render
from rexpaco.analysis.rings.ring_model import RingModel, point_images
from rexpaco.analysis.rings.ring_solve import RingSolution, solve
from rexpaco.analysis.rings.subtraction import without_image
from rexpaco.inverse.constants import CORE_RADIUS
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.settings import Fit

_MOST_POINTS = 6  # the brightest so many point sources are fitted with the rings; each adds three unknowns
_SIDE_SIGMAS = 3.0  # σ by which one near side must fit better than the other to count as known


@dataclass(frozen=True, eq=False)
class MeasuredRing:
    """One ring's best fit, with its errors and limits."""

    number: int  # from 1: its place in `fit.each`, or else by rising radius
    ring: Ring
    estimates: dict[str, Estimate]
    snr: float
    near_side_known: bool
    phase: list[dict[str, Any]]  # its rows of phase_function.ecsv


@dataclass(frozen=True, eq=False)
class RingMeasurement:
    """The significant rings, if there are any. Whether they describe the disk is not yet known."""

    warnings: list[str]
    image: Array  # of the rings
    points: Array  # of the point sources that were fitted with them
    rings: list[MeasuredRing] = field(default_factory=list)
    parameters: list[tuple[int, str]] = field(default_factory=list)  # ring and name of each measured one
    correlation: Array = field(default_factory=lambda: np.empty((0, 0)))  # of those


def _solve(problem: Problem, scene: Scene, bounds: Sequence[Bounds]) -> RingSolution:
    """Fit the rings, adding one at a time. Each is guessed from the residuals of those before it."""
    sky, half = problem.sky, problem.sky.size // 2
    weights = np.nan_to_num(1 / scene.sigma) * (sky.radius > CORE_RADIUS * sky.fwhm)
    for point in scene.points:
        weights *= radii(sky.shape, (half + point.x, half + point.y)) > 1.5 * sky.fwhm
    points = sorted(scene.points, key=lambda point: -point.contrast)[:_MOST_POINTS]
    # A point's unit is its own contrast, or else about the disk's within a FWHM².
    units = [max(point.contrast, float(scene.secure.max() / sky.psf.max())) for point in points]
    extras = point_images(points, sky) * np.repeat(units, 3)[:, None, None]
    amplitudes = np.ravel([(point.contrast / unit, 0, 0) for point, unit in zip(points, units, strict=True)])

    def with_another(known: list[Ring], shown: Array) -> RingSolution:
        guesses = guess_ring(shown, weights, sky, bounds[len(known)], problem.unseen_ring_mean)
        model = RingModel(sky, bounds[: len(known) + 1], extras)
        return solve(problem, model, [[*known, guess] for guess in guesses], amplitudes, scene.image)

    solution = with_another([], scene.secure)
    for _ in bounds[1:]:
        # In the first image, what the reduction lost of a bright ring can outweigh a faint one.
        left = find_pilot(without_image(problem, solution.model.image(solution.theta))).image
        solution = with_another(solution.rings, sky.blur(left) if left.any() else scene.secure)
    return solution


class _Errors:
    """The errors of a solution, from one calibration along θ, each ring's brightness and its phase bins."""

    def __init__(self, problem: Problem, solution: RingSolution) -> None:
        # Sampling noise in the derivatives would add curvature where two parameters are nearly degenerate.
        self._solution, model = solution, replace(solution.model, grains=most_grains(problem.sky.size))
        image, jacobian = model.linearise(solution.theta)
        groups = [
            jacobian,
            np.array([render(ring, len(image), solution.model.grains) for ring in solution.rings]),
        ]
        groups += [bin_images(ring, len(image), solution.model.grains) for ring in solution.rings]
        ends = np.cumsum([len(group) for group in groups])
        self._theta, self._brightness, *self._bins = (
            list(range(end - len(group), end)) for group, end in zip(groups, ends, strict=True)
        )
        self._all = Calibration.at(problem, image, np.concatenate(groups), solution.nulls)
        self._of_theta = self._all.only(self._theta)
        self._temperature = self._all.only(self._theta or self._brightness).temperature

    def snr(self, n: int) -> float:
        """Return the S/N of ring `n`'s brightness, with its shape fixed and the rest of the model free."""
        model = self._solution.model
        others = [j for j in self._theta if j >= len(model.free) or model.free[j][0] != n]
        covariance = self._all.only([self._brightness[n], *others]).covariance(np.r_[0, model.prior[others]])
        return float(covariance[0, 0] ** -0.5)

    def measured(self, n: int, number: int) -> MeasuredRing:
        solution = self._solution
        estimates = estimate_ring(solution, self._of_theta, n)
        has_an_axis = estimates["pa_deg"].status != OPEN
        # Where g or the inclination may be 0 the two sides are alike, even if the user's bounds chose one.
        alike = any(
            solution.model.bounds[n][name][0] <= 0
            and (estimates[name].status in (UPPER, OPEN) or estimates[name].value == 0)
            for name in ("inclination_deg", "g")
        )
        sigmas = math.sqrt(2 * solution.side_margins[n] / self._temperature)
        known = has_an_axis and not alike and sigmas > _SIDE_SIGMAS
        phase = phase_rows(solution, self._all, n, self._bins[n]) if has_an_axis and self._bins[n] else []
        return MeasuredRing(number, solution.rings[n], estimates, self.snr(n), known, phase)

    def correlation(self, parameters: list[tuple[int, str]]) -> Array:
        """Return the correlation matrix of some free parameters, each given as (ring's index, name)."""
        if not parameters:
            return np.empty((0, 0))
        model = self._solution.model
        kept = [model.free.index(parameter) for parameter in parameters]
        covariance = self._of_theta.covariance(model.prior)[np.ix_(kept, kept)]
        return np.asarray(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)))


def side_hint(settings: Fit) -> str:
    """Return advice for a user who gave `pa_deg`: ours fixes the near side, and published ones may not."""
    given = any(keys.pa_deg for keys in (settings, *settings.each))
    return " fit.pa_deg also chooses the near side, 90° before it: try it 180° away." * given


def _warnings(rings: Sequence[MeasuredRing], solution: RingSolution, settings: Fit) -> list[str]:
    warnings = [] if solution.converged else ["The ring fit had not settled, so its errors may be too small."]
    for found in rings:
        if not found.near_side_known and found.estimates["pa_deg"].status != OPEN:
            warnings.append(
                f"Ring {found.number}: the data do not say which side is near, so its position angle may be "
                f"180° off.{side_hint(settings)}"
            )
        if found.estimates["radius_px"].status not in (MEASURED, FIXED):
            warnings.append(
                f"Ring {found.number}: its radius is within {LIMIT:g}σ of a bound, and is not measured."
            )
    return warnings


def measure_rings(problem: Problem, scene: Scene, settings: Fit) -> RingMeasurement:
    """Fit the rings. While one is not significant, leave it out and fit the others again."""
    sky, warnings = problem.sky, []
    asked = {n + 1: ring_bounds(settings, n, sky) for n in range(settings.rings)}
    while True:
        solution = _solve(problem, scene, list(asked.values()))
        errors, numbers = _Errors(problem, solution), list(asked)
        snr, weakest = min((errors.snr(n), n) for n in range(len(asked)))
        if snr >= DETECTION:
            break
        if len(asked) == 1:
            warning = f"No ring fits the disk: the best has an S/N of {snr:.1f}."
            return RingMeasurement([warning], sky.zeros(), sky.zeros())
        name = f"Ring {numbers[weakest]}" if settings.each else f"One of {len(asked)} rings"
        warnings.append(f"{name} has an S/N of only {snr:.1f}, and was left out.")
        del asked[numbers[weakest]]
    if not settings.each:
        numbers = (np.argsort(np.argsort([ring.radius_px for ring in solution.rings])) + 1).tolist()
    rings = {n: errors.measured(n, numbers[n]) for n in np.argsort(numbers).tolist()}
    measured = [
        (n, name) for n, found in rings.items() for name, e in found.estimates.items() if e.status == MEASURED
    ]
    return RingMeasurement(
        warnings + _warnings(list(rings.values()), solution, settings),
        np.sum([render(ring, sky.size, most_grains(sky.size)) for ring in solution.rings], axis=0),
        solution.model.extras_image(solution.theta),
        list(rings.values()),
        [(numbers[n], name) for n, name in measured],
        errors.correlation(measured),
    )
