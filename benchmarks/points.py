"""Point sources on random rings, and their spectra in random joint channels. All speckles are simulated."""

import math
from typing import Any

import numpy as np

from benchmarks.common import on_all_cores, print_table
from benchmarks.spectral import with_planet
from rexpaco import Grid, Method, Ring, Source, find_planets, reconstruct
from rexpaco.arrays import DETECTION
from rexpaco.evaluation.simulate import simulate_speckles
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import fit_spectra
from rexpaco.optics.forward import ForwardModel
from rexpaco.optics.points import PointModel
from rexpaco.planets.channels import grey, measure_points


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _on_a_ring(seed: int) -> tuple[Source | None, list[dict[str, Any]], list[dict[str, Any]]]:
    """Two rings in three have a planet, 0.6 to 5 times as bright as the ring within half a FWHM of it."""
    dice = np.random.default_rng([77, seed])
    star = simulate_speckles(20, 55, dice.uniform(50, 100), seed + 900)
    radius, tilt, pa, g, inner, outer = dice.uniform([14, 45, 0, 0, 4, -14], [21, 88, 360, 0.5, 14, -4])
    contrast = 10 ** dice.uniform(-2.4, -1.3)
    ring = Ring(radius, tilt, pa, g, inner, outer, 0.03, contrast=contrast).image(star.sky_size).astype("f4")
    y, x = np.indices(ring.shape) - len(ring) // 2
    outside = np.hypot(x, y) > 10
    pixel = dice.choice(np.flatnonzero(outside & (ring > 0.35 * ring[outside].max())))
    px, py = np.array([x.flat[pixel], y.flat[pixel]]) + dice.uniform(-0.7, 0.7, 2)
    beneath = float(ring[np.hypot(x - px, y - py) < star.fwhm / 2].sum())
    planet = Source(px, py, beneath * 10 ** dice.uniform(-0.2, 0.7)) if seed % 3 else None
    cube = star.cube + ForwardModel(star.geometry).forward(ring)
    observation = star.with_cube(PointModel(star.geometry).add(cube, [planet] if planet else []))
    result = reconstruct(observation, grid=Grid(smooth=(1,), sparse=(1,)), cores=1)
    search = find_planets(observation, result=result, threshold=DETECTION, cores=1)
    secure = [row for row in result.features if row["secure"] and row["kind"] == "point"]
    return planet, [row for row in search.candidates if row["compact"]], secure


def on_rings() -> None:
    """Planets that nobody named, and the false points of 30 rings."""
    found, planets, false, insecure = [], 0, 0, 0
    for planet, candidates, secure in on_all_cores(_on_a_ring, range(300, 330)):
        place = (planet.x, planet.y) if planet else (math.inf, math.inf)
        others = [
            [r for r in rows if math.dist((r["x_px"], r["y_px"]), place) > 2] for rows in (candidates, secure)
        ]
        planets, false, insecure = planets + bool(planet), false + bool(others[0]), insecure + bool(others[1])
        found += [(planet, row) for row in candidates if planet and row not in others[0] and row["refined"]]
    misses = np.array([row["contrast"] / planet.contrast - 1 for planet, row in found])
    pulls = [(row["contrast"] - planet.contrast) / row["contrast_error"] for planet, row in found]
    radial = [
        (row["separation_px"] - planet.separation) / row["separation_error_px"] for planet, row in found
    ]
    print_table(
        ["planets", "found", "contrast: bias", "RMS", "worst", "true over stated errors", "in separation"],
        [[planets, len(found), misses.mean(), _rms(misses), abs(misses).max(), _rms(pulls), _rms(radial)]],
    )
    print(f"rings with a false compact candidate above 5σ: {false}; with a false secure point: {insecure}")


def _spectrum_pulls(seed: int) -> list[float]:
    dice = np.random.default_rng([6, seed])
    wavelengths = np.linspace(1, dice.uniform(1.2, 1.6), dice.integers(3, 7))
    rotation = dice.uniform(20, 60)
    star = simulate_speckles(int(dice.integers(8, 14)), 45, rotation, seed + 500, wavelengths)
    place = Source.at(dice.uniform(10, 19), dice.uniform(0, 360))
    level = 10 ** dice.uniform(-4.3, -3.3) * (14 / place.separation) ** 1.5
    spectrum = level * (1 + 0.3 * np.sin(12 * wavelengths))
    night = Problem.of(with_planet(star, place, spectrum), Method())
    start = grey(night, Source(place.x + 0.2, place.y - 0.2, spectrum.mean() / 3))
    (measured,) = measure_points(night, fit_spectra(night, [start], move=True, rough=True))
    return [
        (found - true) / error for (_, found, error), true in zip(measured.spectrum, spectrum, strict=True)
    ]


def spectra() -> None:
    """The true errors of 60 planets' spectra, over the stated ones."""
    print(f"RMS {_rms(np.concatenate(on_all_cores(_spectrum_pulls, range(100, 160)))):.2f}")
