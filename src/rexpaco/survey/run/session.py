"""One run on a results folder, from taking the lock to the closing account."""

import atexit
import fcntl
import json
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import IO
from urllib.parse import quote, unquote_to_bytes

from rexpaco.errors import InputError
from rexpaco.formats.output import checksums
from rexpaco.formats.output.atomic import update_text
from rexpaco.products.report.index import TargetRow
from rexpaco.survey.plan.planning import Plan, Unit, advice
from rexpaco.survey.run import housekeeping, status
from rexpaco.survey.run.provenance import Step, checksum_of

STATE = ".rexpaco"  # nothing in it decides a result, so it may be lost
_MOST_CHECKSUMS = 200_000


@cache  # a command may lock a folder several times
def _warn_unlocked(output: Path, cause: str) -> None:
    print(
        f"rexpaco: warning: {output}: cannot be locked ({cause}), so nothing stops a second run from writing "
        "there. Start one run at a time.",
        file=sys.stderr,
    )


def lock(output: Path) -> IO[str]:
    """Claim the results until the returned file closes. Unlike Snakemake's lock, it dies with us."""
    (output / STATE).mkdir(parents=True, exist_ok=True)
    file = (output / STATE / "lock").open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(f"{output}: another run is writing there") from None
    except OSError as error:  # some network file systems have no locks
        _warn_unlocked(output.resolve(), error.strerror or str(error))
    return file


@dataclass
class Session:
    """The plan, the part of it to run, and the jobs that Snakemake finds for that part."""

    plan: Plan
    units: dict[str, Unit]  # those to run
    prefix: str = ""  # what the rules put before a unit's folder
    listed: list[str] | None = None  # the folders to give an account of; all if None
    shared_cores: int = 0  # the machine's, if the run has them all: its jobs may then overlap on them
    steps: dict[str, list[Step]] = field(default_factory=dict)  # by folder, with absolute paths
    products_of: Callable[[Unit], Iterable[str]] = lambda unit: ()
    on_start: Callable[[], None] = lambda: None  # Snakemake calls it before its first job
    rows: list[TargetRow] | None = None  # how the listed targets ended
    _lock: IO[str] | None = None

    def recall_checksums(self) -> None:
        """Spare reading the files that were read before and are untouched."""
        with suppress(OSError, ValueError, TypeError):
            checksums.known.update(json.loads((self.plan.output / STATE / "checksums.json").read_bytes()))

    def remember_checksums(self) -> None:
        if (self.plan.output / STATE).is_dir():
            latest = sorted(list(checksums.known.items())[-_MOST_CHECKSUMS:])
            with suppress(OSError):
                update_text(self.plan.output / STATE / "checksums.json", json.dumps(dict(latest)))

    def begin(self) -> None:
        """Take the folder for a run that starts jobs."""
        housekeeping.check_index_is_ours(self.plan.output)
        self._lock = lock(self.plan.output)
        for folder, unit in self.units.items():
            if not unit.problem:  # or its products would replace that channel's
                status.unlink_alias(self.plan.output / folder)
        atexit.register(self.close)  # Snakemake calls no handler for a module, or when there is no work

    def before_jobs(self, busy: Iterable[str]) -> None:
        """Say that these folders are unfinished, since a run that is killed can say nothing."""
        for folder in busy:
            status.seal(self.plan.output, self.units[folder]).record.unlink(missing_ok=True)
            housekeeping.clear_leftovers(self.plan.output / folder)
        status.publish(self.plan)

    def freeze(self, variable: str) -> None:
        """Write the plan to a file, which the environment's `variable` then names.

        Cluster jobs read it, and not a configuration that may be edited meanwhile.
        """
        self._thaw()  # so the queued jobs of a killed run stop before they touch anything
        path = self.plan.output / STATE / f"plan-{os.urandom(6).hex()}.json"
        update_text(path, json.dumps([self.prefix, Plan(self.plan.output, self.units).to_json()]))
        os.environ[variable] = quote(os.fsencode(path))

    @classmethod
    def from_frozen(cls, variable: str) -> "Session":
        path = Path(os.fsdecode(unquote_to_bytes(os.environ[variable])))
        if not path.is_file():
            raise InputError(f"{path}: is gone, since the run that submitted this job has ended")
        prefix, text = json.loads(path.read_bytes())
        plan = Plan.from_json(text)
        return cls(plan, plan.units, prefix)

    def _thaw(self) -> None:
        for path in (self.plan.output / STATE).glob("plan-*.json"):
            path.unlink(missing_ok=True)

    def _seal(self, unit: Unit, steps: list[Step]) -> None:
        """Record the target as done, if it has every product and every job is current."""
        seal, folder = status.seal(self.plan.output, unit), self.plan.output / unit.folder
        made = {path for step in steps for path in step.outputs}
        complete = all(f"{folder}/{name}" in made for name in self.products_of(unit))
        if complete and seal.objection() and not any(step.objection() for step in steps):
            housekeeping.remove_outdated(folder, steps)
            products = [path for step in steps for path in step.products(intact=True)]
            products += [step.record for step in steps]
            seal.write(seal.origin(), [(path, checksum_of(path)) for path in sorted(products)])

    def close(self) -> None:
        """Write the index, print the account, and free the folder. Only the first call does so."""
        if self._lock is None:
            return
        held, self._lock = self._lock, None
        atexit.unregister(self.close)
        with held:
            self._thaw()
            for folder, steps in self.steps.items():
                if not self.units[folder].problem:
                    self._seal(self.units[folder], steps)
            rows = status.publish(self.plan)
            self.rows = [row for row in rows if self.listed is None or row.folder in self.listed]
            self.remember_checksums()
            status.announce(self.plan.output, self.rows, advice(self.units.values()))

    def is_done(self) -> bool:
        """Whether the seals say that no job has to run."""
        self.recall_checksums()
        return not any(status.seal(self.plan.output, unit).objection() for unit in self.units.values())

    def correct_index(self) -> None:
        """After a command that started no job: an earlier index must not call a changed target done."""
        if (self.plan.output / "survey.ecsv").is_file():
            with suppress(InputError, OSError), lock(self.plan.output):
                housekeeping.check_index_is_ours(self.plan.output)
                self.recall_checksums()
                status.publish(self.plan)
