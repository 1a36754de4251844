"""One process that has imported the libraries, and forks each job of a local run.

Most jobs would otherwise take longer to start than to work. A job is still a process of its own that runs
the script which Snakemake wrote. Where this process is missing, it starts in Snakemake's usual way.
"""

import ast
import gc
import inspect
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from rexpaco._numerics.versions import is_known
from rexpaco.survey.installation import workflow_root

_STARTED, _SUCCEEDED = b"s", b"0"
_LONGEST_REQUEST = 2**16
_ENVIRONMENTS = ("conda_env", "container_img", "env_modules")
_USUAL_COLLECTION = 700  # Python's threshold; under the command's, dead arrays would linger


def _run_imports(script: Path) -> None:
    for node in ast.parse(script.read_bytes()).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            exec(ast.unparse(node), {})


def _import_for(*rules: str) -> None:
    for rule in rules:
        _run_imports(workflow_root() / f"scripts/{rule}.py")


def _load_kernels() -> None:
    """The machine code that is on disk for the kernels imported so far. Nothing is compiled."""
    from rexpaco._numerics.compiled import load_cached

    modules = [module for name, module in sys.modules.items() if name.startswith("rexpaco.")]
    load_cached([item for module in modules for item in vars(module).values()])


def _warm_up() -> Iterator[None]:
    """In the order in which a run needs them. Between two steps, a job that waits is started."""
    for name in ("snakemake.logging", "scipy.linalg"):
        import_module(name)
    _import_for("prepare")
    import_module("rexpaco.formats.output.hdf5_output").software_versions()
    yield
    _import_for("weather", "statistics", "reconstruct", "paco", "diagnose")
    yield
    _load_kernels()
    yield
    _import_for("peers", "sure", "select", "summary", "target_report")
    import_module("rexpaco.formats.output.tables").format_table({}, [])
    yield
    _import_for("plot_calibration", "plot_planets", "plot_speckles", "plot_grid", "plot_disk")
    yield
    import_module("rexpaco.products.plots.drawing").rehearse()
    yield


def _run_job(folder: str, script: str, reply: int) -> NoReturn:
    try:
        os.write(reply, _STARTED)
        os.chdir(folder)
        gc.set_threshold(_USUAL_COLLECTION)
        runpy.run_path(script, run_name="__main__")
        os.write(reply, _SUCCEEDED)
    except SystemExit as stop:
        print(stop.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(0)


def _serve(line: socket.socket) -> None:
    """Fork a job for each request, until the command closes the `line` or dies."""
    steps, warm, jobs = _warm_up(), False, set[int]()
    try:
        while True:
            if not warm and not select.select([line], [], [], 0)[0]:
                warm = True
                with suppress(Exception):  # the end, or a fault that its job will meet and report
                    next(steps)
                    warm = False
                continue
            request, replies, *_ = socket.recv_fds(line, _LONGEST_REQUEST, 1)
            if not request:
                return
            jobs = {job for job in jobs if not os.waitpid(job, os.WNOHANG)[0]}
            folder, script = json.loads(request)
            with suppress(Exception):  # here, so that no later job imports the same again
                _run_imports(Path(folder, script))
            gc.freeze()  # or each job's collector would copy every page that it shares
            with suppress(OSError):  # no room for a process
                if not (job := os.fork()):
                    line.close()
                    _run_job(folder, script, replies[0])
                jobs.add(job)
            os.close(replies[0])
    finally:
        for job in jobs:
            os.kill(job, signal.SIGTERM)
        for job in jobs:
            os.waitpid(job, 0)


def _script_runner() -> Any:
    """Snakemake's class that starts a Python script, if it is as we know it; else None."""
    with suppress(ImportError, AttributeError):
        runner = import_module("snakemake.script").PythonScript
        arguments = list(inspect.signature(runner.execute_script).parameters)
        if is_known("snakemake") and arguments == ["self", "fname", "edit"]:
            return runner
    return None


class WarmProcess:
    """The command's side of it."""

    def __init__(self) -> None:
        self._line: socket.socket | None = None
        self._process, self._stopped = 0, False

    def start(self) -> None:
        """Call it before there are threads, and before the results are locked. Only the first call acts."""
        if self._line or sys.platform != "linux":  # elsewhere, system libraries do not survive a fork
            return
        sys.stdout.flush()
        sys.stderr.flush()
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
            if not (process := os.fork()):
                try:
                    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command stops the jobs
                    signal.signal(signal.SIGTERM, signal.SIG_DFL)
                    ours.close()
                    _serve(theirs)
                finally:
                    os._exit(0)
            theirs.close()
            self._line, self._process = ours, process
        except OSError:
            pass
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def run(self, script: str) -> bool:
        """Run a script to its end, and raise if it fails. False if it could not be started."""
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as reply:
            with suppress(OSError):
                if self._line:
                    socket.send_fds(self._line, [json.dumps([str(Path.cwd()), script]).encode()], [writing])
            os.close(writing)
            said = reply.read()  # until the job has gone, and its memory with it
        if said == _STARTED or (not said and self._stopped):
            raise subprocess.CalledProcessError(1, script)
        return bool(said)

    def stop(self) -> None:
        """End the running jobs, and start no more."""
        self._stopped = True
        if self._line:
            with suppress(OSError):
                self._line.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Stop, and wait until no job is left."""
        self.stop()
        if self._line:
            self._line.close()
            self._line = None
            with suppress(ChildProcessError):
                os.waitpid(self._process, 0)

    @contextmanager
    def taking_jobs(self) -> Iterator[None]:
        """Inside the block, Snakemake's scripts run here, unless they have an environment of their own."""
        if not (runner := _script_runner()):
            yield
            return
        usual = runner.execute_script

        def execute(job: Any, script: str, edit: bool = False) -> None:
            elsewhere = any(getattr(job, name, True) for name in _ENVIRONMENTS)
            if elsewhere or not self.run(script):
                usual(job, script, edit)

        runner.execute_script = execute
        try:
            yield
        finally:
            runner.execute_script = usual
