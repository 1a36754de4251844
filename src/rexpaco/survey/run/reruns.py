"""Makes Snakemake rerun a job if, and only if, its record says so.

Snakemake judges by dates and by its hidden folder, and has no public way to judge otherwise. This is
the one module that reaches into its graph of jobs. With a graph that it does not know, `whole_reruns`
takes its place.
"""

import gc
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from rexpaco._numerics.versions import is_known
from rexpaco.errors import InputError
from rexpaco.survey.run import housekeeping
from rexpaco.survey.run.provenance import Step
from rexpaco.survey.run.session import Session

# What is used of each class, here and in `entry`.
_USED = {
    "snakemake.workflow.Workflow": {
        *("_build_dag", "dag", "dryrun", "touch", "execution_settings", "register_envvars"),
        *("modifier", "is_main_process", "configfiles", "config_settings", "overwrite_workdir"),
    },
    "snakemake.modules.WorkflowModifier": {"is_main_snakefile", "modify_path", "namespace"},
    "snakemake.dag.DAG": {"update_needrun", "toposorted", "dependencies", "forcerules", "forcefiles"},
}


def _members(path: str) -> set[str]:
    """A class's own, and those that it gives each instance."""
    module, _, name = path.rpartition(".")
    kind = getattr(import_module(module), name)
    makers = (kind.__init__, getattr(kind, "__post_init__", kind.__init__))
    return set(dir(kind)).union(*(maker.__code__.co_names for maker in makers))


def knows_the_graph() -> bool:
    """Whether this Snakemake has the private parts that are used here and in `entry`."""
    try:
        import_module("snakemake.api")  # first, since the others import each other in a circle
        return is_known("snakemake") and all(names <= _members(path) for path, names in _USED.items())
    except (ImportError, AttributeError):
        return False


def _is_ours(job: Any) -> bool:
    return hasattr(job.rule.params, "code")  # a host's rules may have a `target` too


class _RerunJudge:
    def __init__(self, workflow: Any, session: Session, variable: str) -> None:
        self.workflow, self.session, self.variable = workflow, session, variable
        self.folders = {session.prefix + folder: folder for folder in session.units}
        self.running: dict[Any, bool] = {}  # of each job seen; a host's checkpoint shows them again

    @property
    def writes(self) -> bool:
        """Whether jobs will run, and not only be listed or drawn."""
        workflow = self.workflow
        return workflow.execution_settings is not None and not workflow.dryrun and not workflow.touch

    def before_graph(self) -> None:
        self.session.recall_checksums()
        if self.writes:
            self.session.begin()
            self.session.freeze(self.variable)
            self.workflow.register_envvars(self.variable)

    def before_deciding(self, dag: Any) -> None:
        """Force the jobs that are stale, and hide the dates from those that are not."""
        busy: set[str] = set()
        started = {folder for folder in self.session.units if (self.session.plan.output / folder).exists()}
        sources = {os.path.realpath(path) for folder in started for path in self.session.units[folder].files}
        for job in (job for level in dag.toposorted() for job in level if job not in self.running):
            forced = job.rule in dag.forcerules or not dag.forcefiles.isdisjoint(job.output)
            follows = forced or any(self.running[earlier] for earlier in dag.dependencies[job])
            folder = self.folders.get(job.wildcards.get("target")) if _is_ours(job) else None
            if folder is None:
                self.running[job] = follows
                continue
            self.running[job] = folder not in started or self._is_stale(dag, job, follows)
            if self.writes:
                self._enrol(job, folder, sources)
                if self.running[job]:
                    busy.add(folder)
        if busy:
            self.session.before_jobs(busy)
        self.session.remember_checksums()

    def _is_stale(self, dag: Any, job: Any, follows: bool) -> bool:
        objection = None if follows else Step.of(job).objection()
        if not follows and not objection:
            for path in job.input:
                path.flags["ancient"] = True  # a copy leaves the dates in any order
            return False
        if any(map(os.path.exists, job.output)):
            dag.forcefiles.update(job.output)
            if objection and self.workflow.dryrun:
                print(f"{job.output[0]} is out of date ({objection})", file=sys.stderr)
        return True

    def _enrol(self, job: Any, folder: str, sources: set[str]) -> None:
        step, here = Step.of(job), Path.cwd()
        inputs, outputs = (
            [os.path.normpath(here / p) for p in paths] for paths in (step.inputs, step.outputs)
        )
        step = replace(
            step, record=Path(os.path.normpath(here / step.record)), inputs=inputs, outputs=outputs
        )
        self.session.steps.setdefault(folder, []).append(step)
        if self.running[job]:
            housekeeping.check_spares_inputs(outputs, sources)
            housekeeping.keep_edits(step, Path(str(job.log[0])))


def _around_graph(workflow: Any, wrapper: Callable[[Callable[[], None]], None]) -> None:
    """Snakemake then calls `wrapper` with the function that builds its graph."""
    build = workflow._build_dag
    workflow._build_dag = lambda: wrapper(build)


def allow_any_dates(workflow: Any) -> None:
    """Snakemake fails a job whose input is dated after its output, on the cluster's node and here too."""

    def build_dag(build: Callable[[], None]) -> None:
        if check := getattr(workflow.dag, "check_output_mtime", None):

            async def check_the_hosts(job: Any, *arguments: Any, **options: Any) -> None:
                if not _is_ours(job):
                    await check(job, *arguments, **options)

            workflow.dag.check_output_mtime = check_the_hosts
        build()

    _around_graph(workflow, build_dag)


def judge_by_records(workflow: Any, session: Session, variable: str) -> None:
    """From now on the records decide. Cluster jobs find the plan through the environment's `variable`."""
    judge = _RerunJudge(workflow, session, variable)

    def build_dag(build: Callable[[], None]) -> None:
        decide = workflow.dag.update_needrun

        async def update_needrun(*arguments: Any, **options: Any) -> None:
            judge.before_deciding(workflow.dag)
            await decide(*arguments, **options)

        workflow.dag.update_needrun = update_needrun
        gc.disable()  # a survey's graph is millions of objects, none of them garbage
        try:
            judge.before_graph()
            build()
        except (InputError, OSError) as error:
            sys.exit(f"rexpaco: error: {error}")
        finally:
            gc.enable()

    _around_graph(workflow, build_dag)
