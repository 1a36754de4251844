"""The two mistakes that ruin an image without any error: a wrong centre and a wrong angle sign."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array, resize_centred
from rexpaco._numerics.parallel import parallel_map
from rexpaco._numerics.progress import report
from rexpaco._numerics.size_limits import MIN_SIDE
from rexpaco.analysis.planets.derotated_mean import DerotatedMean
from rexpaco.data.observation import Observation
from rexpaco.inverse.algorithms import objective
from rexpaco.inverse.blocks.adi_block import AdiBlock
from rexpaco.inverse.constants import DOMINANT_SKY
from rexpaco.inverse.penalties.priors import plain_penalty
from rexpaco.inverse.penalties.scales import measure_scales
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop, minimise
from rexpaco.inverse.start.pilot import least_squares
from rexpaco.inverse.weather.centre import SYMMETRIC, centre_of_symmetry
from rexpaco.optics.rolls import turns_steadily
from rexpaco.settings import Method

_OFF_CENTRE = 0.75  # pixels
_SIGN_RADIUS, _SIGN_FRAMES = 16.0, 100  # FWHM, frames
_SIGN_SAMPLING, _PSF_RADIUS = 1.75, 4.0  # least pixels in a FWHM; FWHM
_LEAST_PIXELS = 2 * MIN_SIDE**2
_SIGN_MU, _SIGN_ITERATIONS = (1.0, 3.0), 8
_SIGN_RATIO, _SIGN_EVIDENCE = 1.45, 20.0  # on speckles alone the gains differ by up to a quarter
# The coarse look sends on whatever comes about half-way to a warning.
_DOUBTFUL_GAIN, _DOUBTFUL_POINT, _DOUBTFUL_LEFT = 1.2, 1.5, 1.5 * DOMINANT_SKY


def find_star(observation: Observation) -> tuple[tuple[float, float], float]:
    """The x and y about which the mean frame is most point-symmetric, and that symmetry, from 0 to 1."""
    mean = observation.cube.sum(axis=0, dtype=float) / np.maximum(observation.valid.sum(axis=0), 1)
    return centre_of_symmetry(mean, observation.geometry)


def _inner_part(observation: Observation) -> Observation:
    """The middle of the frames, and not too many of them: enough to judge by, and quick."""
    reach, times = (
        round(_SIGN_RADIUS * observation.fwhm),
        slice(None, None, 1 + len(observation.cube) // _SIGN_FRAMES),
    )
    psf = observation.mean_psf
    columns, rows = (slice(max(round(c) - reach, 0), round(c) + reach + 1) for c in observation.center)
    return replace(
        observation,
        cube=np.ascontiguousarray(observation.cube[times, rows, columns]),
        valid=observation.valid[times, rows, columns],
        angles=observation.angles[times],
        psf=resize_centred(psf, min(len(psf), 2 * round(_PSF_RADIUS * observation.fwhm) + 1)),
        center=(observation.center[0] - columns.start, observation.center[1] - rows.start),
        transmission=observation.transmission[rows, columns],
        psf_variation=None,
    )


def _coarse(observation: Observation) -> Observation | None:
    """The frames binned to about two pixels in a FWHM; None if they are so already, or would be too small."""
    step = int(observation.fwhm / _SIGN_SAMPLING)
    if step < 2:
        return None
    taps = np.bartlett(2 * step + 1)[1:-1] / step

    def thinned(images: Array) -> Array:
        for axis in (-2, -1):
            images = ndimage.convolve1d(images, taps, axis, np.float32, "constant")
            images = images.take(range(0, images.shape[axis], step), axis)
        return images

    share, psf = thinned(observation.mask), observation.mean_psf
    # A sample with a gap in it would differ from its pixel's others by the starlight that it lacks.
    valid = (thinned(observation.valid) >= 0.999 * share) & (share > 0.5)
    valid &= valid.mean(axis=0) >= 0.5
    if valid.any(axis=0).sum() < _LEAST_PIXELS:
        return None
    return replace(
        observation,
        cube=thinned(observation.cube) * valid,
        valid=valid,
        psf=thinned(np.pad(psf, -(len(psf) // 2) % step)).astype(float),
        center=(observation.center[0] / step, observation.center[1] / step),
        transmission=observation.transmission[::step, ::step],
    )


class _Trial(NamedTuple):
    """How well the sky fits with one sign of the angles."""

    gain: float  # in log-likelihood, by a quick reconstruction
    point: float  # the best S/N in a plain stack, since a planet hides in the covariances
    left: float  # share of the cost that least squares leaves; 1 if it was not tried


def _try_angles(observation: Observation, sign: int, with_least_squares: bool) -> _Trial:
    observation = replace(observation, angles=sign * observation.angles)
    problem = Problem.of(observation, Method())
    scales, data = measure_scales(problem, problem.sky.zeros()), problem.data_term(problem.sky.zeros())
    goal = objective(problem, data, plain_penalty(scales).scaled(*_SIGN_MU), scales)
    costs = minimise(goal, problem.sky.zeros(), Stop(0.02, _SIGN_ITERATIONS)).costs
    peaks = DerotatedMean(observation.geometry, problem.of_kind(AdiBlock)[0].speckles.residuals).strongest()
    return _Trial(
        costs[0] - costs[-1],
        max((peak.snr for peak in peaks), default=0.0),
        least_squares(problem, problem.sky.zeros())[1] if with_least_squares else 1.0,
    )


def _try_both_signs(observation: Observation, thorough: bool) -> list[_Trial]:
    """Trials with the angles as given and negated. Binned frames suffice unless they raise a suspicion."""
    if not thorough and (coarse := _coarse(observation)):
        report("angle sign, on coarse pixels")
        given, negated = parallel_map(lambda sign: _try_angles(coarse, sign, sign < 0), (1, -1))
        if (
            negated.gain < _DOUBTFUL_GAIN * given.gain
            and negated.point < _DOUBTFUL_POINT * max(given.point, DETECTION - 1)
            and negated.left > _DOUBTFUL_LEFT
        ):
            return [given, negated]
    report("angle sign")
    return parallel_map(lambda sign: _try_angles(observation, sign, True), (1, -1))


@dataclass(frozen=True)
class Diagnosis:
    """The measurements, and the warnings that follow from them."""

    star: tuple[float, float]
    symmetry: float
    evidence_as_given: float
    evidence_negated: float
    warnings: list[str]


def diagnose(observation: Observation, origin: tuple[int, int] = (0, 0), mirrored: bool = False) -> Diagnosis:
    """Test the centre and the angles' sign.

    Positions are given in the stored frames, of which ours are a crop from `origin`, perhaps `mirrored`.
    """
    found, symmetry = find_star(observation)
    places, warnings = (found, observation.center), []
    (x, y), (x0, y0) = (observation.geometry.stored_position(*place, origin, mirrored) for place in places)
    whole = replace(observation, reference=None, channels=())
    inner = _inner_part(whole)
    inner = inner if inner.mask.sum() >= MIN_SIDE**2 // 2 else whole
    # The sign is judged by the patch covariances, which stills do not have.
    turning = observation.reference is None or turns_steadily(observation.angles)
    off_centre = bool(symmetry > SYMMETRIC and np.hypot(x - x0, y - y0) > _OFF_CENTRE)
    given, negated = _try_both_signs(inner, off_centre) if turning else [_Trial(0.0, 0.0, 1.0)] * 2
    # A sky far brighter than the speckles hides their symmetry, and hides itself in the covariances.
    sky_dominates = min(given.left, negated.left) < DOMINANT_SKY
    if off_centre and not sky_dominates:
        warnings.append(
            f"The star seems to be at ({x:.1f}, {y:.1f}), {np.hypot(x - x0, y - y0):.1f} pixels from the "
            f"center in use, ({x0:g}, {y0:g}). Check center (--center X Y, 0-based)."
        )
    better = (
        given.left > _SIGN_RATIO * negated.left
        if sky_dominates
        else negated.gain > _SIGN_RATIO * given.gain + _SIGN_EVIDENCE
    )
    if better or negated.point > 2 * max(given.point, DETECTION - 1):
        warnings.append(
            "The angle sign may be wrong: the sky fits far better with the angles negated. "
            "Check angle_sign (--angle-sign) and mirror."
        )
    return Diagnosis((x, y), symmetry, given.gain, negated.gain, warnings)
