"""Reductions with reference stars."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.accuracy import ONE_POINT, Result, error_of, evaluate, print_cases
from benchmarks.common import (
    geometric_mean,
    load_case,
    on_all_cores,
    print_table,
    score,
    secure_points,
    suite,
)
from benchmarks.development import development_case, star_of
from benchmarks.reference_cases import STARS, palomar_case, reference_case
from rexpaco import Method, Observation, reconstruct
from rexpaco._numerics.arrays import Array, radii


def _case(name: str) -> Result:
    result = evaluate(*(reference_case(name) if name in STARS else load_case(name)))
    print(name, result, file=sys.stderr, flush=True)
    return result


def suite_cases() -> None:
    """Round and filled disks, on real and simulated stars."""
    names = suite("reference")
    print_cases(names, on_all_cores(_case, names))


def _two_stars(name: str) -> list[Any]:
    observation, truth = load_case(name)
    result = reconstruct(observation, cores=1)
    points = secure_points(result)
    return [name, score(result.blurred, truth) if truth.any() else np.nan, result.disk_detected, points]


def two_stars() -> None:
    """One real star against another, with no coronagraph."""
    rows = on_all_cores(_two_stars, suite("two_stars"))
    print_table(["case", "N-RMSE", "disk detected", "secure points"], rows)
    print(f"geometric mean {geometric_mean(row[1] for row in rows if np.isfinite(row[1])):.3f}")


def _palomar(seed: int) -> float:
    return error_of(*palomar_case(seed), Method(), ONE_POINT)


def palomar_disks() -> None:
    """Random disks on the same two stars. Seeds 0 to 11 set how the halo follows the speckles."""
    errors = on_all_cores(_palomar, range(100, 112))
    print(np.round(errors, 3), f"geometric mean {geometric_mean(errors):.3f}")


def own_disks() -> None:
    """The cases that set the constants."""
    print_cases(list(STARS), on_all_cores(_case, STARS))


def _blank(name: str) -> list[object]:
    result = reconstruct(STARS[name](), grid=ONE_POINT, cores=1)
    points = secure_points(result)
    return [name, float(np.nanmax(result.snr)), result.disk_detected, points]


def own_blanks() -> None:
    """The same stars and mismatches, with no disk."""
    print_table(["star", "peak S/N", "disk detected", "secure points"], on_all_cores(_blank, STARS))


def _with_strangers(job: tuple[str, str]) -> list[object]:
    (alone, truth), others = development_case(job[0]), star_of(job[1], 20, 10, 77).cube
    given = Observation.from_arrays(alone.cube, alone.angles, alone.psf, reference=others)
    stars = (replace(given, reference=None), given)
    return [*job, *(error_of(star, truth, Method(), ONE_POINT) for star in stars)]


def strangers() -> None:
    """Libraries of other instruments or other nights, which should do no harm."""
    jobs = [
        ("thin belt", "simulated"),
        ("calm lobes", "simulated"),
        ("real halo, belt", "NACO"),
        ("lobes", "IRDIS"),
    ]
    print_table(["disk", "library", "without", "with"], on_all_cores(_with_strangers, jobs))


def axis_of(image: Array, inner: float, outer: float) -> float:
    """The position angle of an edge-on disk, from the second moments of its bright part."""
    (y, x), radius = np.indices(image.shape) - len(image) // 2, radii(image.shape)
    weights = image**2 * (radius > inner) * (radius < outer)
    return float(np.rad2deg(np.angle((weights * (y - 1j * x) ** 2).sum())) / 2 % 180)
