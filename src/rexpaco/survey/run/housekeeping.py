"""What a run may remove from a results folder, and what it must keep."""

import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from rexpaco.errors import InputError
from rexpaco.formats.output.atomic import PARTIAL, abandoned
from rexpaco.formats.output.checksums import sha256
from rexpaco.survey.run.job import FAILED, KILLED
from rexpaco.survey.run.provenance import RECORDS, Step

KEPT = "kept"
# The job that made these jobs' files in release 0.1.0.
_FORMER_JOB = dict.fromkeys(("plot_errors", "plot_grid", "plot_speckles"), "plot_disk")
_FORMER_JOB["catalogue"] = "select"


def check_index_is_ours(output: Path) -> None:
    """The output folder may be one in which the user has a page or a table of the same name."""
    for name, sign in (("index.html", b"REXPACO"), ("survey.ecsv", b"name: folder")):
        path = output / name
        if path.is_file() and (content := path.read_bytes()) and sign not in content:
            raise InputError(f"{path}: was not written by rexpaco; move it, or choose another output folder")


def check_spares_inputs(products: Iterable[str], sources: set[str]) -> None:
    """Refuse a product that would take the place of one of the user's `sources`. Both are absolute."""
    if clash := sources.intersection(products):
        raise InputError(f"{clash.pop()}: is an input, and a product would replace it; rename the target")


def clear_leftovers(folder: Path) -> None:
    """Remove the failure notes and the temporary files of earlier runs."""
    for path in folder.rglob(".*" + PARTIAL):
        if abandoned(path):
            path.unlink(missing_ok=True)
    for path in folder.glob(f"**/logs/*{FAILED}"):
        path.unlink(missing_ok=True)


def forget_kills(folder: Path) -> None:
    """A job that the user stopped has not failed."""
    for path in folder.glob(f"**/logs/*{FAILED}"):
        if KILLED.encode() in path.read_bytes():
            path.unlink()


def keep(path: Path, folder: Path) -> None:
    """Copy a file of the user's that is about to be replaced to `kept/` in `folder`."""
    copy = folder / KEPT / f"{path.stem}.{sha256(path)[:8]}{path.suffix}"
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        shutil.copy2(path, copy)
        print(f"{path} is not as rexpaco wrote it, and is kept as {copy}", file=sys.stderr)


def keep_edits(step: Step, log: Path) -> None:
    """Copy what the job is about to replace, unless a job wrote it so."""
    present = [path for path in map(Path, step.outputs) if path.is_file()]
    if step.read():  # a job may have more products than when it last ran
        paths = {*step.products(intact=False), *present} - set(step.products(intact=True))
    else:
        ran = log.exists() or log.with_stem(_FORMER_JOB.get(log.stem, log.stem)).exists()
        paths = set() if ran else set(present)
    for path in sorted(paths):
        keep(path, step.record.parent.parent)


def remove_outdated(folder: Path, planned: Iterable[Step]) -> None:
    """Remove the products of dropped settings, once what they were made from has changed."""
    planned = list(planned)
    records, wanted = {step.record for step in planned}, {Path(p) for step in planned for p in step.outputs}
    dropped = [Step(path, {}, [], []) for path in folder.glob(f"**/{RECORDS}/*.json") if path not in records]
    while outdated := [step for step in dropped if step.inputs_changed()]:
        for step in outdated:
            for path in set(step.products(intact=True)) - wanted:
                path.unlink()
            step.record.unlink()
            dropped.remove(step)
