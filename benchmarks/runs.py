"""Whole runs of the command."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import yaml
from astropy.io import fits

from benchmarks.common import BETA_PIC, ROOT, case_files, print_table
from benchmarks.development import belt
from rexpaco._numerics.arrays import resize_centred
from rexpaco.analysis.injections.scenes import inject
from rexpaco.analysis.injections.simulate import simulate_speckles
from rexpaco.optics.operators.forward import blur

RELEASE = "a52868b"
_WARM_UP = {"simulate": {"size": 48, "frames": 16}, "grid": {"smooth": [1], "sparse": [1]}}


def _start(settings: dict[str, Any], folder: Path, options: tuple[str, ...], code: Path) -> psutil.Popen:
    text = {key: str(value) if isinstance(value, Path) else value for key, value in settings.items()}
    (folder / "config.yaml").write_text(yaml.safe_dump(text))
    command = [sys.executable, "-m", "rexpaco", "run", folder / "config.yaml", "--cores", "2", *options]
    with (folder / "output.txt").open("w") as output:
        environment = os.environ | {"PYTHONPATH": str(code / "src")}
        return psutil.Popen(command, stdout=output, stderr=output, env=environment)


def _finish(run: psutil.Popen, folder: Path) -> None:
    if run.wait():
        sys.exit((folder / "output.txt").read_text())


def timed_run(settings: dict[str, Any], folder: Path, *options: str, code: Path = ROOT) -> float:
    """Seconds that the command takes on two cores, with the checkout at `code`."""
    started = time.perf_counter()
    _finish(_start(settings, folder, options, code), folder)
    return time.perf_counter() - started


def print_jobs(logs: Path) -> None:
    """Each rule's time and memory, from its logs. Jobs overlap, so the times add to more than the run's."""
    rules: dict[str, list[dict[str, str]]] = defaultdict(list)
    for log in sorted(logs.glob("*.log")):
        last = log.read_text().splitlines()[-1]
        rules[log.stem.split("_smooth")[0]].append(dict(re.findall(r"(\w+)=(\S+)", last)))
    rows = [
        [rule, len(jobs), sum(float(job["work_s"]) for job in jobs), max(int(job["peak_mb"]) for job in jobs)]
        for rule, jobs in rules.items()
    ]
    print_table(["rule", "jobs", "seconds", "peak (MB)"], rows)


def _release() -> Path:
    folder = ROOT / "results" / f"release-{RELEASE}"
    if not (folder / "Snakefile").is_file():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder


def reductions() -> None:
    """The default workflow beside the first release's, once the kernels are compiled."""
    release, rows = _release(), []
    for code in (release, ROOT):
        with tempfile.TemporaryDirectory() as folder:
            timed_run(_WARM_UP, Path(folder), code=code)
    for name, settings in {"betapic": BETA_PIC, "large": case_files("large/ellipse")}.items():
        named = settings | {"name": name}
        with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
            theirs = timed_run(named, Path(old), code=release)
            ours, again = (timed_run(named, Path(new)) for _ in range(2))
            print_jobs(Path(new, "results", name, "logs"))
        rows.append([name, theirs, ours, ours / theirs, again])
    print_table(["case", "release (s)", "ours (s)", "ratio", "again, with nothing to do (s)"], rows)


def _memory_mb(run: psutil.Popen) -> float:
    """Of the command and its jobs together, with shared pages counted once."""
    total = 0
    with suppress(psutil.Error):
        for process in (run, *run.children(recursive=True)):
            total += process.memory_full_info().pss
    return total / 1e6


def huge() -> None:
    """100 × 1024 × 1024: a belt in 400 × 400 pixels of speckles, and white noise beyond them."""
    star, sky = inject(simulate_speckles(100, 400, 60, seed=0), belt(80, 65, 0.12, 0.3), 2e-6, 30)
    inner, truth = np.s_[..., 312:712, 312:712], blur(sky, star.psf)
    cube = np.random.default_rng(0).standard_normal((100, 1024, 1024), np.float32)
    cube *= star.cube[:, :8, :8].std(axis=0).mean()
    transmission = np.ones((1024, 1024))
    cube[inner], transmission[inner] = star.cube, star.transmission
    arrays = {"cube": cube, "angles": star.angles, "psf": star.psf, "transmission": transmission}
    with tempfile.TemporaryDirectory() as name:
        for key, array in arrays.items():
            fits.writeto(Path(name, f"{key}.fits"), array)
        started, peak = time.perf_counter(), 0.0
        run = _start({key: f"{key}.fits" for key in arrays} | {"name": "huge"}, Path(name), (), ROOT)
        while run.poll() is None:
            peak = max(peak, _memory_mb(run))
            time.sleep(1)
        _finish(run, Path(name))
        elapsed, results = time.perf_counter() - started, Path(name, "results/huge")
        image = resize_centred(fits.getdata(results / "best.fits", "BLURRED"), len(truth))
        error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
        print(f"{elapsed / 60:.1f} minutes, {peak:.0f} MB in all, N-RMSE {error:.2f}\n")
        print_jobs(results / "logs")


def dry_run() -> None:
    """Planning 500 targets, each of whose files are opened and checked."""
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "targets.csv").write_text(
            "name,angle_offset\n" + "".join(f"HD {i},{i}\n" for i in range(500))
        )
        elapsed = timed_run(
            case_files("nine/ring-faint") | {"targets": "targets.csv"}, Path(folder), "--dry-run"
        )
        print(f"500 targets: {elapsed:.0f} s")
