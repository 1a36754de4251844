"""What a cluster brings: profiles, a job's share of the memory, and file systems without locks."""

import errno
import fcntl
import os
from pathlib import Path

import pytest

from rexpaco import InputError
from rexpaco._numerics import size_limits as limits
from rexpaco._numerics.parallel import available_cores
from rexpaco.survey.run.options import read_options
from tests.helpers import QUICK, write_config


@pytest.fixture
def homes(tmp_path, monkeypatch):
    """Where Snakemake seeks a profile, in its order."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "site"))
    return tmp_path, tmp_path / "user/snakemake", tmp_path / "site/snakemake"


def write_profile(folder, jobs, name="config.yaml"):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(f"executor: slurm\njobs: {jobs}\ndefault-resources: [slurm_account=mine]")


def jobs(*options):
    return int(read_options(list(options))[1].jobs)


def test_the_users_profile_comes_before_the_sites_and_that_before_ours(homes):
    assert jobs("--profile", "slurm") == 100
    for count, home, name in zip(
        (3, 2, 1), homes[::-1], ("config.yaml", "config.v8+.yaml", "config.yaml"), strict=True
    ):
        write_profile(home / "slurm", count, name)
        assert jobs("--profile", "slurm") == count


@pytest.mark.parametrize("make", [Path.mkdir, Path.touch])
def test_logs_of_a_profiles_name_hide_no_profile(homes, make):
    for name in ("slurm", "cluster"):
        make(Path(name))
    assert jobs("--profile", "slurm") == 100
    for name in ("slurm", "cluster"):
        write_profile(homes[1] / name, 7)
        assert jobs("--profile", name) == 7


def test_every_way_to_name_a_profile_finds_it(homes, monkeypatch):
    assert jobs("--profile=slurm") == jobs("--prof", "slurm") == 100
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "slurm")
    assert jobs() == 100
    write_profile(homes[0] / "my/own", 5)
    assert jobs("--profile", "my/own") == 5


def test_the_users_profile_overrides_our_defaults_but_not_what_reruns(homes, monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "mine")
    (homes[1] / "mine").mkdir(parents=True)
    (homes[1] / "mine/config.yaml").write_text("scheduler: ilp\nkeep-going: false\nrerun-triggers: [params]")
    theirs, ours = (read_options(options)[1] for options in ([], ["--profile", "none", "--", "a.fits"]))
    assert (theirs.scheduler, theirs.keep_going, theirs.rerun_incomplete) == ("ilp", False, True)
    assert (ours.scheduler, ours.keep_going, list(ours.targets)) == ("greedy", True, ["a.fits"])
    assert theirs.rerun_triggers == ours.rerun_triggers and len(ours.rerun_triggers) == 1
    with pytest.raises(InputError, match="expected one argument"):
        read_options(["--profile"])


STEP = "slurm/uid_1/job_7/step_0/task_0"
V2 = "1 0 0:1 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw"


def write_cgroups(root, groups, mounts, files):
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text if isinstance(text, str) else int(text)}\n")


@pytest.mark.parametrize(
    ("groups", "mounts", "files"),
    [
        (  # Slurm on version 2, beside another job
            f"0::/{STEP}",
            V2,
            {
                f"sys/fs/cgroup/{STEP}/memory.max": "max",
                "sys/fs/cgroup/slurm/uid_1/job_7/memory.max": 300e6,
                "sys/fs/cgroup/slurm/uid_1/job_8/memory.max": 100e6,
                "sys/fs/cgroup/slurm/memory.max": 900e6,
            },
        ),
        (  # Slurm on version 1, mounted in a place of the site's choice
            f"5:cpu:/small\n4:memory,hugetlb:/{STEP}\n0::/",
            "1 0 0:1 / /cgroup/memory rw shared:9 - cgroup cgroup rw,memory,hugetlb",
            {
                f"cgroup/memory/{STEP}/memory.limit_in_bytes": 2**63 - 4096,
                "cgroup/memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": 300e6,
                "cgroup/memory/small/memory.limit_in_bytes": 100e6,
            },
        ),
        ("0::/", V2, {"sys/fs/cgroup/memory.max": 300e6}),  # a container
        (  # a job in a container that sees the host's names
            "4:memory:/docker/abc/job",
            "1 0 0:1 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory",
            {"sys/fs/cgroup/memory/job/memory.limit_in_bytes": 300e6},
        ),
    ],
)
def test_memory_is_bounded_by_the_jobs_cgroup(tmp_path, monkeypatch, groups, mounts, files):
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    assert limits.machine_memory_mb() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 10**6
    write_cgroups(tmp_path, groups, mounts, files)
    assert limits.machine_memory_mb() == 300


V1_CPU = "1 0 0:1 / /cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "cores"),
    [
        ("0::/", V2, {"sys/fs/cgroup/cpu.max": "max 100000"}, 64),
        ("0::/", V2, {"sys/fs/cgroup/cpu.max": "50000 100000"}, 1),
        (
            "0::/pod/task",
            V2,
            {"sys/fs/cgroup/pod/cpu.max": "250000 100000", "sys/fs/cgroup/pod/task/cpu.max": "max 100000"},
            3,
        ),
        (
            "4:memory:/other\n3:cpu,cpuacct:/job",
            V1_CPU,
            {
                f"cgroup/cpu,cpuacct/{group}/cpu.cfs_{name}_us": value
                for group, quota in ((".", -1), ("job", 200_000), ("other", 50_000))
                for name, value in (("quota", quota), ("period", 50_000))
            },
            4,
        ),
    ],
)
def test_cores_are_bounded_by_the_cgroups_quota(tmp_path, monkeypatch, groups, mounts, files, cores):
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    write_cgroups(tmp_path, groups, mounts, files)
    assert available_cores() == cores


def test_a_folder_that_cannot_be_locked_is_warned_of_once(tmp_path, files, flow, monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    config = write_config(tmp_path / "c.yaml", **files, **QUICK)
    assert flow.run(config, "--until", "prepare") == flow.run(config, "--until", "diagnose") == 0
    warning = f"warning: {tmp_path / 'results'}: cannot be locked (No locks available)"
    assert capsys.readouterr().err.count(warning) == 1
