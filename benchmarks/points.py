"""Point sources on random rings, and their spectra in random joint channels. All speckles are simulated."""

import math
from typing import Any

import numpy as np
from scipy import ndimage

from benchmarks.accuracy import ONE_POINT
from benchmarks.common import on_all_cores, print_table, secure_points
from benchmarks.spectral import with_planet
from rexpaco import Grid, Method, Observation, Reconstruction, Ring, Source, find_planets, reconstruct
from rexpaco._numerics.arrays import DETECTION, Array, radii
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.analysis.planets.fitting.point_spectra import grey, measure_points
from rexpaco.formats.output.tables import Rows
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.spectra import fit_spectra
from rexpaco.optics.operators.forward import ForwardModel
from rexpaco.optics.peaks import compact_peaks
from rexpaco.optics.points import PointModel
from rexpaco.products.catalogue import bumps, list_sources, on_the_image, quote_sources


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def search(
    observation: Observation, threshold: float = DETECTION, grid: Grid | None = ONE_POINT
) -> tuple[bool, Rows, Rows]:
    """Whether a disk is secure, the compact candidates, and the secure points of features.ecsv."""
    result = reconstruct(observation, grid=grid, cores=1)
    return result.disk_detected, *catalogue(observation, result, threshold)


def catalogue(
    observation: Observation, result: Reconstruction, threshold: float = DETECTION
) -> tuple[Rows, Rows]:
    """The compact candidates and the secure points, as the workflow lists them."""
    found = find_planets(observation, result=result, threshold=threshold, cores=1).candidates
    fwhm = observation.fwhm
    rows = on_the_image([found], [None])
    features = quote_sources(result.features, rows, fwhm)
    sources = list_sources([], rows, features, fwhm)
    features += bumps(sources, features, result.image, result.secure / result.sigma, fwhm)
    secure = [row for row in features if row["secure"] and row["kind"] == "point"]
    return [row for row in rows if row["compact"]], secure


def listed_points(observation: Observation, result: Reconstruction) -> int:
    """How many secure points the workflow would list.

    Only a clear peak on secure light can be added to the image's own, so without one the search is spared.
    """
    fwhm, size = observation.fwhm, result.image.shape[-1]
    image, snr = (
        cube.reshape(-1, size, size).mean(axis=0) for cube in (result.image, result.secure / result.sigma)
    )
    peaks = compact_peaks(ndimage.gaussian_filter(image, fwhm / 4), fwhm, 0.6) & (snr > 2)
    return len(catalogue(observation, result)[1]) if peaks.any() else secure_points(result)


def _on_a_ring(seed: int) -> tuple[Source | None, Rows, Rows]:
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
    return planet, *search(observation)[1:]


def report(cases: list[tuple[Source | None, Rows, Rows]]) -> None:
    """Each case is its planet, its candidates and its secure points."""
    found, planets, false, insecure, believed = [], 0, 0, 0, 0
    for planet, candidates, secure in cases:
        place = (planet.x, planet.y) if planet else (math.inf, math.inf)
        others = [
            [r for r in rows if math.dist((r["x_px"], r["y_px"]), place) > 2] for rows in (candidates, secure)
        ]
        planets, insecure = planets + bool(planet), insecure + bool(others[1])
        false += any(row["snr"] >= DETECTION for row in others[0])
        believed += len(others[1]) < len(secure)
        found += [(planet, row) for row in candidates if planet and row not in others[0] and row["refined"]]
    far = [math.dist((row["x_px"], row["y_px"]), (planet.x, planet.y)) for planet, row in found]
    misses = np.array([row["contrast"] / planet.contrast - 1 for planet, row in found])
    pulls = [(row["contrast"] - planet.contrast) / row["contrast_error"] for planet, row in found]
    radial = [
        (row["separation_px"] - planet.separation) / row["separation_error_px"] for planet, row in found
    ]
    figures = misses.mean(), _rms(misses), abs(misses).max(), _rms(pulls), _rms(radial)
    print_table(
        ["planets", "found", "contrast: bias", "RMS", "worst", "true over stated errors", "in separation"],
        [[planets, len(found), *map(float, figures)]],
    )
    print(
        f"within 20 %: {np.sum(abs(misses) < 0.2)}; miss: {_rms(far):.2f} pixels RMS, {max(far):.2f} at worst"
    )
    print(f"planets at 5σ: {sum(row['snr'] >= DETECTION for _, row in found)}; secure: {believed}")
    print(f"cases with another compact candidate above 5σ: {false}; with another secure point: {insecure}")


def on_rings() -> None:
    """Planets that nobody named, and the false points of 30 rings."""
    report(on_all_cores(_on_a_ring, range(300, 330)))


def _edge_on(seed: int) -> tuple[bool, Rows, Rows]:
    dice = np.random.default_rng([79, seed])
    star = simulate_speckles(16, 45, dice.uniform(40, 100), seed + 3000)
    radius, tilt, pa, g, inner, outer = dice.uniform([7, 78, 0, 0, 4, -14], [15, 90, 360, 0.4, 14, -4])
    contrast = 10 ** dice.uniform(-2.6, -1.6)
    ring = Ring(radius, tilt, pa, g, inner, outer, 0.03, contrast=contrast).image(star.sky_size).astype("f4")
    return search(star.with_cube(star.cube + ForwardModel(star.geometry).forward(ring)))


def edge_on() -> None:
    """50 rings with no planet, of 2 to 4 FWHM in radius and inclined by 78° or more."""
    counts = np.sum([list(map(bool, case)) for case in on_all_cores(_edge_on, range(100, 150))], axis=0)
    print_table(["secure disk", "a compact candidate above 5σ", "a secure point"], [counts])


def two_rolls(seed: int) -> tuple[Observation, Array, Source]:
    """A planet of 10 to 35 times the photon noise on a random disk, in two rolls with a reference star.

    The reference differs by its speckles' drift, its sharpness and its colour. Odd seeds have a broad disk.
    Returns the frames, the disk (size, size) and the planet.
    """
    dice, size = np.random.default_rng([78, seed]), 51
    night = simulate_speckles(12, size, 30, seed + 2000)
    steady, photons = night.cube.mean(axis=0), 10 ** dice.uniform(-1.3, -0.3)
    drifts = dice.uniform(0.03, 0.2) * (night.cube - steady)
    other = ndimage.gaussian_filter(steady + drifts[-1], dice.uniform(0, 0.45))
    where = (np.indices(other.shape) - size // 2) / dice.normal(1, 0.004) + size // 2
    other = 20 * photons * np.maximum(ndimage.map_coordinates(other, where, mode="nearest"), 0)
    starlight = photons * np.maximum(steady + drifts[:2], 0)
    star = Observation.from_arrays(
        starlight,
        dice.uniform(0, 360) + np.array([0, dice.uniform(10, 30)]),
        photons * night.psf,
        transmission=night.transmission,
        reference=dice.poisson(other)[None] * 1.0,
    )
    radius, tilt, pa, g, inner, outer = dice.uniform([9, 20, 0, 0, 4, -12], [17, 70, 360, 0.4, 12, -4])
    slopes = (inner / 4, outer / 4) if seed % 2 else (inner, outer)
    disk = Ring(radius, tilt, pa, g, *slopes, 0.05).image(star.sky_size).astype("f4")
    distance = radii(disk.shape)
    outside = (distance > 7) & (distance < 18)
    row, column = np.unravel_index(
        dice.choice(np.flatnonzero(outside & (disk > 0.35 * disk[outside].max()))), disk.shape
    )
    x, y = np.array([column, row]) - len(disk) // 2 + dice.uniform(-0.5, 0.5, 2)
    unit = PointModel(star.geometry).render([Source(x, y, 1)])
    planet = Source(x, y, dice.uniform(10, 35) / np.sqrt(np.sum(unit**2 / (starlight + 9))))
    beneath = disk[radii(disk.shape, (column, row)) < star.fwhm / 2].sum()
    disk *= planet.contrast / beneath / 10 ** dice.uniform(0, 0.6)
    light = starlight + ForwardModel(star.geometry).forward(disk) + planet.contrast * unit
    return star.with_cube(dice.poisson(np.maximum(light, 0)) + dice.normal(0, 3, light.shape)), disk, planet


def _in_two_rolls(seed: int) -> tuple[Source | None, Rows, Rows]:
    observation, _, planet = two_rolls(seed)
    return planet, *search(observation, 3)[1:]


def with_references() -> None:
    """40 planets that nobody named, on disks in two frames."""
    report(on_all_cores(_in_two_rolls, range(100, 140)))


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
