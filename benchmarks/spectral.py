"""Reductions of joint channels."""

import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.accuracy import ONE_POINT, error_of
from benchmarks.common import CASES, geometric_mean, on_all_cores, print_table, score, suite
from benchmarks.development import belt
from benchmarks.runs import print_jobs, timed_run
from rexpaco import Method, Observation, Source, find_planets, load_observation, reconstruct
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco._numerics.parallel import threads
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.inverse.problem import Problem
from rexpaco.optics.points import PointModel


def _power(wavelengths: Array, totals: Array | list[float]) -> float:
    return float(np.polyfit(np.log(wavelengths), np.log(totals), 1)[0])


def _case(name: str) -> list[object]:
    files = {key: CASES / name / f"{key}.fits" for key in ("cube", "angles", "psf", "wavelengths")}
    observation = load_observation(**files, joint_channels=True)
    truth, result = fits.getdata(CASES / name / "truth.fits", "BLURRED"), reconstruct(observation, cores=1)
    joint = [score(*pair) for pair in zip(result.blurred, truth, strict=True)]
    ends = [error_of(observation.channels[c], truth[c], Method(), ONE_POINT) for c in (0, -1)]
    lower, upper = (
        np.array([resize_centred(plane, len(truth[0])) for plane in cube])
        for cube in (result.lower, result.upper)
    )
    radius = radii(truth[0].shape)
    disk = (truth > 0.2 * truth.max(axis=(1, 2), keepdims=True)) & (radius >= 6) & (radius < len(radius) // 2)
    spectrum = [row["contrast"] for row in result.spectrum if row["feature"] == 1]
    row = [
        name,
        *(float(np.sqrt(np.mean(np.square(errors)))) for errors in (joint, ends)),
        _power(result.wavelengths, result.image.sum(axis=(1, 2))),
        _power(result.wavelengths, spectrum) if spectrum else np.nan,
        result.disk_detected,
        f"{np.mean(((lower <= truth) & (truth <= upper))[disk]):.0%}",
    ]
    print(row, file=sys.stderr, flush=True)
    return row


def suite_cases() -> None:
    """Round, filled, coloured and windy disks. Alone, the two end channels are reduced at μ = (1, 1)."""
    rows = on_all_cores(_case, suite("spectral"))
    titles = [
        "case",
        "N-RMSE",
        "channels alone",
        "power of the cube",
        "of spectrum.ecsv",
        "secure",
        "in the interval",
    ]
    print_table(titles, rows)
    print(f"geometric mean {geometric_mean(row[1] for row in rows):.3f}")


def _star(seed: int) -> Observation:
    return simulate_speckles(10, 61, 30, seed, np.linspace(1.0, 1.6, 6))


def _blank(seed: int) -> list[bool]:
    result = reconstruct(_star(seed), grid=ONE_POINT, cores=1)
    return [
        bool(np.nanmax(result.snr) > 5),
        result.disk_detected,
        any(row["secure"] for row in result.features),
    ]


def blanks() -> None:
    """Our own stars, with no disk."""
    outcomes = np.array(on_all_cores(_blank, range(100, 112)))
    print_table(
        ["fields", "a pixel above 5σ", "disk detected", "anything secure"],
        [[len(outcomes), *outcomes.sum(axis=0)]],
    )


def with_planet(star: Observation, place: Source, spectrum: Array) -> Observation:
    """A planet with its own contrast in each channel."""
    return star.with_channels(
        [
            channel.with_cube(
                PointModel(channel.geometry).add(channel.cube.copy(), [replace(place, contrast=contrast)])
            )
            for channel, contrast in zip(star.channels, spectrum, strict=True)
        ]
    )


def _planet(seed: int) -> tuple[float, float, float, list[float]]:
    star, place = _star(seed), Source.at(14 + seed % 4 * 3, 97.0 * seed)
    spectrum = 6e-5 * (14 / place.separation) ** 1.5 * (1 + 0.3 * np.sin(12 * star.wavelengths))
    observation, half = with_planet(star, place, spectrum), star.sky_size // 2
    there, search = (half + round(place.y), half + round(place.x)), find_planets(observation, cores=1)
    alone = max(float(find_planets(channel, cores=1).snr[there]) for channel in observation.channels)
    found = np.reshape(search.candidates[0].get("spectrum", ()) if search.candidates else (), (-1, 3))
    misses = (found[:, 1] - spectrum) / found[:, 2] if len(found) else np.empty(0)
    far = radii(search.snr.shape, there[::-1]) > 3 * star.fwhm
    return alone, float(search.snr[there]), float(np.nanstd(search.snr[far])), misses.tolist()


def faint_planets() -> None:
    """Planets too faint for one channel, and their spectra's true errors over the stated ones."""
    results = on_all_cores(_planet, range(200, 208))
    rows = [[*row[:3], float(np.sqrt(np.mean(np.square(row[3])))) if row[3] else "–"] for row in results]
    print_table(
        ["best channel's S/N", "joint S/N", "the map's spread", "RMS of true over stated errors"], rows
    )
    print(f"all channels: {np.sqrt(np.mean(np.concatenate([row[3] for row in results]) ** 2)):.2f}")


def scaling() -> None:
    """Setting the problem up and 100 gradients, on one core, with 24 frames of 100 × 100."""
    whole, rows = simulate_speckles(24, 100, 30, 0, np.linspace(0.96, 1.64, 39)), []
    for count in (4, 4, 10, 20, 39):  # the first loads the kernels
        star = whole.with_channels([whole.channels[round(c)] for c in np.linspace(0, 38, count)])
        with threads(1):
            tracemalloc.start()
            started, problem = time.process_time(), Problem.of(star, Method())
            data, ready = problem.data_term(problem.sky.zeros()), time.process_time()
            data(problem.sky.zeros())
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            before = time.process_time()
            for _ in range(5):
                data(problem.sky.zeros())
        rows.append([count, ready - started + 20 * (time.process_time() - before), peak])
    first = rows[1]
    table = [[*row, *(row[k] / first[k] / (row[0] / first[0]) for k in (1, 2))] for row in rows[1:]]
    print_table(["channels", "seconds", "MB", "time for each channel, over 4's", "memory"], table)


def whole_workflow() -> None:
    """39 × 24 × 200 × 200 with a ring and a planet, on two cores."""
    star = simulate_speckles(24, 200, 30, 1, np.linspace(0.96, 1.64, 39))
    star = with_planet(
        inject(star, belt(45, 60, 0.1, 0.3), 3e-6, 30, 1)[0], Source.at(65, 100), np.full(39, 1e-5)
    )
    with tempfile.TemporaryDirectory() as name:
        arrays = {
            key: np.array([getattr(channel, key) for channel in star.channels]) for key in ("cube", "psf")
        }
        arrays |= {"angles": star.angles, "wavelengths": star.wavelengths, "transmission": star.transmission}
        for key, array in arrays.items():
            fits.writeto(Path(name) / f"{key}.fits", array)
        settings = {key: f"{key}.fits" for key in arrays} | {"name": "ifs", "joint_channels": True}
        elapsed = timed_run(settings, Path(name))
        print(f"{elapsed:.0f} s\n")
        print_jobs(Path(name) / "results/ifs/logs")
