"""Whether UNCONSTRAINED marks the parts of a disk that the image loses, and spares those that are dark."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.common import load_case, on_all_cores, print_table, suite
from benchmarks.development import belt, star_of
from benchmarks.halos import KINDS, add_wind
from benchmarks.weather_cases import random_scene
from rexpaco import Grid, Observation, Reconstruction, reconstruct
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco.analysis.injections.scenes import Scene, inject
from rexpaco.optics.sky_grid import sky_grid

SEEDS = range(1000, 1016)  # the constants were set on seeds 0 to 23
_DISK = 0.2  # of the blurred truth's peak
# The peak contrast in a pixel at which a disk is plain, but not whole.
_MODERATE = {"simulated": 3e-6, "NACO": 1.3e-5, "IRDIS": 2.5e-7}


def _star(rng: np.random.Generator, seed: int) -> tuple[Observation, float]:
    """Real or simulated speckles, the latter under a halo half the time, and a moderate contrast."""
    speckles = list(_MODERATE)[seed % 3]
    irdis = speckles == "IRDIS"
    star = star_of(speckles, 24, rng.uniform(25, 70) * (-0.7 if irdis else 1), seed)
    if speckles == "simulated" and seed % 2:
        return add_wind(star, KINDS[seed % len(KINDS)], rng.uniform(3, 12), seed), 2 * _MODERATE[speckles]
    return star, _MODERATE[speckles]


def _blurred(star: Observation, image: Array) -> Array:
    return resize_centred(sky_grid([star])[0].blur(image), len(star.mask))


def random_disk(seed: int) -> tuple[Observation, Array]:
    """A belt, or one time in four a broader disk, and its blurred truth."""
    rng = np.random.default_rng([seed, 2])
    star, contrast = _star(rng, seed)
    scene = belt(rng.uniform(20, 42), rng.uniform(45, 78), rng.uniform(0.05, 0.14), rng.uniform(0, 0.4))
    if seed % 4 == 3:
        scene = random_scene(rng, str(rng.choice(["arms", "horseshoe", "wedge"])), 48)
    observation, truth = inject(star, scene, contrast * 3 ** rng.uniform(0, 1), rng.uniform(0, 360))
    return observation, _blurred(star, truth)


def _with_gap(scene: Scene, azimuth: float, half_width: float) -> Scene:
    return lambda x, y: scene(x, y) * (abs(np.angle((x + 1j * y) * np.exp(-1j * azimuth))) > half_width)


def broken_ring(seed: int) -> tuple[Observation, Array, Array]:
    """A bright belt that lacks a sector of 30° to 60°, its blurred truth, and that of the whole belt."""
    rng = np.random.default_rng([seed, 3])
    star, contrast = _star(rng, seed)
    whole = belt(rng.uniform(26, 40), rng.uniform(35, 65), rng.uniform(0.05, 0.12), rng.uniform(0, 0.2))
    scene = _with_gap(whole, rng.uniform(0, 2 * np.pi), np.deg2rad(rng.uniform(15, 30)))
    look = (contrast * 10 * 4 ** rng.uniform(0, 1), rng.uniform(0, 360))
    observation, truth = inject(star, scene, *look)
    return observation, _blurred(star, truth), _blurred(star, inject(star, whole, *look)[1])


def _maps(observation: Observation, truth: Array) -> tuple[Reconstruction, Array, Array, Array]:
    """The reduction at μ = (1, 1); on the truth's pixels, BLURRED, UNCONSTRAINED and those that count."""
    result, radius = (
        reconstruct(observation, grid=Grid(smooth=(1,), sparse=(1,)), cores=1),
        radii(truth.shape),
    )
    blurred, marked = (resize_centred(image, len(truth)) for image in (result.blurred, result.unconstrained))
    return result, blurred, marked, (radius >= 6) & (radius < len(truth) // 2)


def _lost_light(case: int | str) -> list[Any]:
    """Whether the disk is secure. Then the pixels that are lost, kept and empty: all, and those marked."""
    observation, truth = load_case(case) if isinstance(case, str) else random_disk(case)
    truth = resize_centred(truth, len(truth) - 1 + len(truth) % 2)
    result, blurred, marked, judged = _maps(observation, truth)
    disk = judged & (truth > _DISK * truth.max())
    regions = (disk & (blurred < 0.4 * truth), disk & (blurred > 0.8 * truth), judged & ~disk)
    return [case, result.disk_detected, *(int(n) for r in regions for n in (r.sum(), (r & marked).sum()))]


def _print_shares(cases: Sequence[int | str]) -> None:
    rows = on_all_cores(_lost_light, cases)
    rows.append(["all that are secure", True, *np.sum([row[2:] for row in rows if row[1]], axis=0).tolist()])
    titles = [
        "case",
        "secure",
        "pixels that keep under 0.4",
        "marked",
        "over 0.8",
        "marked",
        "empty",
        "marked",
    ]
    shares = ([x for n in (2, 4, 6) for x in (row[n], f"{row[n + 1] / max(row[n], 1):.0%}")] for row in rows)
    print_table(titles, ([*row[:2], *own] for row, own in zip(rows, shares, strict=True)))


def lost_light() -> None:
    """Random disks, faint enough to lose parts. Without a secure disk nothing is marked."""
    _print_shares(SEEDS)


def wild() -> None:
    """The same for the shared suite of real and broad disks."""
    _print_shares(suite("wild"))


def _true_gap(seed: int) -> list[Any]:
    observation, truth, whole = broken_ring(seed)
    result, _, marked, judged = _maps(observation, truth)
    gap = judged & (whole > _DISK * whole.max()) & (truth < 0.1 * whole)
    return [seed, float(np.nanmax(result.snr)), int(gap.sum()), int((gap & marked).sum())]


def true_gaps() -> None:
    """Bright belts that lack a sector."""
    print_table(["seed", "peak S/N", "pixels in the gap", "marked"], on_all_cores(_true_gap, SEEDS[:6]))
