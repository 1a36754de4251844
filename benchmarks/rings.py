"""The ring fit: its renderer, its accuracy, its error bars, its verdicts and its speed."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from scipy.signal import fftconvolve

from benchmarks.common import CASES, SHARED, bench, on_all_cores, print_table, suite
from rexpaco import Fit, Method, Observation, Ring
from rexpaco._numerics.arrays import Array, radii, resize_centred
from rexpaco._numerics.parallel import available_cores
from rexpaco.analysis.features.reconstruction import assess
from rexpaco.analysis.rings.known_scene import Scene, points_beside
from rexpaco.analysis.rings.measure import RingMeasurement, measure_rings
from rexpaco.analysis.rings.render import NAMES, render, shape_derivatives
from rexpaco.analysis.rings.ring_fit import fit_and_judge
from rexpaco.formats.output.tables import read_meta, read_rows
from rexpaco.inverse.problem import Problem
from rexpaco.inverse.start.pilot import find_pilot
from rexpaco.inverse.start.starting_point import learn_starlight

_MAIN = ("radius_px", "inclination_deg", "pa_deg", "g")
_OTHERS = ("alpha_in", "alpha_out", "aspect", "contrast")
_INJECTIONS = 52
_SKY = 143  # pixels of the image that frames of 99 give; a contrast is the sum over it


def _vip_ring(number: int) -> tuple[Array, Ring]:
    """VIP's image, with three samples to a pixel, and its parameters."""
    image, header = fits.getdata(SHARED / f"data/disks/grater{number}.fits", 1, header=True)
    return image, Ring(
        *(header[key] for key in ("RADIUS", "INCL", "PA", "G", "ALPHAIN", "ALPHAOUT", "ASPECT"))
    )


def _miss(name: str, value: float, truth: Ring) -> float:
    difference = value - getattr(truth, name)
    return float((difference + 180) % 360 - 180 if name == "pa_deg" else difference)


def renderer() -> None:
    """Against VIP after IRDIS's PSF, and the worst derivative against a central difference."""
    psf, rows = bench("suites").irdis().psf, []
    for number in range(1, 5):
        image, ring = _vip_ring(number)
        theirs = resize_centred(image.astype(float), 297).reshape(99, 3, 99, 3).sum(axis=(1, 3))
        ours, theirs = (fftconvolve(a / a.sum(), psf, "same") for a in (ring.image(99), theirs))
        ring, errors = replace(ring, g2=-0.2, weight2=0.2), []
        for name, exact in zip(NAMES, shape_derivatives(ring, 99)[1], strict=False):
            up, down = (render(replace(ring, **{name: getattr(ring, name) + d}), 99) for d in (1e-6, -1e-6))
            errors.append(np.linalg.norm((up - down) / 2e-6 - exact) / np.linalg.norm(exact))
        rows.append(
            [
                f"grater{number}",
                float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)),
                float(abs(ours - theirs).max() / theirs.max()),
                float(max(errors)),
            ]
        )
    print_table(["ring", "N-RMSE", "worst pixel over the peak", "worst derivative"], rows)


def _run(config: Path) -> tuple[float, float]:
    """Seconds on the clock and of CPU, on at most two cores."""
    started, cpu = time.perf_counter(), sum(os.times()[2:4])
    command = [sys.executable, "-m", "rexpaco", "run", str(config), "--cores", str(min(2, available_cores()))]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started, sum(os.times()[2:4]) - cpu


def suite_errors() -> None:
    """The `rings` suite through the workflow, with no hint: each miss, and the stated error."""
    rows = []
    for number, name in enumerate(suite("rings"), 1):
        _run(CASES / name / "config.yaml")
        table, truth = CASES / name / "results/case/rings.ecsv", _vip_ring(number)[1]
        (row,), flux = read_rows(table), fits.getdata(CASES / name / "truth.fits").sum()
        cells = [f"{_miss(key, row[key], truth):+.3f} ± {row[key + '_error']:.3f}" for key in _MAIN]
        cells.append(f"{row['contrast'] / flux - 1:+.0%} ± {row['contrast_error'] / flux:.0%}")
        rows.append([name, *cells, read_meta(table)["leftover_share"]])
    print_table(["case", *_MAIN, "contrast", "leftover"], rows)


def speed() -> None:
    """Asking for one ring on β Pic's frames once they are reduced: the whole command, with its report."""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(shutil.copytree(CASES / suite("rings")[1], Path(temporary) / "case"))
        _run(folder / "config.yaml")  # this also fills Numba's cache
        for path in [
            *folder.glob("results/case/rings.*"),
            *folder.glob("results/case/provenance/*rings.json"),
        ]:
            path.unlink()
        clock, cpu = _run(folder / "config.yaml")
        print(f"{clock:.0f} s on {min(2, available_cores())} core(s), {cpu:.0f} s of CPU")
        print("the fit's own job:", (folder / "results/case/logs/fit_rings.log").read_text().splitlines()[-1])


def _observed(star: Any, rings: list[Ring]) -> Observation:
    """Each frame's rings are drawn at its own angle, so they owe nothing to the forward model."""
    seen, frames = star.cube.shape[-1] + len(star.psf) - 1, star.cube.copy()
    for ring in rings:
        wide = 2 * _SKY + 1  # it holds the same flux at any angle
        ring = replace(ring, contrast=ring.contrast**2 / resize_centred(render(ring, wide), _SKY).sum())
        for frame, angle in zip(frames, star.angles, strict=True):
            sky = render(replace(ring, pa_deg=ring.pa_deg - angle), wide)
            frame += fftconvolve(resize_centred(sky, seen), star.psf, "valid")
    return Observation.from_arrays(frames, star.angles, star.psf)


def _with_peak(ring: Ring, peak: float) -> Ring:
    return replace(ring, contrast=peak * ring.contrast / render(ring, _SKY).max())


def injection(seed: int) -> tuple[Observation, Ring]:
    """A random ring on real speckles."""
    suites, rng = bench("suites"), np.random.default_rng([14, seed])
    naco = suites.naco()
    # Each with the peak contrast of a faint ring.
    star, level = [
        (naco, 5e-5),
        (suites.irdis(), 3e-6),
        (replace(naco, angles=-naco.angles)[seed // 4 % 2 :: 2], 6e-5),
        (suites.irdis(45), 2e-6),
    ][seed % 4]
    inner, outer = np.exp(rng.uniform(np.log([4, 3]), np.log([20, 14])))
    radius, tilt, angle, g = rng.uniform([18, 35, 0, 0.15], [38, 85, 360, 0.65])
    ring = Ring(radius, tilt, angle, g, inner, -outer, rng.uniform(0.02, 0.07))
    ring = _with_peak(ring, level * 4 ** rng.uniform())
    return _observed(star, [ring]), ring


def _reduced(observation: Observation) -> tuple[Problem, Scene]:
    """The pilot stands for the selected image, which only starts the fit."""
    problem, bright = learn_starlight(Problem.of(observation, Method()))
    pilot = find_pilot(problem, bright)
    disk = assess(problem, pilot, pilot.image, (1, 1), []).reconstruction
    points = points_beside(disk.features, [], problem.sky.fwhm)
    return problem, Scene(disk.image, disk.blurred, disk.secure, disk.sigma, disk.disk_detected, points)


def _trial(seed: int) -> tuple[Ring, RingMeasurement | None]:
    observation, truth = injection(seed)
    problem, scene = _reduced(observation)
    return truth, measure_rings(problem, scene, Fit(rings=1)) if scene.disk_detected else None


def _error_row(name: str, fitted: list[tuple[Ring, RingMeasurement]]) -> list[Any]:
    pairs = [(found.rings[0].estimates[name], truth) for truth, found in fitted]
    ratios = np.array([_miss(name, e.value, truth) / e.error for e, truth in pairs if e.status == "measured"])
    held = [
        (_miss(name, e.value, truth) > 0) == (e.status == "upper")
        for e, truth in pairs
        if e.status in ("lower", "upper")
    ]
    spread = [np.sqrt(np.mean(ratios**2)), ratios.mean(), abs(ratios).max()]
    return [name, len(ratios), *spread, f"{sum(held)} of {len(held)}"]


def _decorrelated(truth: Ring, found: RingMeasurement) -> Array:
    """The main parameters' misses in σ, along the axes of their stated error ellipsoid."""
    names = [name for _, name in found.parameters]
    kept = {names.index(name): found.rings[0].estimates[name] for name in _MAIN if name in names}
    ratios = [_miss(names[k], estimate.value, truth) / estimate.error for k, estimate in kept.items()]
    return np.linalg.solve(np.linalg.cholesky(found.correlation[np.ix_(list(kept), list(kept))]), ratios)


def print_error_bars(trials: list[tuple[Ring, RingMeasurement | None]]) -> None:
    fitted = [(truth, found) for truth, found in trials if found and found.rings]
    titles = ["parameter", "measured", "RMS of true over stated error", "mean", "worst", "limits that hold"]
    print_table(titles, [_error_row(name, fitted) for name in (*_MAIN, *_OTHERS)])
    together = np.concatenate([_decorrelated(*pair) for pair in fitted])
    print(f"The first four together, with their stated correlations: RMS {np.sqrt(np.mean(together**2)):.2f}")
    rings = [(truth, found.rings[0]) for truth, found in fitted]
    snr = [found.snr for _, found in rings]
    sides = [abs(_miss("pa_deg", found.ring.pa_deg, t)) < 90 for t, found in rings if found.near_side_known]
    print(f"{len(fitted)} of {len(trials)} are secure and fitted, at S/N {min(snr):.0f} to {max(snr):.0f}.")
    print(f"The near side is said to be known in {len(sides)}, and is right in {sum(sides)}.")


def error_bars() -> None:
    """True over stated errors, for random rings on NACO's and IRDIS's speckles."""
    print_error_bars(on_all_cores(_trial, range(_INJECTIONS)))


def _pictured(star: Any, shape: Any, peak: float) -> Observation:
    skies = (bench().draw(shape, star.cube.shape[-1], 50 - angle) for angle in star.angles)
    light = peak * np.array([fftconvolve(sky, star.psf, "same") for sky in skies])
    return Observation.from_arrays(star.cube + light, star.angles, star.psf)


def _verdict(name: str) -> list[Any]:
    suites = bench("suites")
    star, ring = suites.irdis(45), _with_peak(Ring(30, 60, 50, 0.35), 6e-6)
    inner, plain = _with_peak(Ring(17, 60, 50, 0.35), 6e-6), resize_centred(ring.image(_SKY), 99)
    shapes = {"spiral": suites.spiral, "fan": suites.fan, "HR 4796 A": suites.hr4796()}
    drawn = {
        "ring": [ring],
        "two rings as one": [ring, inner],
        "two rings": [ring, inner],
        "offset ring": [replace(ring, offset_major_px=2.5)],
        "offset ring, freed": [replace(ring, offset_major_px=2.5)],
    }
    if name == "ring with a clump":
        clump = np.exp(-0.5 * (radii(plain.shape, (29, 66)) / 2.5) ** 2)
        image = plain / plain.max() + 0.6 * clump
        observation = _pictured(
            star, lambda u, v: suites.map_coordinates(image, [49 + v, 49 + u], order=1), 6e-6
        )
    else:
        observation = _observed(star, drawn[name]) if name in drawn else _pictured(star, shapes[name], 6e-6)
    fit = Fit(rings=1 + (name == "two rings"), offset=name.endswith("freed"))
    found = fit_and_judge(*_reduced(observation), fit)
    return [name, found.status, found.leftover_share, ", ".join(f"{r.radius_px:.1f}" for r in found.best)]


def verdicts() -> None:
    """What the fit says of disks that its model suits, and of others, on IRDIS's speckles."""
    suited = ["ring", "two rings", "offset ring, freed"]
    others = ["ring with a clump", "offset ring", "HR 4796 A", "two rings as one", "fan", "spiral"]
    print_table(["disk", "status", "leftover", "radii"], on_all_cores(_verdict, suited + others))
