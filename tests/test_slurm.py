import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml

from rexpaco import Grid, load_observation, open_product, reconstruct
from rexpaco.survey.plan.resources import thread_count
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


def test_no_group_of_a_large_cube_has_two_wide_jobs_side_by_side():
    profile = yaml.safe_load((ROOT / "workflow/profiles/slurm/config.yaml").read_text())
    groups = dict(entry.split("=") for entry in profile["groups"])
    del groups["prepare"]  # every other job waits for it
    wide = [group for rule, group in groups.items() if thread_count(rule, [100, 1024, 1024]) > 1]
    assert len(wide) == len(set(wide)) > 0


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


KILL_ONCE = """
import os, pathlib, sys
mark = pathlib.Path(__file__).with_name("killed")
if sys.orig_argv[-1].endswith(".statistics.py") and not mark.exists():
    mark.write_text(os.environ["SLURM_JOB_ID"])
    os.kill(os.getpid(), 9)
"""


def test_slurm_retries_a_killed_job_and_gives_the_local_result(cluster, tmp_path):
    files, later = write_target(tmp_path / "data"), write_target(tmp_path / "later", seed=1)
    targets = [{"name": "HD 135344 B"}, {"name": "0042", "sequences": [{}, later]}]
    config = write_config(tmp_path / "c.yaml", **files, **QUICK, targets=targets)
    (tmp_path / "sitecustomize.py").write_text(KILL_ONCE)
    search_path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    printed = rexpaco(
        *("run", config, "--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account"),
        *("--slurm-init-seconds-before-status-checks", 2, "--seconds-between-status-checks", 2),
        *("--", "HD 135344 B/report.html", "0042/night2/observation.h5"),
        env=os.environ | {"PYTHONPATH": search_path},
    )
    submitted = re.findall(r"submitted with SLURM jobid (\d+)", printed)
    assert 3 <= len(submitted) < len(list((tmp_path / "results").glob("**/logs/*.log")))
    query = ["squeue", "-h", "-t", "all", "-j", ",".join(submitted), "-o", "%i %T %m %k"]
    jobs = sorted(
        map(str.split, subprocess.check_output(query, text=True).splitlines()), key=lambda j: int(j[0])
    )
    first, retry = (job for job in jobs if job[3].startswith("rule_statistics"))
    assert (first[:2], retry[1]) == ([(tmp_path / "killed").read_text(), "FAILED"], "COMPLETED")
    assert int(retry[2].removesuffix("M")) == 2 * int(first[2].removesuffix("M"))
    assert "1 of 2 target(s) done" in printed and (tmp_path / "results/0042/night2/observation.h5").exists()
    np.testing.assert_array_equal(
        open_product(tmp_path / "results/HD 135344 B/best.h5").arrays["image"],
        reconstruct(load_observation(**files), grid=Grid(**QUICK["grid"])).image,
    )
