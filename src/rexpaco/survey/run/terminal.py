"""The command's manners while Snakemake runs: little chatter, and a quiet stop on Ctrl-C."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_ROUTINE = (
    "Assuming unrestricted",
    "Using shell",
    "Rules claiming more threads",
    "Provided resources",
    "Conda environments: ignored",
    "Select jobs to execute",
    "Execute ",
    "RuleException:\nCalledProcessError",
    "WorkflowError:\nAt least one job did not",
)


def _worth_saying(record: logging.LogRecord) -> bool:
    return not str(record.msg).startswith(_ROUTINE) and str(getattr(record, "event", "")) != "job_finished"


@contextmanager
def without_chatter() -> Iterator[None]:
    """Drop Snakemake's routine lines, and its second account of a failure that the job explains."""
    logger = logging.getLogger("snakemake.logging")
    logger.addFilter(_worth_saying)
    try:
        yield
    finally:
        logger.removeFilter(_worth_saying)


@contextmanager
def noting_interrupts(stop_jobs: bool, stop_others: Callable[[], None]) -> Iterator[threading.Event]:
    """An event that Ctrl-C sets, since Snakemake swallows the interrupt."""
    import psutil
    from snakemake.shell import shell

    interrupted, this = threading.Event(), psutil.Process()
    earlier = set(this.children(recursive=True))

    def interrupt(*_: Any) -> None:
        interrupted.set()
        stop_others()
        for child in set(this.children(recursive=True)) - earlier if stop_jobs else ():
            with suppress(psutil.Error):
                child.terminate()
        raise KeyboardInterrupt

    if stop_jobs:
        # Jobs are stopped from here. One that met Ctrl-C itself, in an import, would print a traceback.
        shell.prefix("set -euo pipefail; trap '' INT; ")
    before = signal.signal(signal.SIGINT, interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
