"""How jobs start, share the cores, show their progress and end."""

import io
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
import snakemake
from snakemake.script import PythonScript

from rexpaco._numerics import progress
from rexpaco.survey.run import code_hash, job, launcher, reruns, warm
from tests.helpers import QUICK, write_config

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="jobs are forked only on Linux")
WAITS = "import os, signal; open('told', 'w').write(str(os.getpid())); signal.pause()"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs code as a job of a process that has nothing to import."""
    monkeypatch.setattr(warm, "_warm_up", lambda: iter(()))
    with closing(warm.WarmProcess()) as process:
        process.start()
        monkeypatch.chdir(tmp_path)

        def run(code):
            (tmp_path / "script.py").write_text(code)
            return process.run("script.py")

        run.process = process
        yield run


@on_linux
def test_forked_jobs_share_no_state_and_outlive_a_failure(run, tmp_path):
    assert run("import sys; sys.left_behind = 1")
    for fault in ("raise SystemExit('no')", "1 / 0", "import os; os.kill(os.getpid(), 9)"):
        with pytest.raises(subprocess.CalledProcessError):
            run(fault)
    assert run("import sys; open('seen', 'w').write(str(hasattr(sys, 'left_behind')))")
    assert (tmp_path / "seen").read_text() == "False"


@on_linux
def test_without_the_warm_process_a_job_is_left_to_snakemake(run, tmp_path):
    os.kill(run.process._process, signal.SIGKILL)
    assert not run("open('ran', 'w')") and not (tmp_path / "ran").exists()


@on_linux
def test_stopping_ends_the_running_job_and_starts_no_other(run, tmp_path):
    os.mkfifo(tmp_path / "told")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, WAITS)
        process = int((tmp_path / "told").read_text())
        run.process.stop()
        assert isinstance(running.exception(), subprocess.CalledProcessError)
    with pytest.raises(subprocess.CalledProcessError):
        run("pass")
    run.process.close()
    assert not psutil.pid_exists(process)


@on_linux
def test_no_job_outlives_a_command_that_is_killed(tmp_path):
    os.mkfifo(tmp_path / "told")
    (tmp_path / "script.py").write_text(WAITS)
    code = "from rexpaco.survey.run import warm; warm._warm_up = lambda: iter(()); p = warm.WarmProcess()"
    with subprocess.Popen(
        [sys.executable, "-c", f"{code}; p.start(); p.run('script.py')"], cwd=tmp_path, stdout=subprocess.PIPE
    ) as command:
        process = int((tmp_path / "told").read_text())
        command.kill()
        command.communicate(timeout=60)  # until every process that holds its output has gone
    assert not psutil.pid_exists(process)


@pytest.mark.parametrize("change", ["nothing", "version", "arguments"])
def test_only_a_snakemake_that_we_know_hands_its_scripts_over(monkeypatch, change):
    if change == "version":
        monkeypatch.setattr(snakemake, "__version__", "10.0.0")
    if change == "arguments":
        monkeypatch.setattr(PythonScript, "execute_script", lambda self, fname, edit, more: None)
    usual = PythonScript.execute_script
    with warm.WarmProcess().taking_jobs():
        assert (PythonScript.execute_script is usual) == (change != "nothing")
    assert PythonScript.execute_script is usual


@pytest.mark.parametrize(
    "part",
    ["dag.DAG.update_needrun", "workflow.Workflow.is_main_process", "modules.WorkflowModifier.modify_path"],
)
def test_a_graph_that_lacks_a_part_is_not_reached_into(monkeypatch, part):
    assert reruns.knows_the_graph()
    monkeypatch.delattr(f"snakemake.{part}")
    assert not reruns.knows_the_graph()


def test_every_step_of_warming_up_works():
    assert list(warm._warm_up())  # the warm process itself would hide a fault, and only be slower


def test_stages_go_to_the_log_and_a_long_job_names_its_stage(files, tmp_path, flow, monkeypatch):
    told = threading.Event()

    class Terminal(io.StringIO):
        def write(self, text):
            if text.startswith("[cube] prepare running for 0:") and text.endswith("(second)\n"):
                told.set()
            return super().write(text)

    def work(step):
        for stage in ("first", "first", "second"):
            progress.report(stage)
        assert told.wait(60)

    monkeypatch.setattr(job, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(job, "_SECONDS_BETWEEN", 0.01)
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert flow.run(write_config(tmp_path / "c.yaml", **files), "--until", "prepare", during=work) == 0
    *stages, last = (tmp_path / "results/cube/logs/prepare.log").read_text().splitlines()
    assert [line.split()[-1] for line in stages] == ["first", "second"] and "peak_mb=" in last


@pytest.mark.parametrize(("machine", "claimed"), [(2, 1), (8, 2)])
def test_jobs_overlap_only_on_a_machine_that_the_run_has_whole(
    files, tmp_path, flow, monkeypatch, machine, claimed
):
    monkeypatch.setattr(launcher, "available_cores", lambda: machine)
    config, claims = write_config(tmp_path / "c.yaml", **files, **QUICK), {}
    note = lambda step: claims.update({step.rulename: step.threads})  # noqa: E731
    assert flow.rexpaco("run", config, "-c2", "--until", "statistics", during=note) == 0
    assert claims == {"prepare": 1, "weather": claimed, "statistics": claimed}
    assert "threads=2" in (tmp_path / "results/cube/logs/statistics.log").read_text()


def test_the_chain_to_the_image_goes_first(files, tmp_path, flow):
    assert flow.run(write_config(tmp_path / "c.yaml", **files, **QUICK)) == 0
    order = [name.removeprefix("cube/").partition("_smooth")[0] for name in flow.ran]
    assert order[:7] == ["prepare", "weather", "statistics", "reconstruct", "sure", "select", "paco"]


def test_remembered_syntax_is_that_of_the_text(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = code_hash._Memory()
    syntax = first.syntax("import rexpaco.api")
    first.save()
    again = code_hash._Memory()
    assert again.syntax("import rexpaco.api") == syntax and not again.grown
    assert again.syntax("import rexpaco.cli")[0] != syntax[0]
    first.path.write_text("[1")
    assert code_hash._Memory().syntax("import rexpaco.api") == syntax
