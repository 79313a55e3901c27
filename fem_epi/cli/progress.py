"""Progress on a terminal as a bar, and anywhere else as a plain line now and then."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

LOG_SECONDS = 10.0  # before the first line; the gaps then grow, so that a long job's log stays short
LONGEST_GAP = 600.0


@contextmanager
def progress(end: float, *, shown: bool, timed: bool = True) -> Iterator[Callable[[float], None]]:
    """A function to call with each simulated time on the way to `end`; unless `timed`, with the work done."""
    if not shown:
        yield lambda now: None
    elif sys.stderr.isatty():
        with _bar(end, timed) as advance:
            yield advance
    else:
        yield LogLines(end, timed=timed)


class LogLines:
    """Prints the time reached and an estimate of the time left."""

    def __init__(
        self, end: float, clock: Callable[[], float] = time.monotonic, *, timed: bool = True
    ) -> None:
        self._end, self._clock, self._timed = end, clock, timed
        self._first: tuple[float, float] | None = None  # a resumed run does not start at 0
        self._due = math.inf

    def __call__(self, now: float) -> None:
        clock = self._clock()
        if self._first is None:
            self._first, self._due = (clock, now), clock + LOG_SECONDS
        spent, covered = clock - self._first[0], now - self._first[1]
        if clock >= self._due and covered > 0:
            self._due = clock + min(max(LOG_SECONDS, spent / 4), LONGEST_GAP)
            left = timedelta(seconds=round(min(spent * max(self._end - now, 0) / covered, 1e9)))
            share = f"{min(now / self._end, 1):.0%}"
            reached = f"time {now:.4g} of {self._end:g} ({share})" if self._timed else f"{share} done"
            print(f"{reached}, about {left} left", file=sys.stderr, flush=True)


@contextmanager
def _bar(end: float, timed: bool) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    columns = ("time {task.completed:.4g} of {task.total:g}" * timed, BarColumn(), TaskProgressColumn())
    console = Console(stderr=True)
    with Progress(*columns, TimeRemainingColumn(), "left", console=console, transient=True) as bar:
        task = bar.add_task("", total=end)
        yield lambda now: bar.update(task, completed=min(now, end))
