"""The real planning, rules, scheduler and records in this process, with jobs that cost nothing."""

import hashlib
import json
import runpy
import shutil
import signal
import threading
from dataclasses import replace
from pathlib import Path

import snakemake.cli
from snakemake.script import PythonScript

from rexpaco.cli import main
from rexpaco.errors import InputError
from rexpaco.formats.output.atomic import write_text
from rexpaco.survey.run import status
from rexpaco.survey.run.job import job
from rexpaco.survey.run.session import Session
from tests.helpers import ROOT


def _content(path):
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


class StandIns:
    """Each product is a digest of all that its job was given, so a stale one differs from a fresh one."""

    def __init__(self, monkeypatch):
        self.ran, self.during, self.sessions = [], lambda step: None, []
        write_index, begin = status.write_index, Session.begin
        monkeypatch.setattr(PythonScript, "evaluate", lambda step, edit=False: self._run(step))
        monkeypatch.setattr(Session, "begin", lambda session: (self.sessions.append(session), begin(session)))
        monkeypatch.setattr(
            status,
            "write_index",
            lambda out, rows: write_index(out, [replace(r, summary=None) for r in rows]),
        )

    def _run(self, step):
        self.ran.append(str(step.log[0]).replace("logs/", "").removesuffix(".log"))
        try:
            with job(step):
                if "problem" in dict(step.params.items()):
                    raise InputError(step.params.problem)
                given = json.dumps([dict(step.params.items()), *map(Path, step.input)], default=_content)
                text = json.dumps({"headline": hashlib.sha256(given.encode()).hexdigest(), "warnings": []})
                for path in map(Path, step.output):
                    write_text(path, text)
                    if path.suffix == ".png" and step.params.plots["pdf"]:
                        write_text(path.with_suffix(".pdf"), text)
                self.during(step)
        except SystemExit as stop:
            raise snakemake.exceptions.WorkflowError(str(stop.code)) from None

    def rexpaco(self, *arguments, during=None):
        """The command's exit status. `ran` then lists its jobs, as `target/job`."""
        self.ran, self.during = [], during or (lambda step: None)
        return main(list(map(str, arguments)))

    def run(self, config, *options, during=None):
        return self.rexpaco("run", config, "--cores", 1, *options, during=during)

    def snakemake(self, *arguments, during=None):
        """The same for plain Snakemake, up to the end of its process."""
        self.ran, self.during = [], during or (lambda step: None)
        parser, parsed = snakemake.cli.parse_args(["--cores", "1", *map(str, arguments)])
        success = snakemake.cli.args_to_api(parsed, parser)
        for session in self.sessions:
            session.close()
        return int(not success)

    def interrupt_at(self, count):
        """Ctrl-C during the `count`th job."""

        def during(step):
            if len(self.ran) == count:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                raise KeyboardInterrupt

        return during

    def snapshot_at(self, count, folder, copy):
        """What a SIGKILL during the `count`th job would leave of `folder`, as `copy`."""
        return lambda step: len(self.ran) == count and shutil.copytree(folder, copy, symlinks=True)


def run_scripts_here(patch, *plots):
    """Run the real scripts in this process, which spares their imports. Only these plots are drawn."""

    def run(step, edit=False):
        if (script := step.path.get_filename()) in plots or not script.startswith("plot_"):
            runpy.run_path(str(ROOT / "scripts" / script), {"snakemake": step})
            return
        with job(step):
            for path in step.output:
                write_text(path, "")

    patch.setattr(PythonScript, "evaluate", run)
