"""PACO's calibration, contrast curve and error bars, checked by injection on real speckles."""

import numpy as np

from benchmarks.common import load_case, on_all_cores, print_table, score
from rexpaco import Method, Source, find_planets, reconstruct, separate_sources
from rexpaco._numerics.arrays import Array, radii
from rexpaco.analysis.injections.simulate import with_planet
from rexpaco.analysis.planets.fitting.characterise import AdiFit
from rexpaco.analysis.planets.paco.adi_paco import AdiPaco
from rexpaco.inverse.problem import Problem
from rexpaco.speckles.adi.residuals import Residuals
from rexpaco.speckles.adi.robust import sample_weights

SEPARATIONS = (12, 20, 30, 42)


def calibration() -> None:
    """The S/N's spread in rings one FWHM wide, on data without a source."""
    observation = load_case("nine/empty")[0]
    snr = find_planets(observation).snr
    radius = radii(snr.shape) / observation.fwhm
    spreads = [np.nanstd(snr[(radius >= r) & (radius < r + 1)]) for r in np.arange(2, 12, 0.5)]
    print(
        f"spread from 2 to 12.5 FWHM: {min(spreads):.2f} to {max(spreads):.2f}; "
        f"highest S/N {np.nanmax(snr):.1f}"
    )


def _recovered_snr(planet: Source) -> float:
    observation = with_planet(load_case("nine/empty")[0], planet)
    snr = AdiPaco(observation.geometry, Residuals(observation.cube, sample_weights(observation))).maps.snr
    return float(snr[len(snr) // 2 + round(planet.y), len(snr) // 2 + round(planet.x)])


def contrast_curve() -> None:
    """Planets on the curve, one at a time, through the whole detection."""
    search = find_planets(load_case("nine/empty")[0])
    limits = np.exp(np.interp(SEPARATIONS, search.separations, np.log(search.contrast_limits)))
    planets = [
        Source.at(r, 11 + 36 * i, limit)
        for r, limit in zip(SEPARATIONS, limits, strict=True)
        for i in range(10)
    ]
    snr = np.reshape(on_all_cores(_recovered_snr, planets), (len(SEPARATIONS), -1))
    print_table(
        ["separation (px)", "5σ contrast", "mean S/N of 10 planets"],
        zip(SEPARATIONS, limits, snr.mean(axis=1), strict=True),
    )


def _pulls(planet: Source) -> Array:
    named = Source(planet.x + 0.7, planet.y - 0.5)
    found = AdiFit.characterise(
        Problem.of(with_planet(load_case("nine/empty")[0], planet), Method()).blocks[0], named
    )
    turn = np.deg2rad((found.source.position_angle - planet.position_angle + 180) % 360 - 180)
    errors = (
        found.source.separation - planet.separation,
        turn * planet.separation,
        found.source.contrast - planet.contrast,
    )
    return np.array(
        [
            *np.divide(errors, (found.radial_error, found.tangential_error, found.contrast_error)),
            errors[2] / planet.contrast,
        ]
    )


def error_bars() -> None:
    """True errors over the stated ones, which should have an RMS of 1."""
    contrasts = (2e-3, 2e-4, 2e-4, 4e-5)
    planets = [
        Source.at(r + 0.3, 7 + 30 * i, contrast)
        for r, contrast in zip(SEPARATIONS, contrasts, strict=True)
        for i in range(12)
    ]
    pulls = np.reshape(on_all_cores(_pulls, planets), (len(SEPARATIONS), -1, 4))
    rows = [
        [r, c, *np.sqrt(np.mean(p[:, :3] ** 2, axis=0)), f"{p[:, 3].mean():+.1%}"]
        for r, c, p in zip(SEPARATIONS, contrasts, pulls, strict=True)
    ]
    print_table(
        ["separation (px)", "contrast", "RMS: separation", "angle", "contrast", "contrast bias"], rows
    )


def _on_ring(job: tuple[Source, tuple[float, float]]) -> list[float]:
    (planet, mu), (observation, truth) = job, load_case("nine/ring-medium")
    result = separate_sources(
        with_planet(observation, planet), [Source(planet.x + 1.2, planet.y - 0.9)], mu=mu, cores=1
    )
    (row,) = result.sources
    miss = np.hypot(row["x_px"] - planet.x, row["y_px"] - planet.y)
    return [
        miss,
        row["contrast"] / planet.contrast,
        row["contrast_error"] / planet.contrast,
        score(result.disk.blurred, truth),
    ]


def on_a_ring() -> None:
    """A planet of 5e-4 at four places on ring-medium's ring, named 1.5 pixels off."""
    observation, truth = load_case("nine/ring-medium")
    alone = reconstruct(observation)
    # That ring has semi-axes of 28 and 18.2 pixels, along x and y.
    planets = [Source(28 * np.cos(phase), 18.2 * np.sin(phase), 5e-4) for phase in (0.1, 1.5, 2.4, 4.6)]
    results = on_all_cores(_on_ring, [(planet, alone.mu) for planet in planets])
    rows = [
        [f"{p.x:.1f}, {p.y:.1f}", *r[:3], r[3] / score(alone.blurred, truth)]
        for p, r in zip(planets, results, strict=True)
    ]
    print_table(
        ["x, y", "miss (px)", "contrast ratio", "stated error", "disk error over that without the planet"],
        rows,
    )
