import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from rexpaco import Grid, load_observation, open_product, reconstruct
from tests.helpers import QUICK, ROOT, rexpaco, write_config, write_target


def test_the_script_leaves_another_installation_alone(tmp_path):
    theirs = tmp_path / "slurm.conf"
    theirs.write_text("ClusterName=production\n")
    environment = os.environ | {"REXPACO_SLURM_CONF": str(theirs)}
    start, stop = (
        subprocess.run([ROOT / ".ci/slurm", verb], env=environment, capture_output=True, text=True)
        for verb in ("start", "stop")
    )
    assert (start.returncode, stop.returncode) == (3, 0)
    assert "another Slurm installation" in start.stderr
    assert theirs.read_text() == "ClusterName=production\n"


@pytest.fixture
def cluster():
    conf = Path("/etc/slurm/slurm.conf")
    ours = (
        conf.is_file()
        and conf.read_text().startswith("# rexpaco test cluster")
        and "SLURM_CONF" not in os.environ
    )
    if not ours or subprocess.run(["scontrol", "ping"], capture_output=True).returncode:
        assert not os.environ.get("REXPACO_REQUIRE_SLURM"), "the test cluster is not running"
        pytest.skip("the test cluster is not running: start it with .ci/slurm start, as root")


def test_two_targets_on_slurm_give_the_local_result(cluster, tmp_path):
    targets = {
        name: write_target(tmp_path / f"data{seed}", seed=seed)
        for seed, name in enumerate(("HD 135344 B", "0042"))
    }
    config = write_config(
        tmp_path / "c.yaml", **QUICK, targets=[{"name": name} | files for name, files in targets.items()]
    )
    polling = ["--slurm-init-seconds-before-status-checks", 2, "--seconds-between-status-checks", 2]
    printed = rexpaco(
        "run",
        config,
        "--profile",
        "slurm",
        "--slurm-status-command",
        "squeue",
        "--slurm-no-account",
        *polling,
        "--retries",
        0,
    )
    submissions = printed.count("has been submitted with SLURM jobid")
    assert 2 <= submissions < len(list((tmp_path / "results").glob("*/logs/*.log")))
    for name, files in targets.items():
        local = reconstruct(load_observation(**files), grid=Grid(**QUICK["grid"]))
        np.testing.assert_array_equal(
            open_product(tmp_path / "results" / name / "best.h5").arrays["image"], local.image
        )
