"""Finds the point sources whose pixels the penalties must spare."""

import numpy as np
from scipy import ndimage

from rexpaco._numerics.arrays import DETECTION, Array
from rexpaco.inverse.penalties.priors import ImageEstimate
from rexpaco.inverse.problem import Problem
from rexpaco.optics.peaks import compact_peaks, sharp_peaks

_TAIL = 1.8  # times the deepest trough; the speckles that references leave can peak so high


def _around(peaks: Array) -> Array:
    return np.asarray(ndimage.binary_dilation(peaks, np.ones((3, 3))))


def _matched_filter(problem: Problem, estimate: ImageEstimate, gradient: Array) -> Array:
    """The S/N of a point source at each pixel, from the data term's `gradient`."""
    usable = (problem.in_frame > 0.25) & (problem.sky.radius > problem.sky.fwhm)
    return np.asarray(-gradient / np.sqrt(estimate.scales.sensitivity) * usable)


def _threshold(problem: Problem, snr: Array) -> float:
    """The S/N that a point must reach in the map `snr`: 5, or more if the data see round light, as in RDI.

    Two stars' speckles differ with heavy tails. Sky is never negative, so the deepest trough shows their
    reach.
    """
    return max(DETECTION, -_TAIL * float(snr.min())) if problem.sees_round_light else DETECTION


def point_threshold(problem: Problem, estimate: ImageEstimate) -> float:
    """The matched filter's S/N from which a point is believed."""
    if not problem.sees_round_light:
        return DETECTION
    gradient = problem.data_term(estimate.image)(estimate.image)[1]
    return _threshold(problem, _matched_filter(problem, estimate, gradient))


def faint_sources(problem: Problem, estimate: ImageEstimate) -> Array:
    """Mark 3 × 3 pixels on each significant, compact peak in what the estimate's extended light leaves.

    The penalties would take most of a faint planet's flux, and the covariances then the rest.
    """
    snr = _matched_filter(problem, estimate, problem.data_term(estimate.extended)(estimate.extended)[1])
    return _around(compact_peaks(snr, problem.sky.fwhm, 0.5) & (snr > _threshold(problem, snr)))


def sharp_sources(problem: Problem, estimate: ImageEstimate) -> Array:
    """Mark 3 × 3 pixels on each significant, compact peak of the estimate's own image.

    `faint_sources` would miss a bright one, which hides in the covariances once it is left in the residuals.
    """
    fwhm, data = problem.sky.fwhm, problem.data_term(estimate.image)
    peaks = sharp_peaks(estimate.image, fwhm)
    cores = estimate.image * ndimage.binary_dilation(_around(peaks), iterations=max(round(fwhm / 4), 1))
    gradient = data(estimate.image)[1]
    least = _threshold(problem, _matched_filter(problem, estimate, gradient))
    step = 0.05  # share of the cores that is removed, to extrapolate to the gradient without them
    gradient += (data(estimate.image - step * cores)[1] - gradient) / step
    # The image has been fitted to the speckles, so their peaks come out too high.
    return _around(peaks & (_matched_filter(problem, estimate, gradient) > 2 * least))
