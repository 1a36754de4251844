"""How the Snakefile gets its plan: from the command, a file, a host workflow, or a cluster job's run.

Snakemake does not document its `workflow` object. So that is read only if `knows_the_graph`; otherwise the
plan comes from the command alone.
"""

import hashlib
import os
import sys
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from rexpaco.errors import InputError
from rexpaco.survey.installation import share_checkout, workflow_root
from rexpaco.survey.plan.planning import Plan, make_plan
from rexpaco.survey.run.reruns import allow_any_dates, judge_by_records, knows_the_graph
from rexpaco.survey.run.session import Session

launched: ContextVar[Session | None] = ContextVar("launched", default=None)


def is_module(workflow: Any) -> bool:
    return not launched.get() and knows_the_graph() and not workflow.modifier.is_main_snakefile()


def _plan(workflow: Any, config: dict[str, Any]) -> Plan:
    if is_module(workflow) and config:
        return make_plan(config)
    # The file is read again, since Snakemake's parser would make a target 0042 the number 34.
    usual = [path for root in (Path(), workflow_root()) if (path := root / "config/config.yaml").is_file()]
    files = workflow.configfiles or usual[:1]
    if len(set(map(os.path.abspath, files))) > 1:
        raise InputError("give one --configfile")
    return make_plan(Path(files[0]), dict(workflow.config_settings.config))


def _session(workflow: Any, config: dict[str, Any]) -> Session:
    plan, here = _plan(workflow, config), Path.cwd()
    if not is_module(workflow) and workflow.overwrite_workdir is None:
        return Session(plan, plan.units)  # the Snakefile moves into the output folder
    if plan.output.is_relative_to(here):
        folder = plan.output.relative_to(here)
    else:
        folder = plan.output if is_module(workflow) else Path()
    prefix = f"{folder}/" if folder.parts else ""
    moved = workflow.modifier.modify_path(f"{prefix}index.html", "output")  # by a module's `prefix`
    return Session(Plan(Path(os.path.normpath(here / moved)).parent, plan.units), plan.units, prefix)


def plan_variable(module: str = "") -> str:
    """The environment's variable through which cluster jobs find the plan. A host may use two modules."""
    return "REXPACO_PLAN_" + hashlib.sha256(module.encode()).hexdigest()[:8]


def _session_of_the_command() -> Session:
    """With a Snakemake that we do not know. The command has told it what to make again."""
    if session := launched.get():
        return session
    if os.environ.get(plan_variable()):  # a job that the command submitted
        return Session.from_frozen(plan_variable())
    raise InputError(
        "this version of Snakemake cannot be told which results are out of date; use `rexpaco run`, "
        "or install the version in envs/requirements.txt"
    )


def _judged_session(workflow: Any, config: dict[str, Any]) -> Session:
    variable = plan_variable(str(workflow.modifier.namespace) if is_module(workflow) else "")
    # A host may import the module's rules in several statements.
    sessions: dict[str, Session] = vars(workflow).setdefault("rexpaco_sessions", {})
    if not sessions:
        allow_any_dates(workflow)
    if not workflow.is_main_process and variable in os.environ:
        return Session.from_frozen(variable)
    if variable not in sessions:
        sessions[variable] = launched.get() or _session(workflow, config)
        if workflow.is_main_process:
            judge_by_records(workflow, sessions[variable], variable)
    return sessions[variable]


def open_session(workflow: Any, config: dict[str, Any]) -> Session:
    """Plan the run, and let the products' records decide what it does."""
    share_checkout()
    try:
        return _judged_session(workflow, config) if knows_the_graph() else _session_of_the_command()
    except InputError as error:
        sys.exit(f"rexpaco: error: {error}")
