"""Errors of the reblurred image, the choice of μ, what is secure, and the error bars."""

import itertools
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits
from scipy import ndimage

from benchmarks.common import (
    CASES,
    NINE,
    geometric_mean,
    load_case,
    on_all_cores,
    print_table,
    score,
    secure_points,
    suite,
)
from benchmarks.development import DEVELOPMENT, development_case
from benchmarks.disks import OTHER_DISKS, other_disk, thin_disk
from rexpaco import Grid, Method, Observation, load_observation
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.injections.peers import classical_adi, pca
from rexpaco.api import correct_nights
from rexpaco.inverse.reduction import reduce
from rexpaco.inverse.selection.best_point import choose
from rexpaco.optics.operators.forward import ForwardModel

Result = dict[str, Any]

PAPER_GRID = Grid(smooth=(2,), sparse=(1, 4))  # Algorithm 1 takes minutes on a larger one
ONE_POINT = Grid(smooth=(1,), sparse=(1,))
METHODS = {
    "Algorithm 1": Method(algorithm="alternating"),
    "Algorithm 2": Method(algorithm="joint"),
}


def error_of(nights: Observation | Sequence[Observation], truth: Array, method: Method, grid: Grid) -> float:
    """Of the selected image."""
    return score(reduce(correct_nights(nights, method).problem, grid).choice.point.blurred, truth)


def evaluate(observation: Observation, truth: Array) -> Result:
    """Reduce as the workflow does by default, and only then look at the truth."""
    run = reduce(correct_nights(observation, Method()).problem, Grid())
    best = run.choice.point
    result = assess(
        run.start.problem, run.start.pilot, best.image, best.mu, run.choice.warnings
    ).reconstruction
    found: Result = {"peak": float(np.nanmax(result.snr)), "secure": result.disk_detected, "mu": best.mu}
    found["point"] = secure_points(result) > 0
    found["edge"] = any("edge" in warning for warning in result.warnings)
    if not truth.any():
        return found
    errors = {point.mu: score(point.blurred, truth) for point in run.points}
    found |= {"error": errors[best.mu], "best": min(errors.values()), "centre": errors[1, 1]}
    found["sure"] = errors[choose(run.points, run.scores, "sure").point.mu]
    truth = truth[1:, 1:] if len(truth) % 2 == 0 else truth
    radius = radii(truth.shape)
    disk = (radius >= 6) & (radius < len(truth) // 2) & (truth > 0.2 * truth.max())
    blurred, sigma, lower, upper = (
        resize_centred(image, len(truth))[disk]
        for image in (result.blurred, result.sigma, result.lower, result.upper)
    )
    true = truth[disk]
    return found | {
        "flux": float(blurred.sum() / true.sum()),
        "1σ": float(np.mean(abs(blurred - true) < sigma)),
        "held": float(np.mean((lower <= true) & (true <= upper))),
        "width": float(np.mean(upper - lower) / np.mean(abs(blurred - true))),
    }


def _case(name: str) -> Result:
    result = evaluate(*(development_case(name) if name in DEVELOPMENT else load_case(name)))
    print(name, result, file=sys.stderr, flush=True)
    return result


def print_cases(names: Sequence[str], results: list[Result]) -> None:
    rows = [
        [
            name,
            r["error"],
            r["flux"],
            r["peak"],
            r["secure"],
            f"{r['held']:.0%}",
            r["width"],
            f"{r['1σ']:.0%}",
        ]
        for name, r in zip(names, results, strict=True)
    ]
    titles = [
        "case",
        "N-RMSE",
        "share of the flux",
        "peak S/N",
        "secure",
        "in the interval",
        "width",
        "within 1σ",
    ]
    print_table(titles, rows)
    print(
        f"geometric mean {geometric_mean(r['error'] for r in results):.3f}; "
        f"in the interval {np.mean([r['held'] for r in results]):.0%}; "
        f"median width over mean error {np.median([r['width'] for r in results]):.1f}; "
        f"within 1σ {np.mean([r['1σ'] for r in results]):.0%}; "
        f"edge warnings {sum(r['edge'] for r in results)}\n"
    )
    rows = []
    for label, key in (
        ("bootstrap", "error"),
        ("SURE", "sure"),
        ("always (1, 1)", "centre"),
        ("best", "best"),
    ):
        ratios = [result[key] / result["best"] for result in results]
        rows.append([label, geometric_mean(result[key] for result in results), np.mean(ratios), max(ratios)])
    print_table(["criterion", "geometric mean", "mean ratio to best", "worst ratio"], rows)


def _suite(names: Sequence[str]) -> None:
    print_cases(names, on_all_cores(_case, names))


def nine() -> None:
    """Thin disks on real speckles."""
    suite("nine")
    _suite(NINE)


def wild() -> None:
    """Real and broad disks, with true angles and wind."""
    _suite(suite("wild"))


def large() -> None:
    """Two SPHERE-sized cubes."""
    _suite(suite("large"))


def development() -> None:
    """The cases that set the constants."""
    _suite(list(DEVELOPMENT))


def _thin(seed: int) -> float:
    return error_of(*thin_disk(seed), Method(), Grid())


def thin_disks() -> None:
    """Random thin rings that set no constant."""
    errors = on_all_cores(_thin, range(40, 56))
    print(np.round(errors, 3), f"geometric mean {geometric_mean(errors):.3f}")


def blank() -> None:
    """Stars with no disk."""
    names = suite("blank")
    rows = [[name, r["peak"], r["secure"]] for name, r in zip(names, on_all_cores(_case, names), strict=True)]
    print_table(["case", "peak S/N", "disk detected"], rows)


def _nights(job: tuple[str, tuple[str, ...]]) -> float:
    folder = CASES / job[0]
    files = [{key: folder / night / f"{key}.fits" for key in ("cube", "angles", "psf")} for night in job[1]]
    truth = fits.getdata(folder / job[1][0] / "truth.fits", "BLURRED")
    return error_of([load_observation(**keys) for keys in files], truth, Method(), Grid())


def nights() -> None:
    """Two nights together, and each alone."""
    names = suite("nights")
    jobs = list(itertools.product(names, (("night1", "night2"), ("night1",), ("night2",))))
    errors = np.reshape(on_all_cores(_nights, jobs), (-1, 3))
    rows = [[name, *row, row[0] / row[1:].min()] for name, row in zip(names, errors, strict=True)]
    print_table(["case", "together", "first night", "second", "together over the better"], rows)


def _paper(job: tuple[str, str]) -> float:
    return error_of(*load_case(job[1]), METHODS[job[0]], PAPER_GRID)


def paper() -> None:
    """The paper's algorithms on the nine cases."""
    suite("nine")
    errors = np.reshape(on_all_cores(_paper, list(itertools.product(METHODS, NINE))), (len(METHODS), -1))
    rows = [[name, *row, geometric_mean(row)] for name, row in zip(METHODS, errors, strict=True)]
    print_table(["method", *NINE, "geometric mean"], rows)


def _iterative_pca(observation: Observation, truth: Array) -> float:
    """The best of 20 iterates at each of ranks 1 to 10, chosen with the truth."""
    sharp = np.outer([1, 10, 1], [1, 10, 1]) / 144  # leaves a plain bilinear rotation
    rotation = ForwardModel(
        replace(observation, psf=sharp, transmission=np.ones_like(observation.transmission)).geometry
    )
    cube, seen = observation.cube, np.maximum(rotation.adjoint(np.ones_like(observation.cube)), 1)
    sky, errors = np.zeros_like(seen), []
    for rank in np.repeat(np.arange(1, 11), 20):
        rest = (cube - rotation.forward(np.maximum(sky, 0))).reshape(len(cube), -1).astype(float)
        modes = np.linalg.eigh(rest @ rest.T)[1][:, -rank:]
        sky = rotation.adjoint(cube - (modes @ (modes.T @ rest)).reshape(cube.shape)) / seen
        errors.append(score(sky, truth))
    return min(errors)


def _other(number: int) -> Result:
    observation, truth = other_disk(number)
    peers = {
        "cadi": score(classical_adi(observation), truth),
        "pca": min(score(pca(observation, rank), truth) for rank in (1, 2, 3, 5, 10)),
        "ipca": _iterative_pca(observation, truth),
    }
    return evaluate(observation, truth) | peers


def other_disks() -> None:
    """The held-out cases, beside peers that are tuned against the truth."""
    suite("nine")
    results, keys = on_all_cores(_other, range(len(OTHER_DISKS))), ("error", "cadi", "pca", "ipca")
    rows: list[list[Any]] = [
        [
            scene.__name__.replace("_", " "),
            contrast,
            speckles,
            frames,
            f"{rotation}°",
            *(result[key] for key in keys),
        ]
        for (scene, contrast, _, speckles, frames, rotation), result in zip(OTHER_DISKS, results, strict=True)
    ]
    rows.append(
        [
            "geometric mean",
            "",
            "",
            "",
            "",
            *(geometric_mean(result[key] for result in results) for key in keys),
        ]
    )
    print_table(
        ["disk", "contrast", "speckles", "frames", "rotation", "default", "cADI", "PCA*", "iterative PCA*"],
        rows,
    )
    print_cases([scene.__name__ for scene, *_ in OTHER_DISKS], results)


def _ruin(observation: Observation) -> Observation:
    """Three frames with the AO loop open, one jolted, and twenty cosmic rays."""
    rng, cube = np.random.default_rng(0), observation.cube.copy()
    for t in (12, 13, 44):
        speckles = ndimage.gaussian_filter(rng.standard_normal(cube.shape[1:]), 1.5)
        cube[t] = 4 * ndimage.gaussian_filter(cube[t], 6) * (1 + speckles)
    cube[30] = np.roll(cube[30], (3, -2), (0, 1))
    for t, y, x in rng.integers(0, cube.shape, (20, 3)):
        cube[t, y : y + 2, x : x + rng.integers(1, 5)] += rng.uniform(500, 20000)
    return observation.with_cube(cube)


def _ruined(job: tuple[str, bool, bool]) -> float:
    name, ruined, robust = job
    observation, truth = load_case(name)
    return error_of(_ruin(observation) if ruined else observation, truth, Method(robust=robust), ONE_POINT)


def ruined_frames() -> None:
    """What a few ruined frames cost, with the robust weights and without."""
    cases = ["nine/ellipse-medium", "nine/spiral-medium", "nine/ring-medium", "nine/spiral-faint"]
    suite("nine")
    jobs = [(case, *flags) for case in cases for flags in ((False, True), (True, True), (True, False))]
    errors = np.reshape(on_all_cores(_ruined, jobs), (-1, 3))
    rows = [[case, *row, f"{row[1] / row[0] - 1:+.0%}"] for case, row in zip(cases, errors, strict=True)]
    print_table(["case", "clean", "ruined", "ruined, no weights", "cost"], rows)
