"""Kills, full disks and locks."""

import errno
import fcntl
import json
import os
import resource
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
import yaml
from astropy.io import fits

from rexpaco import Grid, InputError, load_observation, open_product, reconstruct
from rexpaco.formats.output.atomic import atomic, write_text
from rexpaco.formats.output.hdf5_output import make_product, write_product
from rexpaco.survey.config.scaffold import record_target
from rexpaco.survey.run import session
from rexpaco.survey.run.housekeeping import clear_leftovers
from tests.helpers import QUICK, command, rexpaco, write_config


def test_a_killed_reduction_resumes_to_the_same_result(files, tmp_path):
    cube = fits.getdata(files["cube"])
    fits.writeto(tmp_path / "0042.fits.gz", np.stack([0 * cube, cube]))
    arguments = [
        "reduce",
        "0042.fits.gz",
        "--angles",
        "angles.fits",
        "--psf",
        "psf.fits",
        "--channel",
        1,
        "-o",
        "out",
        "--cores",
        2,
    ]
    folder = tmp_path / "out/0042-ch1"
    config = record_target(tmp_path / "out", {"name": "0042", "cube": "../0042.fits.gz"})
    config.write_text(config.read_text() + yaml.safe_dump(QUICK))
    with subprocess.Popen(
        command(*arguments), cwd=tmp_path, start_new_session=True, stderr=subprocess.DEVNULL
    ) as run:
        while not list(folder.glob("grid/*.h5")):
            assert run.poll() is None
            time.sleep(0.05)
        os.killpg(run.pid, signal.SIGKILL)
    assert not (folder / "best.h5").exists() and "unfinished" in (tmp_path / "out/survey.ecsv").read_text()
    before = (folder / "statistics.h5").stat().st_mtime_ns
    rexpaco(*arguments, cwd=tmp_path)
    assert (folder / "statistics.h5").stat().st_mtime_ns == before
    np.testing.assert_array_equal(
        open_product(folder / "best.h5").arrays["image"],
        reconstruct(load_observation(**files), grid=Grid(**QUICK["grid"])).image,
    )
    assert not list(folder.rglob("*.partial"))
    assert (tmp_path / "out/0042/best.fits").samefile(folder / "best.fits")
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["separation_unit"] == "pixel"
    assert summary["candidates"][0]["separation_mas"] is None
    assert summary["candidates"][0]["separation_px"] == pytest.approx(10, abs=0.2)


def test_a_full_disk_leaves_no_half_written_product(files, tmp_path, monkeypatch):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python 3.11 would keep a .pyc that was cut short
    printed = rexpaco(
        "run", write_config(tmp_path / "c.yaml", **files, **QUICK), status=1, preexec_fn=no_room
    )
    assert "observation.h5: cannot be written" in printed
    assert [path.name for path in (tmp_path / "results/cube").iterdir()] == ["logs"]


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_text(tmp_path / "summary.json", "whole")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*summary\.json"):
        write_text(tmp_path / "summary.json", "half")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("summary.json", "whole")]


def test_a_new_run_clears_only_the_partial_files_that_nothing_writes(tmp_path):
    with subprocess.Popen(["true"]) as ended:
        pass
    with atomic(tmp_path / "best.h5") as ours:
        ours.touch()
        host, process, rest = ours.name.split("-")
        dead, on_a_node = tmp_path / f"{host}-{ended.pid}-{rest}", tmp_path / f".a.node-{ended.pid}-{rest}"
        days_old = tmp_path / f".b.node-{process}-{rest}"
        for path in (dead, on_a_node, days_old):
            path.touch()
        os.utime(days_old, (1e9, 1e9))
        clear_leftovers(tmp_path)
        assert set(tmp_path.iterdir()) == {ours, on_a_node}


def test_a_run_without_a_writable_home_starts_and_ctrl_c_stops_it_quietly(files, tmp_path):
    config = write_config(tmp_path / "c.yaml", **files, **QUICK)
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "MPL"))}
    environment["HOME"] = f"{files['cube']}/home"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "env": environment}
    with subprocess.Popen(command("run", config, "-c1"), start_new_session=True, **options) as run:
        while "prepare done" not in run.stdout.readline():
            assert run.poll() is None
        time.sleep(0.3)  # the next job is then most likely in its imports
        os.killpg(run.pid, signal.SIGINT)
        printed = run.stdout.read()
    assert run.returncode == 130 and "Traceback" not in printed, printed
    assert "UNFINISHED cube" in printed and "0 of 1" in printed


def test_hdf5_needs_no_file_lock(tmp_path):
    path = tmp_path / "product.h5"
    write_product(path, make_product("test", {}, image=(np.eye(3), "1")), {}, [])
    with path.open("rb+") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path, "r", locking=True)
        assert open_product(path).arrays["image"].trace() == 3


def test_two_runs_cannot_share_a_folder(tmp_path):
    with session.lock(tmp_path), pytest.raises(InputError, match="another run"):
        session.lock(tmp_path)


def test_reduce_keeps_other_targets_and_the_users_own_configuration(tmp_path):
    (tmp_path / "config.yaml").write_text("mine: 1")
    for name, crop in (("a", 20), ("b", 30), ("a", 40)):
        path = record_target(tmp_path, {"name": name, "crop": crop})
    assert (tmp_path / "config.yaml").read_text() == "mine: 1"
    assert path.read_text().endswith("- name: a\n  crop: 40\n- name: b\n  crop: '30'\n")
