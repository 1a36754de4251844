"""Disks whose brightness, sharpness and place change from frame to frame."""

import itertools
import sys
from typing import Any

import numpy as np
from astropy.io import fits

from benchmarks.common import (
    BETA_PIC,
    CASES,
    case_files,
    geometric_mean,
    on_all_cores,
    print_table,
    score,
    suite,
)
from benchmarks.false_alarms import count_alarms
from benchmarks.points import listed_points
from benchmarks.weather_cases import KINDS, blank_night, rung
from rexpaco import Grid, Method, find_planets, load_observation, reconstruct
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.reduction import reduce
from rexpaco.inverse.weather.weather_fit import fit_weather
from rexpaco.inverse.weather.weather_model import corrected
from rexpaco.optics.operators.forward import blur

LEVELS = (0.1, 0.3, 1, 3, 10, 30, 100)  # the disk's brightness over the starlight's
# The constants were set on seeds below 600, and the odds of a wrong centre on 622 too.
LADDERS = [("rotation", seed) for seed in range(600, 605)]
LADDERS += [("references", 611), ("references", 614), ("channels", 620), ("channels", 622)]
BLANKS = range(5000, 5060)


def _planes(cube: Array) -> Array:
    return cube.reshape(-1, *cube.shape[-2:])


def _error(blurred: Array, truth: Array) -> float:
    """The N-RMSE; with channels, its RMS over them."""
    return float(
        np.sqrt(np.mean([score(*pair) ** 2 for pair in zip(_planes(blurred), _planes(truth), strict=True)]))
    )


def _case(name: str) -> dict[str, Any]:
    files = case_files(name)
    observation = load_observation(**files, joint_channels="wavelengths" in files)
    result = reconstruct(observation, cores=1)
    found: dict[str, Any] = {"disk": result.disk_detected}
    found["points"] = listed_points(observation, result)
    if "blank" not in name:
        truth = _planes(fits.getdata(CASES / name / "truth.fits", "BLURRED"))
        radius, size = radii(truth.shape[1:]), truth.shape[-1]
        disk = (radius >= 6) & (radius < size // 2) & (truth > 0.2 * truth.max(axis=(1, 2), keepdims=True))
        blurred, lower, upper = (
            np.array([resize_centred(plane, size) for plane in _planes(cube)])[disk]
            for cube in (result.blurred, result.lower, result.upper)
        )
        found |= {"error": _error(result.blurred, truth), "flux": float(blurred.sum() / truth[disk].sum())}
        found["held"] = float(np.mean((lower <= truth[disk]) & (truth[disk] <= upper)))
        found["width"] = float(np.mean(upper - lower) / np.mean(abs(blurred - truth[disk])))
    print(name, found, file=sys.stderr, flush=True)
    return found


def suite_cases() -> None:
    """The shared cases, and their twins in steady air."""
    names = suite("weather")
    results = on_all_cores(_case, names + suite("steady"))
    pairs = dict(zip(names, zip(results[: len(names)], results[len(names) :], strict=True), strict=True))
    disks = {name: pair for name, pair in pairs.items() if "error" in pair[0]}
    rows = [
        [
            name,
            r["error"],
            twin["error"],
            r["flux"],
            f"{r['held']:.0%}",
            r["disk"],
            f"{r['points']}, {twin['points']}",
        ]
        for name, (r, twin) in disks.items()
    ]
    print_table(
        ["case", "N-RMSE", "in steady air", "share of the flux", "covered", "secure", "secure points"], rows
    )
    for label, found in zip(
        ("with weather", "in steady air"), zip(*disks.values(), strict=True), strict=True
    ):
        print(
            f"{label}: geometric mean {geometric_mean(r['error'] for r in found):.3f}; held "
            f"{np.mean([r['held'] for r in found]):.0%}, and at least {min(r['held'] for r in found):.0%}; "
            f"median width over mean error {np.median([r['width'] for r in found]):.1f}"
        )
    blanks = [[name, r["disk"], twin["disk"]] for name, (r, twin) in pairs.items() if name not in disks]
    print_table(["case", "disk detected", "in steady air"], blanks)


def _rung(case: tuple[tuple[str, int], float]) -> tuple[float, float, float]:
    """The image's error, and the RMS errors of the sky's total gains and of the shifts."""
    (mode, seed), level = case
    observation, truth, night = rung(mode, seed, level)
    weather = fit_weather(observation, Method())
    run = reduce(Problem.of(corrected(observation, weather), Method()), Grid())
    problem, best = run.start.problem, run.choice.point
    blurred, power = best.blurred, 1.0
    if problem.colour is not None:
        blurred = np.array(
            [blur(best.image * c, psf) for c, psf in zip(problem.colour, problem.sky.psfs, strict=True)]
        )
        power = (observation.wavelengths.mean() / (observation.wavelength or 1)) ** 2
    ratios = weather.gain * weather.sky_gain / (night.clouds * night.strehl**power)
    shifts = np.sqrt(np.mean((weather.shifts + weather.offset - night.shifts) ** 2))
    found = _error(blurred, truth), float(ratios.std() / ratios.mean()), float(shifts)
    print(case, np.round(found, 4), file=sys.stderr, flush=True)
    return found


def ladder() -> None:
    """One disk on one night, from about the detection limit to 100 times the starlight."""
    found = np.reshape(
        on_all_cores(_rung, itertools.product(LADDERS, LEVELS)), (len(LADDERS), len(LEVELS), 3)
    )
    names = [f"{mode}, {KINDS[seed % len(KINDS)]}" for mode, seed in LADDERS]
    for k, title in enumerate(("N-RMSE", "error of the gains", "error of the shifts, in pixels")):
        print_table(
            [title, *map(str, LEVELS)], [[n, *row] for n, row in zip(names, found[..., k], strict=True)]
        )
    before, after = found[:, :-1, 0], found[:, 1:, 0]
    worse = after - before > np.maximum(0.1 * before, 0.01)
    print(f"{worse.sum()} of {worse.size} steps up raise the error by more than a tenth and 0.01")


def blank_nights() -> None:
    """The fields of `false_alarms.own_fields`, with new seeds and under random weather."""
    count_alarms(blank_night, BLANKS)


def beta_pic() -> None:
    """The real cube with no `center`, which puts the star 1.4 pixels from its true place."""
    observation = load_observation(**{key: value for key, value in BETA_PIC.items() if key != "center"})
    search = find_planets(observation)
    planet = search.candidates[0]
    print(f"{planet['separation_mas']:.1f} mas, PA {planet['pa_deg']:.1f}°", *search.warnings, sep="\n")
