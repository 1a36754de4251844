"""The noise of the reblurred image, measured on the cube's own speckles."""

from dataclasses import dataclass, replace

import numpy as np

from rexpaco.arrays import Array
from rexpaco.inverse import priors
from rexpaco.inverse.algorithms import Pilot, objective
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver import minimise
from rexpaco.optics.coverage import ring_average
from rexpaco.optics.forward import blur

DETECTION = 5.0
_REPLAYS = 4
_TOLERANCE, _ITERATIONS = 0.1, 12  # only the statistics of these images matter
_RING_WIDTH = 0.5  # FWHM
_SEEN = 0.1
_QUADRATIC = 1e3  # an ε this much larger makes the penalty quadratic


def _null_image(problem: Problem, pilot: Pilot, image: Array, replay: int) -> Array:
    """The reconstruction of speckles alone, without the positivity and ℓ1 that would hide them."""
    null = problem.twin(image, replay, keep_sky=False)
    plain = priors.plain_penalty(pilot.scales)
    penalty = replace(plain.scaled(_QUADRATIC, 0), epsilon=_QUADRATIC * plain.epsilon)
    goal = replace(
        objective(null, null.data_term(null.likelihood(null.blank())), penalty, pilot.scales), positive=False
    )
    return minimise(goal, null.blank(), _TOLERANCE, _ITERATIONS).image


def noise_map(problem: Problem, pilot: Pilot, image: Array) -> Array:
    """σ of the reblurred `image` at each pixel; NaN where too few frames see the sky."""
    observation, seen = problem.observation, problem.in_frame
    power = (
        sum(blur(_null_image(problem, pilot, image, i), observation.mean_psf) ** 2 for i in range(_REPLAYS))
        / _REPLAYS
    )
    usable = seen > _SEEN
    variance = ring_average(power * seen * usable, usable * 1.0, _RING_WIDTH * observation.fwhm)
    return np.where(usable, np.sqrt(variance / np.maximum(seen, _SEEN)), np.nan)


@dataclass(frozen=True)
class Detection:
    """What stands out of the noise."""

    detected: bool
    peak_snr: float
    pixels_above_threshold: int
    threshold: float = DETECTION


def detect(snr: Array) -> Detection:
    """Whether any pixel exceeds the threshold."""
    snr = np.nan_to_num(snr)
    return Detection(bool(snr.max() > DETECTION), float(snr.max()), int((snr > DETECTION).sum()))
