"""The contrast in each channel of things whose shape is known, with errors from injections."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from rexpaco._numerics.arrays import Array, dot, radii
from rexpaco.inverse.blocks.sdi_block import SdiBlock
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.solver.few_unknowns import minimise_few
from rexpaco.optics.operators.rescaling import lanczos
from rexpaco.optics.points import Source
from rexpaco.speckles.adi.patch_likelihood import Cost

_STEPS, _FIRST_STEPS = 12, 6  # iterations under the default cost, and under the joint one before it
_TRIALS, _MANY = 3, 20  # null copies for the errors; from 20 channels on, one fewer is enough
_COPIES, _APART = 8, 4.0  # most points injected in each, and the FWHM that keep their fits independent
_FEWEST = 5  # least number of trials in Student's correction, since neighbouring channels pool theirs
_FREEDOM = 1.0  # FWHM that a point may move, so that it stays on its own source
_NUDGE = 0.01  # pixels; the step of the finite differences in position
# In log-likelihood: a step of 0.05σ in each of up to so many unknowns. Below it, rounding leads the search.
_LEAST_GAIN, _COUNTED = 0.002, 50


@dataclass(frozen=True, eq=False)
class Component:
    """A point source at `place`, or else a `shape` (C or 1, size, size) whose channels each add up to 1."""

    spectrum: Array  # (C,) total contrast
    place: Source | None = None
    shape: Array | None = None

    def profile(self, size: int, dx: float = 0, dy: float = 0) -> Array:
        """Its image (C or 1, size, size) of unit flux. A point is first moved by (dx, dy) pixels."""
        if self.place is None:
            return np.asarray(self.shape)
        along_x, along_y = (
            lanczos(np.arange(size) - size // 2 - v) for v in (self.place.x + dx, self.place.y + dy)
        )
        return np.outer(along_y / along_y.sum(), along_x / along_x.sum())[None].astype(np.float32)


def light_of(components: list[Component], problem: Problem) -> Array:
    """The sky's cube (C, size, size) that holds these components."""
    cube = np.zeros((len(problem.sky.wavelengths), *problem.sky.shape), np.float32)
    for component in components:
        cube += component.spectrum.astype(np.float32)[:, None, None] * component.profile(problem.sky.size)
    return cube


def _noise_power(problem: Problem, cube: Array) -> tuple[Array, Array]:
    """The variance (C, R) of the cube's null gradient on each of R rings, and each pixel's ring."""
    rings, seen, power = np.rint(radii(problem.sky.shape)).astype(int), problem.in_frame, np.zeros(cube.shape)
    for block in problem.of_kind(SdiBlock):
        power += replace(block, operator=block.from_cube).null_gradients(cube, 1)[0] ** 2
    total = np.array([np.bincount(rings.ravel(), weights.ravel()) for weights in (*power, seen)])
    total = ndimage.gaussian_filter1d(total, problem.sky.fwhm / 2)
    return total[:-1] / np.maximum(total[-1], 1e-9), rings


class _Fit:
    """Fits each component's spectrum and shift (dx, dy), in units of their rough errors for conditioning."""

    def __init__(self, problem: Problem, start: list[Component], move: bool) -> None:
        self._problem, self._start, fwhm = problem, start, problem.sky.fwhm
        (power, rings), steps = _noise_power(problem, light_of(start, problem)), []
        for component in start:
            profile = component.profile(problem.sky.size).mean(axis=0)
            spread = profile if component.place else ndimage.gaussian_filter(profile, fwhm / 2) * fwhm**2
            information = power @ np.bincount(rings.ravel(), (profile * spread).ravel())
            errors = np.divide(1, np.sqrt(information), out=np.zeros(len(power)), where=information > 0)
            shift = 0.6 * fwhm / np.sqrt(4 + component.spectrum**2 @ information)
            steps.append(np.r_[errors, [shift * bool(move and component.place)] * 2])
        # L-BFGS-B's first step has a length of 1 in all, which should be one error in each unknown.
        self._length = np.sqrt(max(int(np.count_nonzero(steps)), 1))
        self._steps = np.array(steps) * self._length

    def components(self, scaled: Array) -> list[Component]:
        changes = scaled.reshape(self._steps.shape) * self._steps
        return [
            Component(c.spectrum + d[:-2], c.place and Source(c.place.x + d[-2], c.place.y + d[-1]), c.shape)
            for c, d in zip(self._start, changes, strict=True)
        ]

    def run(self, cost: Cost, steps: int) -> list[Component]:
        """Minimise the `cost` by at most so many `steps` of L-BFGS-B, and return the fitted components."""
        problem, size = self._problem, self._problem.sky.size
        data = problem.cube_term(light_of(self._start, problem), cost)

        def goal(scaled: Array) -> tuple[float, Array]:
            components, rows = self.components(scaled), []
            value, gradient = data(light_of(components, problem))
            for c in components:
                weighted = np.tensordot(c.spectrum, gradient, 1)
                ends = ((c.profile(size, *d), c.profile(size, *-d)) for d in _NUDGE * np.eye(2))
                slopes = [dot(weighted, (a - b)[0]) / (2 * _NUDGE) for a, b in ends] if c.place else [0, 0]
                rows.append(np.r_[(gradient * c.profile(size)).sum(axis=(1, 2)), slopes])
            return value, (np.array(rows) * self._steps).ravel()

        reach = np.full(self._steps.shape, np.inf)
        reach[:, -2:] = _FREEDOM * problem.sky.fwhm / np.maximum(self._steps[:, -2:], 1e-9)
        options = {"maxfun": steps, "maxiter": steps, "maxls": 5, "gtol": 0.1 * self._length, "ftol": 0}
        bounds = optimize.Bounds(-reach.ravel(), reach.ravel())
        start, least = np.zeros(reach.size), _LEAST_GAIN * min(reach.size, _COUNTED)
        last = minimise_few(goal, start, bounds, options, lambda slope, step: abs(dot(slope, step)) < least)
        return self.components(last)


def fit_spectra(problem: Problem, start: list[Component], move: bool, rough: bool = False) -> list[Component]:
    """Fit the spectra, and with `move` the points' places, to frames that hold no other sky.

    From a `rough` start, the joint cost is minimised first: it pulls a bright source out of the covariances.
    """
    if rough:
        start = _Fit(problem, start, move).run(Cost.JOINT, _FIRST_STEPS)
    return _Fit(problem, start, move).run(Cost.DEFAULT, _STEPS)


@dataclass(frozen=True, eq=False)
class Errors:
    """The 1σ errors of a spectrum (C,) and of its mean, in contrast, and of a point's place, in pixels."""

    spectrum: Array
    mean: float
    radial: float
    tangential: float


def _copies(component: Component, trial: int, problem: Problem) -> list[Component]:
    """What to inject in one trial: a shape as it is, or a point at other well-seen angles on its ring."""
    if (place := component.place) is None:
        return [component]
    count = int(np.clip(2 * np.pi * place.separation / (_APART * problem.sky.fwhm), 1, _COPIES))
    turns, half = 360 * (np.arange(count) + (trial + 1) / (_TRIALS + 1)) / count, problem.sky.size // 2
    places = [Source.at(place.separation, place.position_angle + turn) for turn in turns]
    own, *seen = (problem.in_frame[half + round(p.y), half + round(p.x)] for p in (place, *places))
    kept = [p for p, share in zip(places, seen, strict=True) if share > 0.7 * own]
    return [replace(component, place=p) for p in kept or [place]]


def spectrum_errors(problem: Problem, fitted: list[Component], move: bool) -> list[Errors]:
    """Measure the errors by injecting the `fitted` components into null copies and fitting them again."""
    rest, misses = problem.without(light_of(fitted, problem)), [list[Array]() for _ in fitted]
    for trial in range(_TRIALS - (len(problem.sky.wavelengths) >= _MANY)):
        pairs = [(n, copy) for n, c in enumerate(fitted) for copy in _copies(c, trial, problem)]
        owners, copies = zip(*pairs, strict=True)
        null = rest.resampled(problem.sky.zeros(), 2 * trial).without(-light_of(list(copies), problem))
        for n, true, found in zip(owners, copies, fit_spectra(null, list(copies), move), strict=True):
            shift = 0j
            if true.place and found.place:
                start, end = (complex(p.x, p.y) for p in (true.place, found.place))
                shift = (end - start) * abs(start) / (start or 1)
            misses[n].append(np.r_[found.spectrum - true.spectrum, shift.real, shift.imag])
    return [_errors(np.array(own), problem.sky.wavelengths) for own in misses]


def _errors(misses: Array, wavelengths: Array) -> Errors:
    """The errors from `misses` (trials, C + 2), pooled over neighbouring channels since trials are few.

    A true error over the RMS of n trials follows Student's t, whose variance is n / (n − 2).
    """
    count = max(len(misses), _FEWEST)
    misses = misses * np.sqrt(count / (count - 2))
    spectra, (radial, tangential) = misses[:, :-2], np.sqrt(np.mean(misses[:, -2:] ** 2, axis=0))
    used, rank = spectra.any(axis=0), np.argsort(np.argsort(wavelengths))
    window = np.exp(-0.5 * ((rank[:, None] - rank) * len(misses) / 12) ** 2) * used + 1e-300
    variance = window @ np.mean(spectra**2, axis=0) / window.sum(axis=1)
    mean = np.sqrt(np.mean((spectra.sum(axis=1) / max(used.sum(), 1)) ** 2))
    return Errors(np.sqrt(variance), float(mean), float(radial), float(tangential))
