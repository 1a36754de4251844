"""The noise of the reblurred image, measured on the cube's own speckles."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco._numerics.progress import report
from rexpaco.inverse.algorithms import objective
from rexpaco.inverse.penalties import priors
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.quasi_newton import Stop, minimise
from rexpaco.optics.coverage import ring_average

_NULL_IMAGES = 4
_STOP = Stop(0.1, 12)  # only the statistics of these images matter
_RING_WIDTH = 0.5  # FWHM
_SEEN = 0.1
_QUADRATIC = 1e3  # an ε this much larger makes the penalty quadratic


def _null_image(problem: Problem, pilot: ImageEstimate, image: Array, variant: int) -> Array:
    """The reconstruction of speckles alone, without the positivity and ℓ1 that would hide them."""
    report(f"the noise, from null copy {variant + 1} of {_NULL_IMAGES}")
    null = problem.resampled(image, variant)
    plain = priors.plain_penalty(pilot.scales)
    penalty = replace(plain.scaled(_QUADRATIC, 0), epsilon=_QUADRATIC * plain.epsilon)
    goal = objective(null, null.data_term(null.sky.zeros()), penalty, pilot.scales)
    return minimise(replace(goal, lower=-np.inf), null.sky.zeros(), _STOP).x


def noise_map(problem: Problem, pilot: ImageEstimate, image: Array) -> Array:
    """σ of the reblurred `image` at each pixel; NaN where too few frames see the sky."""
    sky, seen = problem.sky, problem.in_frame
    nulls = problem.solve_each(partial(_null_image, problem, pilot, image), range(_NULL_IMAGES))
    power = np.mean([sky.blur(null) ** 2 for null in nulls], axis=0)
    usable = seen > _SEEN
    variance = ring_average(power * seen * usable, usable * 1.0, _RING_WIDTH * sky.fwhm)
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
