"""What every rule's script does around its work: a log, threads, a record, and a cause when it fails."""

import gc
import os
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO

from rexpaco._numerics import progress
from rexpaco._numerics.parallel import threads
from rexpaco.errors import InputError
from rexpaco.formats.output.atomic import written
from rexpaco.survey.run.provenance import Step, checksum_of

FAILED = ".failed"
KILLED = "was killed before it finished (out of memory or time?)"
_QUIET_SECONDS = 20.0  # before a job first says that it is running
_SECONDS_BETWEEN = 30.0


def _cause(error: Exception, log: Path) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"ran out of memory; use crop or bin (see {log})"
    if isinstance(error, OSError):
        return f"{error.filename or log}: {error.strerror or error}"
    return f"unexpected {type(error).__name__}: {error} (see {log})"


def peak_memory_mb() -> float:
    """This process's, where Linux tells it."""
    with suppress(OSError):  # getrusage would count the scheduler that forked this job
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / 1e6
    return float("nan")


@contextmanager
def _recorded(step: Step) -> Iterator[None]:
    """Leave a record of what the block read and wrote, if it succeeds."""
    for path in step.products(intact=True):  # such as a PDF, of which Snakemake knows nothing
        path.unlink()
    step.record.unlink(missing_ok=True)
    read = {path: checksum_of(path) for path in [*step.sources, *map(Path, step.inputs)]}
    origin, files = step.origin(), dict[Path, str]()
    token = written.set(files)
    try:
        yield
    finally:
        written.reset(token)
    for path, before in read.items():
        if checksum_of(path) != before:
            raise InputError(f"{path}: changed while it was being read; run again")
    others = [(path, checksum_of(path)) for path in step.outputs if Path(path) not in files]
    step.write(origin, [*files.items(), *others])


@contextmanager
def _showing_progress(name: str, log: TextIO, terminal: TextIO) -> Iterator[None]:
    """Each stage goes to the log. A long job also says on the terminal, now and then, where it is."""
    started, ended, latest = time.perf_counter(), threading.Event(), ""

    def note(stage: str) -> None:
        nonlocal latest
        if stage != latest:
            latest = stage
            print(f"{time.perf_counter() - started:7.1f} s  {stage}", file=log, flush=True)

    def tell() -> None:
        wait = _QUIET_SECONDS
        while not ended.wait(wait):
            minutes, seconds = divmod(round(time.perf_counter() - started), 60)
            terminal.write(f"{name} running for {minutes}:{seconds:02}{latest and f' ({latest})'}\n")
            terminal.flush()
            wait = _SECONDS_BETWEEN

    token, teller = progress.listener.set(note), threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield
    finally:
        progress.listener.reset(token)
        ended.set()
        teller.join()


@contextmanager
def job(snakemake: Any) -> Iterator[Any]:
    """Run a script's body. A failure leaves its cause beside the log and exits without a traceback."""
    log = Path(snakemake.log[0]).absolute()
    marker, target = log.with_name(log.name + FAILED), snakemake.wildcards.target
    night = snakemake.wildcards.get("night", "").strip("/").replace("night", "night ")
    target, where = (f"{target}, {night}", f"{night}: ") if night else (target, "")
    count, terminal = snakemake.threads + snakemake.resources.get("spare_threads", 0), sys.stderr
    gc.freeze()
    started, start_up = time.perf_counter(), sum(os.times()[:2])
    try:
        # Written first, since a job that is killed can write nothing.
        marker.write_text(f"{where}{log.stem} {KILLED}", encoding="utf-8")
        with log.open("w", encoding="utf-8") as file, redirect_stdout(file), redirect_stderr(file):
            try:
                shown = _showing_progress(f"[{target}] {log.stem}", file, terminal)
                with shown, _recorded(Step.of(snakemake)), threads(count):
                    yield snakemake
            except Exception as error:
                print(error if isinstance(error, InputError) else traceback.format_exc())
                raise
            seconds = time.perf_counter() - started
            print(
                f"start_up_s={start_up:.2f} work_s={seconds:.2f} "
                f"threads={count} peak_mb={peak_memory_mb():.0f}"
            )
    except KeyboardInterrupt:
        marker.unlink(missing_ok=True)
        sys.exit(130)
    except Exception as error:
        with suppress(OSError):
            marker.write_text(where + _cause(error, log), encoding="utf-8")
        sys.exit(f"[{target}] {log.stem} failed: {_cause(error, log)}")
    marker.unlink(missing_ok=True)
    gc.freeze()  # or the interpreter would sweep every imported object before it exits
    print(f"[{target}] {log.stem} done in {seconds:.1f} s", file=sys.stderr)
