"""Progress reports from long computations. They are dropped unless a job of the workflow listens."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def report(stage: str) -> None:
    """Name the stage that begins."""
    if (listen := listener.get()) is not None:
        listen(stage)
