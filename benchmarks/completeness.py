"""How often a well reconstructed disk is called secure. `weather.blank_nights` has the false alarms."""

import sys

import numpy as np

from benchmarks.accuracy import ONE_POINT
from benchmarks.common import load_case, on_all_cores, print_table, score, suite
from benchmarks.development import blank_field
from benchmarks.points import listed_points
from benchmarks.weather_cases import KINDS, observed, random_night, random_scene, rung
from rexpaco import Observation, reconstruct
from rexpaco._numerics.arrays import Array

SEEDS = range(7000, 7100)  # the tests of features were set on seeds 6000 to 6169
_GOOD = 0.5  # N-RMSE


def random_disk(seed: int) -> tuple[Observation, Array, str]:
    """Of 0.1 to 5 times the starlight, under weather. One in four has references, and most others a halo."""
    rng = np.random.default_rng([seed, 2])
    level = float(np.exp(rng.uniform(np.log(0.1), np.log(5))))
    if seed % 4 == 1:
        return *rung("references", seed, level)[:2], "references"
    star = blank_field(seed)[0]
    scene = random_scene(rng, KINDS[seed % len(KINDS)], len(star.mask) / 2)
    return *observed(star, scene, level, random_night(rng, len(star.cube)), seed), "rotation"


def _verdict(seed: int) -> tuple[str, float, bool, bool, bool]:
    observation, truth, mode = random_disk(seed)
    result = reconstruct(observation, grid=ONE_POINT, cores=1)
    point = listed_points(observation, result) > 0
    found = mode, score(result.blurred, truth), result.disk_detected, point, bool(result.unexplained.any())
    print(seed, found, file=sys.stderr, flush=True)
    return found


def random_disks() -> None:
    """At μ = (1, 1). None has a planet."""
    found, rows = on_all_cores(_verdict, SEEDS), []
    for mode in ("rotation", "references"):
        own = [row for row in found if row[0] == mode]
        good = [row for row in own if row[1] < _GOOD]
        secure, points, lacking = (sum(row[n] for row in part) for n, part in ((2, good), (3, own), (4, own)))
        rows.append([mode, len(own), len(good), secure, points, lacking])
    titles = ["data", "disks", f"error under {_GOOD}", "of those, secure", "with a secure point"]
    print_table([*titles, "with unexplained light"], rows)


def _wild(name: str) -> list[object]:
    observation, truth = load_case(name)
    result = reconstruct(observation, cores=1)
    points = listed_points(observation, result)
    return [name, score(result.blurred, truth), result.disk_detected, points, bool(result.unexplained.any())]


def wild() -> None:
    """Whether the knots of real disks pass for planets, in the workflow's catalogue."""
    rows = on_all_cores(_wild, suite("wild"))
    print_table(["case", "N-RMSE", "secure", "secure points", "unexplained light"], rows)
