"""Threads over fixed pieces of work, so that results do not depend on the core count."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def available_cores() -> int:
    """Cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run the numerics inside the block on `count` threads."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded before it can be limited)

    # Our matrices are small: BLAS's own threads would only fight ours.
    with threadpool_limits(1), ThreadPoolExecutor(max(count, 1)) as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def parallel_map(work: Callable[[Piece], Result], pieces: Iterable[Piece]) -> list[Result]:
    """Apply `work` to each piece and return the results in order."""
    pool = _pool.get()
    return list(map(work, pieces) if pool is None else pool.map(work, pieces))


def split(count: int, pieces: int) -> list[range]:
    """At most `pieces` consecutive, nearly equal ranges that cover range(count)."""
    pieces = max(1, min(pieces, count))
    return [range(count * i // pieces, count * (i + 1) // pieces) for i in range(pieces)]
