"""Disks, rotations, frame counts and speckles that played no part in setting any constant."""

from dataclasses import replace

import numpy as np

from benchmarks.common import load_case
from benchmarks.development import belt, star_of
from rexpaco import Observation
from rexpaco._numerics.arrays import Array, resize_centred
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.operators.forward import blur


def edge_on(x: Array, y: Array) -> Array:
    return np.exp(-((y / (1.5 + abs(x) / 14)) ** 2) - (x / 30) ** 4)


def shadowed_ring(x: Array, y: Array) -> Array:
    radius, azimuth = np.hypot(x - 3, y / 0.8), np.arctan2(y, x)
    return np.exp(-(((radius - 30) / 5) ** 2)) * (1 - np.exp(-((np.sin(azimuth - 0.5) / 0.3) ** 2)))


def three_arms(x: Array, y: Array) -> Array:
    radius = np.hypot(x, y) + 1e-6
    return (
        np.exp(-(((radius - 28) / 12) ** 2)) * np.maximum(np.cos(3 * np.arctan2(y, x) - radius / 6), 0) ** 2
    )


def clumps(x: Array, y: Array) -> Array:
    places = ((20, 8, 4, 1.0), (-14, 25, 7, 0.6), (-30, -12, 3, 0.9), (6, -33, 5, 0.5))
    return np.sum(
        [peak * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2) for a, b, width, peak in places], axis=0
    )


def bowl(x: Array, y: Array) -> Array:
    """The two faces of a flared disk, split by a dark lane."""
    faces = np.exp(-(((y - 6 - x**2 / 110) / 4) ** 2)) + 0.4 * np.exp(-(((y + 7 + x**2 / 130) / 3) ** 2))
    return faces * np.exp(-((x / 30) ** 4))


# Scene, contrast, orientation, speckles, frames, rotation.
OTHER_DISKS = [
    (edge_on, 3e-5, 25, "NACO", 61, 20),
    (shadowed_ring, 3e-5, 140, "NACO", 61, 120),
    (three_arms, 1.5e-5, 70, "NACO", 30, 50),
    (clumps, 4e-5, 200, "NACO", 15, 70),
    (bowl, 1e-4, 310, "NACO", 45, 35),
    (edge_on, 5e-6, 100, "simulated", 120, 60),
    (shadowed_ring, 2e-5, 10, "simulated", 40, 30),
    (three_arms, 1e-3, 0, "simulated", 60, 100),
    (clumps, 1e-5, 45, "simulated", 25, 20),
    (bowl, 3e-6, 165, "simulated", 80, 120),
]


def other_disk(number: int) -> tuple[Observation, Array]:
    """The observation, and its blurred truth on the frames' field."""
    scene, contrast, turn, speckles, frames, rotation = OTHER_DISKS[number]
    if speckles == "NACO":
        star, kept = load_case("nine/empty")[0], np.linspace(0, 60, frames).round().astype(int)
        angles = np.linspace(rotation, 0, frames) + 37 * number
        star = replace(star, cube=star.cube[kept], valid=star.valid[kept], angles=angles)
    else:
        star = simulate_speckles(frames, 99, rotation, seed=100 + number)
    observation, truth = inject(star, scene, contrast, turn)
    return observation, resize_centred(blur(truth, star.mean_psf), 99)


def thin_disk(seed: int) -> tuple[Observation, Array]:
    """A random belt or sharp-edged ellipse, and its blurred truth. Seeds below 20 set their penalty."""
    rng, speckles = np.random.default_rng(seed + 900), ("NACO", "simulated", "IRDIS", "simulated")[seed % 4]
    frames, rotation = int(rng.integers(24, 50)), rng.uniform(30, 90)
    if speckles == "IRDIS":
        frames, rotation = 24, -0.6 * rotation
    star = star_of(speckles, frames, rotation, seed + 900)
    radius, squash, width = rng.uniform(24, 42), rng.uniform(0.2, 0.55), rng.uniform(0.06, 0.16)
    soft = belt(radius, np.rad2deg(np.arccos(squash)), 0.6 * width, rng.uniform(0, 0.4))

    def sharp(x: Array, y: Array) -> Array:
        return 1.0 * (abs(np.hypot(x, y / squash) / radius - 1) < width)

    contrast = {"NACO": 3e-5, "simulated": 4e-6, "IRDIS": 2e-6}[speckles]
    contrast *= np.exp(rng.uniform(np.log(0.5), np.log(4)))
    observation, truth = inject(star, sharp if seed // 4 % 2 else soft, contrast, rng.uniform(0, 360))
    return observation, resize_centred(blur(truth, star.mean_psf), 99)
