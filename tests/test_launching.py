"""The ways to start the workflow: the command, plain Snakemake, and as a module."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from contextvars import Context
from pathlib import Path

import numpy as np
import pytest
import snakemake
from astropy.io import fits
from astropy.table import Table

from rexpaco import __version__, open_product
from rexpaco._numerics.parallel import available_cores
from rexpaco.survey.config.config_file import read_yaml
from rexpaco.survey.run import entry, options
from rexpaco.survey.run.options import is_local, read_options
from tests.helpers import QUICK, ROOT, write_config, write_target


def statuses(output):
    return dict(Table.read(output / "survey.ecsv").iterrows("name", "status"))


def test_any_characters_in_paths_and_a_target_named_default(tmp_path, flow, monkeypatch):
    folder = tmp_path / "a {b} [c] $d 'e\" <f>; β%"
    targets = [{"name": "default"} | write_target(folder / "{night1}", size=17)]
    config = write_config(folder / "c.yaml", **QUICK, targets=targets)
    assert flow.run(config) == 0
    monkeypatch.chdir(folder / "results")
    assert (flow.run(config), flow.ran) == (0, [])
    assert read_options([])[1].keep_going  # from our profile


def test_a_cluster_is_recognised_however_it_is_named(monkeypatch):
    assert read_options([])[1].resources["mem_mb"] and read_options(["-j3"])[1].cores is None
    for words in (["--profile", "slurm"], ["--profile=slurm"], ["-eslurm"]):
        assert not is_local(read_options(words)[1])
    monkeypatch.setenv("SNAKEMAKE_PROFILE", str(ROOT / "workflow/profiles/slurm"))
    arguments = read_options([])[1]
    assert not is_local(arguments) and arguments.cores is None and "mem_mb" not in arguments.resources


@pytest.mark.parametrize("layout", ["{}/cube.fits", "{}/products/cube.fits"])
def test_reduce_keeps_two_stars_of_one_file_name(tmp_path, flow, monkeypatch, capsys, layout):
    write_target(tmp_path / "project", size=17)
    monkeypatch.chdir(tmp_path / "project")
    stars = [layout.format(star) for star in ("A", "B", "C")]
    for seed, cube in enumerate(stars):
        write_target(Path(cube).parent, size=17, seed=seed)
    Path("out").mkdir()
    Path("out/config.yaml").write_text(
        "# Written by `rexpaco reduce` or `rexpaco demo`.\ngrid: {smooth: 1, sparse: 1}"
    )

    def reduce(cube):
        assert (
            flow.rexpaco(
                "reduce", cube, "--angles", "angles.fits", "--psf", "psf.fits", "-o", "out", "--cores", 1
            )
            == 0
        )
        return {job.partition("/")[0] for job in flow.ran}

    names = [reduce(cube) for cube in stars]
    assert names[0] == {"cube"} and len(set.union(*names)) == 3
    assert "holds another cube's results" in capsys.readouterr().out
    monkeypatch.chdir((tmp_path / "project").rename(tmp_path / "moved"))
    assert reduce(stars[1]) == set()
    assert list(statuses(Path("out")).values()) == ["done"] * 3
    assert [target["cube"] for target in read_yaml(Path("out/config.yaml"))["targets"]] == [
        f"../{s}" for s in stars
    ]


@pytest.mark.parametrize(("prefix", "output"), [("", "disks"), ("prefix: 'sub'", "sub/disks")])
def test_as_a_module(tmp_path, flow, monkeypatch, prefix, output):
    write_target(tmp_path / "data", size=17)
    keys = {key: f"data/{key}.fits" for key in ("cube", "angles", "psf")}
    (tmp_path / "Snakefile").write_text(
        f"""
configfile: "host.yaml"
module rexpaco:
    snakefile: {str(ROOT / "workflow/Snakefile")!r}
    config: config["imaging"]
    {prefix}
use rule * from rexpaco as rexpaco_*
rule mine:
    default_target: True
    input: rules.rexpaco_all.input, image="{output}/0042/best.fits"
    output: "mine.txt"
    shell: "cp {{input.image}} {{output}}"
"""
    )
    monkeypatch.chdir(tmp_path)
    seen = set()
    for offset in (0, 90):
        settings = keys | QUICK | {"name": "0042", "output": "disks", "angle_offset": offset}
        write_config(tmp_path / "host.yaml", imaging=settings, other=1)
        assert flow.snakemake("--scheduler", "greedy") == 0
        assert statuses(tmp_path / output) == {"0042": "done"}
        seen.add((tmp_path / "mine.txt").read_text())
        shutil.rmtree(tmp_path / ".snakemake")
    assert len(seen) == 2
    assert (flow.snakemake(), flow.ran) == (0, [])


def test_directory_holds_the_products_the_lock_and_the_index(tmp_path, flow, files, monkeypatch):
    monkeypatch.chdir(ROOT)
    config = write_config(tmp_path / "c.yaml", **files, **QUICK)
    assert flow.snakemake("--directory", tmp_path / "elsewhere", "--configfile", config) == 0
    assert not (tmp_path / "results").exists()
    shutil.copytree(ROOT / ".test/config", tmp_path / "test/config")
    assert flow.snakemake("--directory", tmp_path / "test") == 0
    for output, name in ((tmp_path / "elsewhere", "cube"), (tmp_path / "test/results", "simulation")):
        assert statuses(output) == {name: "done"}
        assert (output / name / "best.fits").exists() and (output / ".rexpaco/lock").exists()


def test_plain_snakemake_shares_the_results_and_lists_a_refusal(tmp_path, flow, files, monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    config = write_config(
        tmp_path / "c.yaml", **files, **QUICK, targets=[{}, {"name": "lost", "cube": "no.fits"}]
    )
    assert flow.run(config) == 1
    capsys.readouterr()
    assert (flow.snakemake("--configfile", config), flow.ran) == (1, ["lost/refuse"])
    printed = capsys.readouterr().out
    assert "FAILED lost" in printed and "1 of 2" in printed


def test_a_clusters_job_reads_the_plan_of_its_own_run(tmp_path, flow, files, monkeypatch):
    monkeypatch.chdir(ROOT)
    config = write_config(tmp_path / "c.yaml", **files, **QUICK)
    job = [sys.executable, "-m", "snakemake", "--mode", "remote", "--list-rules", "--configfile", config]
    ends = []

    def start_job(step):
        config.write_text("no_such_key: 1")
        ends.append(subprocess.run(job, cwd=ROOT, capture_output=True, text=True))

    assert flow.snakemake("--configfile", config, "--until", "prepare", during=start_job) == 0
    start_job(None)
    assert ends[0].returncode == 0, ends[0].stderr
    assert ends[1].returncode and "the run that submitted this job has ended" in ends[1].stderr


def test_a_checkout_runs_with_only_the_dependencies(tmp_path, files):
    venv.create(tmp_path / "env", symlinks=True)
    (packages,) = (tmp_path / "env").glob("lib/python*/site-packages")
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if "rexpaco" not in path.name and path.suffix != ".pth":
            (packages / path.name).symlink_to(path)
    python, environment = tmp_path / "env/bin/python", os.environ | {"PYTHONPATH": ""}
    assert subprocess.run([python, "-c", "import rexpaco"], env=environment, capture_output=True).returncode
    config = write_config(tmp_path / "c.yaml", **files)
    done = subprocess.run(
        [python, "-m", "snakemake", "-c1", "--until", "prepare", "--configfile", config],
        cwd=ROOT,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "UNFINISHED cube" in done.stdout, done.stderr
    assert open_product(tmp_path / "results/cube/observation.h5").software["rexpaco"] == __version__


def test_a_channels_folder_survives_a_plain_cube_of_the_same_name(tmp_path, flow, files):
    fits.writeto(tmp_path / "bands.fits", np.stack([fits.getdata(files["cube"])] * 2))
    settings = files | QUICK | {"name": "star"}
    assert flow.run(write_config(tmp_path / "c.yaml", **settings | {"cube": "bands.fits", "channel": 1})) == 0
    channels_image = (tmp_path / "results/star/best.fits").read_bytes()
    assert flow.run(write_config(tmp_path / "c.yaml", **settings)) == 0
    assert (tmp_path / "results/star-ch1/best.fits").read_bytes() == channels_image
    assert (tmp_path / "results/star/best.fits").read_bytes() != channels_image


def test_a_clusters_job_needs_nothing_private_of_an_unknown_snakemake(tmp_path, flow, files, monkeypatch):
    monkeypatch.setattr(snakemake, "__version__", "10.0.0")
    seen, workflow = [], object()  # which has no attribute to read

    def start_job(step):
        seen.append(Context().run(lambda: (entry.open_session(workflow, {}), entry.is_module(workflow))))

    assert flow.run(write_config(tmp_path / "c.yaml", **files), "--until", "prepare", during=start_job) == 0
    ((session, is_module),) = seen
    assert (list(session.units), session.plan.output, is_module) == (["cube"], tmp_path / "results", False)


@pytest.mark.parametrize("change", ["nothing", "version", "values"])
def test_memory_and_cores_are_bounded_under_any_snakemake(monkeypatch, change):
    if change == "version":
        monkeypatch.setattr(snakemake, "__version__", "10.0.0")
    if change == "values":
        monkeypatch.delattr(type(read_options([])[1].resources), "__setitem__")
    monkeypatch.setattr(options, "machine_memory_mb", lambda: 1234)
    ours, theirs = (read_options(words)[1] for words in ([], ["--resources", "mem_mb=77", "gpu=1"]))
    assert (ours.resources["mem_mb"].value, ours.cores) == (1234, available_cores())
    assert (ours.max_jobs_per_timespan is None) == (change == "nothing")
    assert {name: resource.value for name, resource in theirs.resources.items()} == {"mem_mb": 77, "gpu": 1}


def test_a_snakemake_that_cannot_start_says_why(tmp_path, flow, files, monkeypatch, capsys):
    config = write_config(tmp_path / "c.yaml", **files)
    assert flow.run(config, "--report-after-run") == 1
    assert "--report-after-run requires the --report option" in capsys.readouterr().err
    monkeypatch.delattr("snakemake.cli.args_to_api")
    assert flow.run(config) == 1
    assert "install the one in envs/requirements.txt" in capsys.readouterr().err
