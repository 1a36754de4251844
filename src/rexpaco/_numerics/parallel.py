"""Threads over fixed pieces of work, so that results do not depend on the core count."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import TypeVar

from threadpoolctl import threadpool_limits

from rexpaco._numerics.size_limits import cpu_quota

Piece = TypeVar("Piece")
Result = TypeVar("Result")


class _Team:
    """The threads, and how many of their cores are idle."""

    def __init__(self, cores: int) -> None:
        self.idle, self.stopped = threading.Semaphore(cores - 1), False
        self.workers, self.spare = list[ThreadPoolExecutor](), list[ThreadPoolExecutor]()

    def worker(self) -> ThreadPoolExecutor:
        """Reuse the thread that finished last. A shared pool would start many, each with its own memory."""
        with suppress(IndexError):
            return self.spare.pop()
        self.workers.append(worker := ThreadPoolExecutor(1))
        return worker


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def available_cores() -> int:
    """Cores that this process may use."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(count, cpu_quota()))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run the numerics inside the block on `count` threads."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    # Our matrices are small: BLAS's own threads would only fight ours.
    with threadpool_limits(1):
        team = _Team(count) if count > 1 else None
        token = _team.set(team)
        try:
            yield
        finally:
            _team.reset(token)
            if team:
                team.stopped = True  # after an error or Ctrl-C, so that no long piece holds up the exit
                for worker in team.workers:
                    worker.shutdown()


def parallel_map(
    work: Callable[[Piece], Result], pieces: Iterable[Piece], at_once: float = math.inf
) -> list[Result]:
    """Apply `work` to each piece, at most so many `at_once`, and return the results in order.

    The caller works too, with whichever cores are idle. So `work` may itself call this.
    """
    team, waiting, results = _team.get(), deque(enumerate(pieces)), dict[int, Result]()
    if team is None:
        return [work(piece) for _, piece in waiting]
    if team.stopped:
        raise CancelledError
    lock, working, helpers = threading.Lock(), 1, dict[Future[None], ThreadPoolExecutor]()

    def leave(worker: ThreadPoolExecutor | None) -> None:
        nonlocal working
        with lock:
            team.spare.extend([worker] if worker else [])
            waiting.clear()
            working -= 1
            if working:  # the last to finish leaves its core to the caller
                team.idle.release()

    # `drain` takes itself as an argument: a closure would be a cycle, and keep the work's cubes in memory.
    def drain(itself: Callable[..., None], worker: ThreadPoolExecutor | None) -> None:
        nonlocal working
        try:
            while True:
                with lock:
                    if not waiting:
                        return
                    number, piece = waiting.popleft()
                    if waiting and working < at_once and team.idle.acquire(blocking=False):
                        working, another = working + 1, team.worker()
                        helpers[another.submit(copy_context().run, itself, itself, another)] = another
                results[number] = work(piece)
        finally:
            leave(worker)

    drain(drain, None)
    for helper, worker in helpers.items():
        if helper.cancel():  # on a busy machine it may not have woken yet
            leave(worker)
        else:
            helper.result()
    return [results[number] for number in range(len(results))]


def split(count: int, pieces: int) -> list[range]:
    """At most `pieces` consecutive, nearly equal ranges that cover range(count)."""
    pieces = max(1, min(pieces, count))
    return [range(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
