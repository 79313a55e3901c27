"""Where a run's time goes. Each second counts once, for the innermost phase."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Stopwatch:
    """Seconds by phase, on this rank."""

    def __init__(self) -> None:
        self._seconds: dict[str, float] = {}
        self._phase, self._since = "setting up", time.perf_counter()

    def switch(self, phase: str) -> str:
        """Start a phase, and return the one that it ends."""
        ended, now = self._phase, time.perf_counter()
        self._seconds[ended] = self._seconds.get(ended, 0.0) + now - self._since
        self._phase, self._since = phase, now
        return ended

    def seconds(self) -> dict[str, float]:
        self.switch(self._phase)
        return {phase: round(spent, 3) for phase, spent in self._seconds.items()}


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    """Record the phases of a block."""
    token = _running.set(watch := Stopwatch())
    try:
        yield watch
    finally:
        _running.reset(token)


@contextmanager
def timed(phase: str) -> Iterator[None]:
    """Count a block under this phase, if a stopwatch is running."""
    watch = _running.get() or Stopwatch()
    outer = watch.switch(phase)
    try:
        yield
    finally:
        watch.switch(outer)
