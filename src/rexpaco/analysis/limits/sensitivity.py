"""Which rings to inject for the limits on disks, and how bright.

A ring h of unit contrast has the matched filter's S/N √(hᵀAᵀĈ⁻¹A h). Measured with any halo allowed for, that
S/N is nearly the same for all rings that are just secure, which predicts their contrast ĉ. In each annulus a
staircase of injections starts from ĉ: fainter after a secure ring, and brighter after a missed one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rexpaco._numerics.arrays import Array, dot
from rexpaco._numerics.progress import report
from rexpaco.analysis.limits.disk_limits import INCLINATIONS, Annulus, limit_rows
from rexpaco.analysis.limits.ring_trials import BareStar
from rexpaco.analysis.rings.render import Ring, render
from rexpaco.inverse.problem import Problem
from rexpaco.optics.coverage import coverage, ring_average
from rexpaco.settings.target_keys import ANNULI

_INNERMOST, _OUTERMOST = 4.0, 0.8  # FWHM, and share of the field's radius
_LEAST_SPAN = 1.5  # of the radii, where the field is small
_RADII = 2  # in each annulus
_JUST_SECURE, _PER_FWHM = 28.0, 3.7  # that S/N; a large ring needs so much for each FWHM of its radius
# The σ of ln ĉ between like rings. Near the star, rotation alone may leave a ring hidden in the covariances
# up to three times ĉ, which adds so much to ln ĉ and to its σ at the innermost radius.
_SCATTER, _HIDDEN = 0.12, 0.45
_BLIND = 0.99  # unseen share of a round ring's light, from which a face-on one has no limit
_PROBE = 0.05  # of a pixel's noise; so faint that the covariances do not swallow it
_STEPS = (1.6, 2.0, 4.0, 8.0, 8.0, 8.0)  # factors from one ring to the next, while the verdicts agree
# Rings in an annulus. It takes more only until a secure and a missed one are within a narrow factor.
_TRIALS, _MOST_TRIALS, _NARROW = 3, len(_STEPS), 2.0
_ORDER = ((1, 60), (0, 75), (1, 0), (0, 30), (1, 85), (0, 45), (1, 30))  # which radius, and the inclination
_GOLDEN_ANGLE = 137.5  # degrees between one ring and the next


def ring_radii(problem: Problem) -> Array:
    """(ANNULI, 2) pixels, evenly spaced in their logarithm, between the coronagraph and the field's edge."""
    sky = problem.sky
    seen = problem.average(lambda block: sky.resample(coverage(block.geometry), block.magnification))
    share = ring_average(seen * ~problem.under_mask, np.ones(sky.shape), 1)
    usable = sky.radius[share > 0.75 * share.max()]
    outer = _OUTERMOST * usable.max()
    inner = min(max(_INNERMOST * sky.fwhm, usable.min()), outer / _LEAST_SPAN)
    return np.geomspace(inner, outer, ANNULI * _RADII).reshape(ANNULI, _RADII)


def _matched_snr(star: BareStar) -> Callable[[Array], float]:
    """h ↦ its S/N, from the light that lies outside the coronagraph and in most frames."""
    problem, scales = star.problem, star.pilot.scales
    data = problem.map(lambda block: block.conservative()).data_term(problem.sky.zeros())
    slope = data(problem.sky.zeros())[1]
    used = ~problem.under_mask & (problem.in_frame > 0.5 * problem.in_frame.max())

    def snr(image: Array) -> float:
        step = _PROBE * scales.unit / (image * scales.relative).max()
        return float(np.sqrt(max(dot(data(step * image)[1] - slope, image * used) / step, 0)))

    return snr


def _predict(star: BareStar, radii: Array) -> tuple[Array, Array, Array]:
    """An `Annulus`'s `predicted`, `scatter` and `peaks`. Each ring is seen at two position angles."""
    report("the noise of each ring")
    sky, snr_of = star.problem.sky, _matched_snr(star)
    snr, peaks = np.zeros((2, len(radii), len(INCLINATIONS)))
    for row, column in np.ndindex(snr.shape):
        image = render(Ring(float(radii[row]), INCLINATIONS[column], 20), sky.size)
        peaks[row, column] = image.max()
        if INCLINATIONS[column] or star.problem.unseen_ring_mean < _BLIND:
            snr[row, column] = np.sqrt(snr_of(image) * snr_of(np.rot90(image)))
    size = radii / sky.fwhm
    hidden = _HIDDEN * np.minimum((_INNERMOST / size) ** 4, 2) * (not star.problem.sees_round_light)
    needed = np.maximum(_JUST_SECURE, _PER_FWHM * size) * np.exp(hidden)
    predicted = np.divide(needed[:, None], snr, out=np.full(snr.shape, np.inf), where=snr > 0)
    return predicted, _SCATTER + hidden, peaks


def staircase(is_secure: Callable[[int, float], bool]) -> tuple[Array, Array]:
    """The contrasts over ĉ that were tried, and their verdicts. `is_secure` takes a trial's number and that.

    The steps grow until both verdicts have been given. The interval between them is then halved.
    """
    factors, verdicts, factor = [], [], 1.0
    missed, found = 0.0, np.inf  # the brightest, and the faintest
    for n, step in enumerate(_STEPS):
        factors.append(factor)
        verdicts.append(is_secure(n, factor))
        missed, found = (missed, factor) if verdicts[-1] else (factor, found)
        if n + 1 >= _TRIALS and found <= _NARROW * missed:
            break
        factor = np.sqrt(missed * found) if missed and found < np.inf else missed * step or found / step
    return np.array(factors), np.array(verdicts)


def try_annulus(star: BareStar, number: int) -> Annulus:
    """Inject rings in one of the annuli, numbered from 0 outward."""
    radii = ring_radii(star.problem)[number]
    predicted, scatter, peaks = _predict(star, radii)
    order = [(row, INCLINATIONS.index(inclination)) for row, inclination in _ORDER]
    visible = [ring for ring in order if np.isfinite(predicted[ring])]
    rings = np.resize(np.array(visible, int), (_MOST_TRIALS, 2))
    angles = _GOLDEN_ANGLE * (number * _MOST_TRIALS + np.arange(_MOST_TRIALS)) % 360
    starts = predicted[*rings.T]

    def is_secure(n: int, factor: float) -> bool:
        report(f"ring {n + 1} of at most {_MOST_TRIALS}")
        row, column = rings[n]
        return star.shows(Ring(radii[row], INCLINATIONS[column], angles[n], contrast=factor * starts[n]))

    factors, secure = staircase(is_secure) if visible else (np.empty(0), np.empty(0, bool))
    tried = slice(len(factors))
    return Annulus(
        radii, predicted, scatter, peaks, rings[tried], angles[tried], factors * starts[tried], secure
    )


def disk_limits(star: BareStar) -> list[dict[str, Any]]:
    """The rows of disk_limits.ecsv, in one process."""
    annuli = star.problem.solve_each(partial(try_annulus, star), range(ANNULI))
    return limit_rows(annuli, star.problem.sky.pixel_scale)
