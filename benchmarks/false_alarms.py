"""How often a star with no disk is said to have one."""

import sys
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from benchmarks.common import BETA_PIC, on_all_cores, print_table, secure_points
from benchmarks.development import blank_field
from rexpaco import Grid, Observation, load_observation, reconstruct
from rexpaco._numerics.arrays import radii
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.api import correct_nights
from rexpaco.inverse.algorithms import fit
from rexpaco.inverse.reduction import search_grid
from rexpaco.inverse.start.starting_point import find_own_start
from rexpaco.settings import Method

SEEDS = range(2000, 2060)  # the thresholds were set on seeds 1000 to 1035


def _field(make: Callable[[int], tuple[Observation, str]], seed: int) -> list[bool]:
    observation, label = make(seed)
    start = find_own_start(correct_nights(observation, Method()).problem)
    # μ acts only around emission, so without any the grid's points are alike, and one is enough.
    if start.pilot.near_emission.max() < 0.5:
        image, mu = fit(start.problem, start.pilot, (1, 1)).image, (1.0, 1.0)
    else:
        best = search_grid(start, Grid()).choice.point
        image, mu = best.image, best.mu
    result = assess(start.problem, start.pilot, image, mu, []).reconstruction
    peak = float(np.nanmax(result.snr))
    point = secure_points(result) > 0
    print(seed, label, f"peak {peak:.1f}", result.disk_detected, point, file=sys.stderr, flush=True)
    return ["halo" in label, peak > 5, result.disk_detected, point]


def count_alarms(make: Callable[[int], tuple[Observation, str]], seeds: Iterable[int]) -> None:
    """On the blank field that `make` gives, with its description, for each seed."""
    outcomes = np.array(on_all_cores(partial(_field, make), seeds))
    groups = {"with no halo added": ~outcomes[:, 0], "with a halo": outcomes[:, 0]}
    rows = [
        [name, int(members.sum()), *map(int, outcomes[members, 1:].sum(axis=0))]
        for name, members in groups.items()
    ]
    print_table(["fields", "how many", "a pixel above 5σ", "disk detected", "secure point"], rows)


def own_fields() -> None:
    """Real and simulated speckles, three in four under a halo of one of five kinds."""
    count_alarms(blank_field, SEEDS)


def _beta_pic(binning: int) -> list[object]:
    result = reconstruct(load_observation(**BETA_PIC, bin=binning), cores=1)
    half = len(result.image) // 2
    (y, x), axis = np.indices(result.image.shape) - half, np.deg2rad(29.5)
    off_axis = abs(x * np.cos(axis) + y * np.sin(axis)) > 12
    planet = result.image[radii(x.shape, (half + 8.4, half - 14.4)) <= 5].sum()
    secure = ", ".join(row["kind"] for row in result.features if row["secure"])
    return [binning, float(result.blurred[off_axis].max()), f"{planet / 8.5e-4:.0%}", secure]


def beta_pic() -> None:
    """The real cube, whose only sky is a planet and a faint edge-on disk."""
    titles = ["bin", "peak over 12 pixels off the disk's axis", "share of the planet", "secure"]
    print_table(titles, on_all_cores(_beta_pic, (1, 3)))
