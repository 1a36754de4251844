"""The benchmark cases, their score, and small helpers."""

import importlib
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rexpaco import Observation, Reconstruction, load_observation
from rexpaco._numerics.arrays import Array
from rexpaco._numerics.parallel import available_cores, threads

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("REXPACO_SHARED", ROOT.parent / "shared"))
CASES = ROOT / "results" / "benchmark-cases"
NINE = [
    f"nine/{shape}-{level}"
    for shape in ("ellipse", "spiral", "ring")
    for level in ("faint", "medium", "bright")
]
BETA_PIC: dict[str, Any] = {
    "cube": SHARED / "data/betapic/naco_betapic_cube.fits",
    "angles": SHARED / "data/betapic/naco_betapic_pa.fits",
    "psf": SHARED / "data/betapic/naco_betapic_psf.fits",
    "center": (51, 51),
    "angle_offset": -104.39,
    "psf_scale": 5.853e5,
    "pixel_scale": 27.19,
}


@cache
def bench(name: str = "injections") -> Any:
    """A module that draws and scores cases; it owes nothing to this package."""
    if not (SHARED / f"bench/{name}.py").is_file():
        sys.exit(
            f"{SHARED}/bench/{name}.py is missing: set REXPACO_SHARED to the folder with bench/ and data/"
        )
    sys.path.append(str(SHARED / "bench"))
    return importlib.import_module(name)


def real_star(instrument: str) -> Observation:
    """Real frames with no disk, of NACO or IRDIS. What turns with the sky in them is kept."""
    star = getattr(bench("suites"), instrument.lower())()
    return Observation.from_arrays(star.cube, star.angles, star.psf)


@cache
def suite(name: str) -> list[str]:
    """The names of a suite's cases, such as `wild/naco-fan`. They are made on first use."""
    folder = CASES / name
    if not (folder / "complete").is_file():
        if name == "nine":
            bench().make(folder)
        elif name == "large":
            bench().make_large(folder / "ellipse")
            bench().make_large(folder / "spiral", bench().spiral, 7)
        elif name in ("weather", "steady"):
            bench("weather").make(folder, steady=name == "steady")
        elif name in ("space", "two_stars"):
            bench(name).make(folder)
        else:
            bench("suites").SUITES[name](folder)
        (folder / "complete").touch()
    return sorted(f"{name}/{path.name}" for path in folder.iterdir() if path.is_dir())


def case_files(name: str) -> dict[str, Path]:
    """A case's inputs."""
    suite(name.split("/")[0])
    keys = ("cube", "angles", "psf", "transmission", "reference", "wavelengths")
    paths = {key: CASES / name / f"{key}.fits" for key in keys}
    return {key: path for key, path in paths.items() if path.is_file()}


def load_case(name: str) -> tuple[Observation, Array]:
    """The observation and its blurred truth."""
    return load_observation(**case_files(name)), fits.getdata(CASES / name / "truth.fits", "BLURRED")


def score(blurred: Array, truth: Array) -> float:
    """The benchmark's N-RMSE."""
    return float(bench().nrmse(np.nan_to_num(blurred), (len(blurred) // 2,) * 2, truth))


def secure_points(result: Reconstruction) -> int:
    """How many point sources of the image are secure."""
    return sum(row["secure"] and row["kind"] == "point" for row in result.features)


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def _on_one_core(job: tuple[Callable[[Any], Any], Any]) -> Any:
    with threads(1):
        return job[0](job[1])


def on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map over processes, one core each."""
    with multiprocessing.get_context("spawn").Pool(available_cores()) as pool:
        return pool.map(_on_one_core, [(work, item) for item in items], chunksize=1)


def print_table(titles: list[str], rows: Iterable[Iterable[Any]]) -> None:
    """As Markdown, with numbers to three figures."""
    for row in (titles, ["---"] * len(titles), *rows):
        print(
            "|",
            " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row),
            "|",
            flush=True,
        )
    print()
