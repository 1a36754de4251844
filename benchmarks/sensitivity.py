"""Whether the limits on disks hold for fresh rings, and what they cost."""

import sys
import time
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks.common import on_all_cores, print_table
from benchmarks.development import star_of
from benchmarks.halos import KINDS, add_wind
from rexpaco import Grid, Observation, Reconstruction, Ring, reconstruct
from rexpaco.analysis.injections.scenes import built_in_scene, image_scene, inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.rings.render import most_grains, render

MODES = ("rotation", "NACO", "wind", "references", "channels", "IRDIS", "nights", "rolls")
SEEDS = range(2000, 2008)  # the constants were set on seeds 0 to 18
_FACTORS = (2.5, 1 / 3)
_SIZE = 71


def _cropped(star: Observation) -> Observation:
    first = (len(star.mask) - _SIZE) // 2
    return Observation.from_arrays(star.cube[:, first:, first:][:, :_SIZE, :_SIZE], star.angles, star.psf)


def random_target(seed: int) -> tuple[list[Observation], str]:
    """The nights of a star with no disk, in one of the `MODES`, and which that is."""
    rng, mode = np.random.default_rng([seed, 4]), MODES[seed % len(MODES)]
    frames, rotation = int(rng.integers(14, 25)), rng.uniform(30, 90)
    if mode in ("NACO", "IRDIS"):
        return [_cropped(star_of(mode, frames, rotation * (-0.6 if mode == "IRDIS" else 1), seed))], mode
    if mode == "channels":
        return [simulate_speckles(frames // 2, 61, rotation / 2, seed, (1.05, 1.3, 1.6))], mode
    if mode == "nights":
        first, second = (simulate_speckles(frames - 4, 61, rotation, seed + 5000 * n) for n in (0, 1))
        return [first, replace(second, angles=second.angles + 70)], mode
    if mode in ("references", "rolls"):
        star = simulate_speckles(frames + 10, 61, rotation, seed)
        angles = star.angles[: frames - 4] if mode == "references" else np.repeat([0.0, 10.0], 3)
        keys: dict[str, Any] = {"transmission": star.transmission, "reference": star.cube[frames - 2 :]}
        return [Observation.from_arrays(star.cube[: len(angles)], angles, star.psf, **keys)], mode
    star = simulate_speckles(frames, _SIZE, rotation, seed)
    return [
        add_wind(star, KINDS[seed % len(KINDS)], rng.uniform(4, 15), seed) if mode == "wind" else star
    ], mode


def _with_ring(nights: list[Observation], ring: Ring) -> list[Observation]:
    """Drawn frame by frame, on pixels three times as fine, so that it owes nothing to our operators."""
    size = nights[0].sky_size
    fine = render(replace(ring, radius_px=3 * ring.radius_px), 3 * size, most_grains(size))
    scene = image_scene(fine)
    return [inject(night, lambda x, y: scene(3 * x, 3 * y), 9 * fine.max())[0] for night in nights]


@cache
def _load_kernels() -> None:
    """Or the first reduction's time would count their loading."""
    reconstruct(simulate_speckles(8, 41, 60, 0), grid=Grid(smooth=(1,), sparse=(1,)), cores=1)
    Ring(5, 0, 0).image(15)


def _timed(nights: list[Observation], sensitivity: bool) -> tuple[Reconstruction, float]:
    started = time.process_time()
    return reconstruct(nights, sensitivity=sensitivity, cores=1), time.process_time() - started


def _one_target(seed: int, rings: int = 2) -> list[Any]:
    """Every third target has a disk of its own, which the frames for the fresh rings lack."""
    (star, mode), rng = random_target(seed), np.random.default_rng([seed, 5])
    target = star
    if seed % 3 == 1:
        contrast = 3e-5 if mode != "IRDIS" else 3e-6
        target = [
            inject(night, built_in_scene("ring", len(night.mask) / 2), contrast, seed)[0] for night in star
        ]
    _load_kernels()
    (plain, alone), (result, together) = _timed(target, False), _timed(target, True)
    rows, secure = [row for row in result.disk_limits if np.isfinite(row["contrast"])], np.zeros(2, int)
    for row in rng.choice(np.array(rows), rings, replace=False):
        for k, factor in enumerate(_FACTORS):
            ring = Ring(row["radius_px"], row["inclination_deg"], rng.uniform(0, 360))
            nights = _with_ring(star, replace(ring, contrast=factor * row["contrast"]))
            secure[k] += (found := reconstruct(nights, cores=1).disk_detected)
            print(
                seed, mode, ring.radius_px, ring.inclination_deg, factor, found, file=sys.stderr, flush=True
            )
    return [seed, mode, plain.disk_detected, len(rows), rings, *map(int, secure), together / alone - 1]


def fresh_rings() -> None:
    """Rings of random rows of each table, at new position angles, through the whole default reduction."""
    rows = on_all_cores(_one_target, SEEDS)
    totals = [sum(row[k] for row in rows) for k in range(2, 7)]
    titles = ["seed", "data", "has a disk", "limits", "fresh rings", "secure at 2.5 times", "at a third"]
    worst = max(row[-1] for row in rows)
    print_table(
        [*titles, "CPU time over the reduction's"], [*rows, ["", "all; the worst time", *totals, worst]]
    )
