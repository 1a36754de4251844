"""Runs a plan through Snakemake, in this process, so that killing the command stops the scheduler."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import chdir, closing, nullcontext
from dataclasses import replace

from rexpaco._numerics.parallel import available_cores
from rexpaco._numerics.size_limits import machine_memory_mb
from rexpaco.errors import InputError
from rexpaco.survey.installation import provide_caches
from rexpaco.survey.plan.planning import Plan, Unit
from rexpaco.survey.plan.resources import memory_mb
from rexpaco.survey.run import entry, status
from rexpaco.survey.run.housekeeping import forget_kills
from rexpaco.survey.run.options import are_plain, asks_for_everything, is_local, read_options
from rexpaco.survey.run.reruns import knows_the_graph
from rexpaco.survey.run.session import STATE, Session
from rexpaco.survey.run.terminal import noting_interrupts, without_chatter
from rexpaco.survey.run.warm import WarmProcess
from rexpaco.survey.run.whole_reruns import remaking_whole_targets


def _within_memory(unit: Unit) -> Unit:
    """Refuse now what the machine would kill after hours."""
    needed, present = memory_mb("statistics", unit.shape), machine_memory_mb()
    if unit.problem or needed <= present:
        return unit
    cube = next(iter(unit.files), unit.name)
    return replace(
        unit,
        problem=f"{cube}: a job needs {needed} MB, but there are {present}; use crop, bin or a cluster",
    )


def _require_done(session: Session) -> None:
    """Snakemake's report would show old figures as today's."""
    session.recall_checksums()
    for unit in session.units.values():
        if status.seal(session.plan.output, unit).objection():
            raise InputError(f"{unit.name}: is not done for the present plan; run it before making a report")


def _snakemake(session: Session, parser: ArgumentParser, arguments: Namespace, warm: WarmProcess) -> bool:
    """Whether Snakemake succeeded."""
    from snakemake.cli import args_to_api

    session.plan.output.mkdir(parents=True, exist_ok=True)
    token = entry.launched.set(session)
    chatter = nullcontext() if arguments.verbose or arguments.dryrun else without_chatter()
    interrupts = noting_interrupts(is_local(arguments), warm.stop)
    reruns = nullcontext() if knows_the_graph() else remaking_whole_targets(session, arguments)
    with chdir(session.plan.output), reruns, chatter, warm.taking_jobs(), interrupts as interrupted:
        try:
            success = bool(args_to_api(arguments, parser))
        except SystemExit as stop:
            print(stop.code, file=sys.stderr)
            success = False
        except Exception as error:  # from before the workflow starts; Snakemake prints the later ones
            print(f"rexpaco: error: Snakemake's {type(error).__name__}: {error}", file=sys.stderr)
            success = False
        finally:
            entry.launched.reset(token)
    if interrupted.is_set():
        raise KeyboardInterrupt
    return success


def _session(plan: Plan, only: list[str] | None, local: bool) -> tuple[Session, list[Unit]]:
    """For the units that can run; and the others."""
    if local:
        plan = Plan(plan.output, {folder: _within_memory(unit) for folder, unit in plan.units.items()})
    chosen = [unit for folder, unit in plan.units.items() if only is None or folder in only]
    session = Session(plan, {unit.folder: unit for unit in chosen if not unit.problem}, listed=only)
    return session, [unit for unit in chosen if unit.problem]


def _nothing_to_do(plan: Plan, only: list[str] | None) -> bool:
    """If every target is done, give the account without Snakemake."""
    session, refused = _session(plan, only, local=True)
    if refused or not session.is_done():
        return False
    session.begin()
    print("Nothing to be done (every product is current).")
    session.close()
    return all(row.status == "done" for row in session.rows or ())


def launch(plan: Plan, options: list[str], only: list[str] | None = None, may_fork: bool = False) -> int:
    """Run the plan, or `only` some of its folders, and return the exit status."""
    provide_caches(plan.output / STATE / "cache")
    if are_plain(options) and _nothing_to_do(plan, only):
        return 0
    with closing(WarmProcess()) as warm:
        if may_fork and are_plain(options):
            warm.start()  # now, so that it gets ready while Snakemake does
        try:
            parser, arguments = read_options(options)
        except InputError:
            Session(plan, {}).correct_index()
            raise
        session, refused = _session(plan, only, is_local(arguments))
        if is_local(arguments) and not (arguments.dryrun or arguments.report):
            if may_fork:
                warm.start()
            if (arguments.cores or 0) >= available_cores():
                session.shared_cores = arguments.cores
        return _run(session, refused, parser, arguments, warm)


def _run(
    session: Session, refused: list[Unit], parser: ArgumentParser, arguments: Namespace, warm: WarmProcess
) -> int:
    try:
        if arguments.report and not arguments.report_after_run:
            _require_done(session)
        success = _snakemake(session, parser, arguments, warm)
    except KeyboardInterrupt:
        for folder in session.steps:
            forget_kills(session.plan.output / folder)
        raise
    finally:
        session.close()
        if session.rows is None and not arguments.dryrun:
            session.correct_index()
    if session.rows is None:
        for unit in refused:
            print(f"FAILED {unit.name}: {unit.problem}")
    elif asks_for_everything(arguments):
        success = success and all(row.status == "done" for row in session.rows)
    return int(not success or bool(refused))
