"""Each parameter as a value with an error, or as a limit where the data leave it open."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from rexpaco._numerics.arrays import Array
from rexpaco.analysis.rings.bounds import SECOND_TERM
from rexpaco.analysis.rings.descent import bounded_step, descend
from rexpaco.analysis.rings.error_calibration import Calibration
from rexpaco.analysis.rings.render import NAMES
from rexpaco.analysis.rings.ring_model import coordinate
from rexpaco.analysis.rings.ring_solve import RingSolution

LIMIT = 2.0  # σ at which limits are given
MEASURED, FIXED, LOWER, UPPER, OPEN = "measured", "fixed", "lower", "upper", "unconstrained"
# In these three cases the cost is far from a parabola, so the error comes from its profile.
_NEAR_A_BOUND = 3.0  # σ from a bound
_FACE_ON = 20.0  # degrees of inclination, or fewer
_LOOSE_CONTRAST = 0.25  # error of ln(contrast), or more
_LOOSE_ANGLE = 25.0  # degrees; a position angle with a larger error is unconstrained
_TRIES, _STEPS = 10, 6  # most points on each side of a profile, and most steps of the fit at each


@dataclass(frozen=True)
class Estimate:
    """`value` is the limit itself if `status` is a limit, and NaN if it is `OPEN`."""

    status: str
    value: float = math.nan
    error: float = math.nan


class _Profile:
    """The profile likelihood of one coordinate: the cost with all others fitted, in σ from the minimum."""

    def __init__(self, solution: RingSolution, calibration: Calibration, index: int) -> None:
        self._solution, self._index, model = solution, index, solution.model
        self._hessian = calibration.hessian + np.diag(1e-3 * model.prior)
        self._cost = solution.term(model.image(solution.theta))[0]
        valley = calibration.inverse(model.prior)[index]
        own = (valley @ calibration.scatter @ valley) / (valley @ calibration.hessian @ valley + 1e-300)
        # The valley may bend away from where it was measured.
        self._temperature = max(float(own), calibration.temperature)

    def _sigmas(self, value: float, theta: Array) -> tuple[float, Array]:
        model, box = self._solution.model, self._solution.model.box.copy()
        box[:, self._index] = value
        room = np.clip(box - theta, -model.strides, model.strides)
        room[:, self._index] = value - theta[self._index]
        theta = np.clip(theta + bounded_step(self._hessian, np.zeros(len(theta)), room), *box)
        found = descend(
            model, self._solution.term, theta, self._hessian, 0.05 * self._temperature, _STEPS, box
        )
        return math.sqrt(2 * max(found.cost - self._cost, 0) / self._temperature), found.theta

    def crossing(self, sign: int, sigma: float) -> float | None:
        """Return where the profile reaches `LIMIT` on one side, or None if a bound comes first."""
        theta, model = self._solution.theta, self._solution.model
        best = theta[self._index]
        room = abs(model.box[int(sign > 0), self._index] - best)
        inside, outside, distance = (0.0, 0.0), None, min(LIMIT * sigma, model.strides[self._index])
        if room < 1e-6 * sigma:
            return None
        for _ in range(_TRIES):
            distance = min(distance, room)
            sigmas, found = self._sigmas(best + sign * distance, theta)
            if sigmas < LIMIT:
                inside, theta = (distance, sigmas), found
                if distance == room:
                    return None
            else:
                outside = (distance, sigmas)
            if outside:
                distance = float(np.interp(LIMIT, (inside[1], outside[1]), (inside[0], outside[0])))
                if abs(sigmas - LIMIT) < 0.15 * LIMIT or outside[0] - inside[0] < 0.2 * distance:
                    break
            else:
                distance *= min(1.05 * LIMIT / max(sigmas, 1e-9), 3)
        return float(best + sign * distance) if outside else None


def mean_within(box: Array, best: Array, sigmas: Array, inverse: Array, gradient: Array) -> Array:
    """Return the mean (P,) of a Gaussian likelihood truncated to `box` (2, P), in which it peaks at `best`.

    `inverse` is H⁻¹. Beside a bound the best fit is at one end of what the data allow, and so are the
    parameters that correlate with it. Each bound is treated alone, and moves the others through H⁻¹.
    """
    centre = best - np.where((abs(box - best) < 1e-6 * sigmas).any(axis=0), gradient * np.diag(inverse), 0)
    inward = stats.truncnorm.mean(*((box - centre) / sigmas), centre, sigmas) - best
    return np.asarray(np.clip(best + inverse @ (inward / np.diag(inverse)), *box))


def _estimate(
    solution: RingSolution, calibration: Calibration, index: int, mean: float, sigma: float
) -> Estimate:
    name, best = solution.model.free[index][1], solution.theta[index]
    scale = coordinate(name)
    value = scale.decode(mean)
    if name == "pa_deg" and sigma > _LOOSE_ANGLE:
        return Estimate(OPEN)
    needs_profile = abs(solution.model.box[:, index] - best).min() < _NEAR_A_BOUND * sigma
    needs_profile |= name == "inclination_deg" and value < _FACE_ON
    needs_profile |= name == "contrast" and sigma > _LOOSE_CONTRAST
    if not needs_profile:
        return Estimate(MEASURED, value, sigma * scale.rate(value))
    profile = _Profile(solution, calibration, index)
    low, high = profile.crossing(-1, sigma), profile.crossing(1, sigma)
    if low is None:
        return Estimate(OPEN) if high is None else Estimate(UPPER, scale.decode(high))
    if high is None:
        return Estimate(LOWER, scale.decode(low))
    return Estimate(MEASURED, value, (scale.decode(high) - scale.decode(low)) / (2 * LIMIT))


def estimate_ring(solution: RingSolution, calibration: Calibration, n: int) -> dict[str, Estimate]:
    """Return the estimate of each parameter of ring `n`, by name. `calibration` must be along θ."""
    model, ring = solution.model, solution.rings[n]
    if model.free:
        sigmas, inverse = (
            np.sqrt(np.diag(calibration.covariance(model.prior))),
            calibration.inverse(model.prior),
        )
        means = mean_within(model.box, solution.theta, sigmas, inverse, calibration.gradient)
    found: dict[str, Estimate] = {}
    for name in NAMES:
        if (n, name) not in model.free:
            found[name] = Estimate(FIXED, getattr(ring, name), 0.0)
        elif name in ("pa_deg", "g", *SECOND_TERM) and _may_be_face_on(solution, n, found["inclination_deg"]):
            found[name] = Estimate(OPEN)  # no axis, and one scattering angle
        else:
            index = model.free.index((n, name))
            found[name] = _estimate(solution, calibration, index, float(means[index]), float(sigmas[index]))
    angle = found["pa_deg"]
    return found | {"pa_deg": replace(angle, value=angle.value % 360)}


def _may_be_face_on(solution: RingSolution, n: int, inclination: Estimate) -> bool:
    return solution.model.bounds[n]["inclination_deg"][0] == 0 and (
        inclination.status in (UPPER, OPEN) or inclination.value == 0
    )
