"""The time and memory of choosing from a large library of reference frames."""

import multiprocessing
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from benchmarks.common import print_table
from rexpaco import load_observation
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.survey.run.job import peak_memory_mb

FRAMES, SIDE, STARS, SCIENCE = 5000, 200, 10, 20
ALIKE = np.arange(17, FRAMES, 50)  # where the frames with the science star's aberrations are


def _write(folder: Path) -> None:
    """The rest have the aberrations of other stars. Each has its own brightness and noise."""
    rng, own = np.random.default_rng(0), simulate_speckles(SCIENCE + len(ALIKE), SIDE, 30, 0)
    strangers = np.concatenate([simulate_speckles(5, SIDE, 30, seed + 1).cube for seed in range(STARS)])
    fits.writeto(folder / "cube.fits", own.cube[:SCIENCE])
    alike = dict(zip(ALIKE.tolist(), own.cube[SCIENCE:], strict=True))
    header = fits.PrimaryHDU(own.cube[:1]).header
    header["NAXIS3"] = FRAMES
    with fits.StreamingHDU(folder / "library.fits", header) as stream:
        for j in range(FRAMES):
            frame = alike.get(j, strangers[j % len(strangers)]) * rng.uniform(0.3, 3)
            frame = frame + rng.normal(0, 3, frame.shape)
            frame[tuple(rng.integers(SIDE, size=(2, 20)))] = np.nan
            stream.write(frame.astype(np.float32))


def _choose(folder: Path, keys: dict[str, Any]) -> list[Any]:
    started, cpu = time.perf_counter(), time.process_time()
    reference = {"cube": folder / "library.fits"} | keys
    library = load_observation(cube=folder / "cube.fits", psf_fwhm=3.7, reference=reference).reference
    assert library is not None and library.indices is not None
    right = f"{np.isin(library.indices, ALIKE).sum()} of {len(library.frames)}"
    return [time.perf_counter() - started, time.process_time() - cpu, round(peak_memory_mb()), right]


def choice() -> None:
    """100 of 5,000 frames of 200 × 200, each time in a process of its own. It needs 800 MB of disk."""
    cases = {"on the science star": {}, "shifted by a fraction": {"center": (100.3, 99.8)}}
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder))
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            rows = [[name, *pool.apply(_choose, (Path(folder), keys))] for name, keys in cases.items()]
    print_table(["library", "wall s", "CPU s", "peak MB", "kept frames that are the like ones"], rows)
