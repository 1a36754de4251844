"""Reruns through Snakemake's public options alone, for a version whose graph of jobs we do not know.

Without the graph, no single job can be judged by its record. So a target that is not done is made again
from its first job, and the records that those jobs leave say whether it is done then.
"""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rexpaco.formats.output.checksums import stamp
from rexpaco.survey.plan.planning import Unit
from rexpaco.survey.run import housekeeping, status
from rexpaco.survey.run.entry import plan_variable
from rexpaco.survey.run.provenance import RECORDS, Step
from rexpaco.survey.run.session import Session

_WARNING = (
    "rexpaco: warning: this version of Snakemake is not one that rexpaco knows, so a target that is not "
    "done is made again whole."
)


def _records(session: Session, unit: Unit) -> set[Path]:
    paths = set((session.plan.output / unit.folder).glob(f"**/{RECORDS}/*.json"))
    return paths - {status.seal(session.plan.output, unit).record}


def _steps(records: set[Path]) -> list[Step]:
    return [step for path in sorted(records) if (step := Step.recorded(path))]


def _protect(session: Session, unit: Unit, sources: set[str]) -> None:
    """Keep each file of a product's name that no job wrote so."""
    folder, steps = session.plan.output / unit.folder, _steps(_records(session, unit))
    products = {folder / name for name in session.products_of(unit)}
    housekeeping.check_spares_inputs(map(os.path.realpath, products), sources)
    products.update(path for step in steps for path in step.products(intact=False))
    for path in sorted(products.difference(*(step.products(intact=True) for step in steps))):
        if path.is_file():
            housekeeping.keep(path, folder)


@contextmanager
def remaking_whole_targets(session: Session, arguments: Namespace) -> Iterator[None]:
    """Change Snakemake's `arguments` for the run inside the block, and then give the session its steps."""
    print(_WARNING, file=sys.stderr)
    session.recall_checksums()
    seals = {folder: status.seal(session.plan.output, unit) for folder, unit in session.units.items()}
    stale = [unit for folder, unit in session.units.items() if seals[folder].objection()]
    first = (f"{unit.folder}/{night}observation.h5" for unit in stale for night in unit.night_folders)
    arguments.forcerun = {*(arguments.forcerun or ()), *first}
    arguments.envvars, arguments.no_hooks = {*(arguments.envvars or ()), plan_variable()}, False
    os.environ[plan_variable()] = ""  # Snakemake asks for it before the run starts
    outdated: dict[str, set[str]] = {}  # by folder, the stamps of the records that are not of this plan

    def start() -> None:
        session.begin()
        session.freeze(plan_variable())
        sources = {os.path.realpath(path) for unit in session.units.values() for path in unit.files}
        for unit in stale:
            _protect(session, unit, sources)
        for folder, unit in session.units.items():
            sealed = [] if unit in stale else seals[folder].products(intact=True)
            outdated[folder] = set(map(stamp, _records(session, unit).difference(sealed)))
        session.before_jobs(unit.folder for unit in stale)

    session.on_start = start
    try:
        yield
    finally:
        for folder, stamps in outdated.items():
            records = _records(session, session.units[folder])
            session.steps[folder] = _steps({path for path in records if stamp(path) not in stamps})
