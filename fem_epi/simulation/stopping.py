"""Reasons to stop a run early: a signal, or the wall clock."""

import signal
import threading
import time
from types import FrameType
from typing import Any, Self

from fem_epi.errors import positive
from fem_epi.parallel import Comm

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Stopping:
    """Watches for a signal and for the end of the wall time.

    Within its block, and with `signals`, a signal is only noted; ask for `reason` between steps."""

    def __init__(self, max_walltime: float | None, *, signals: bool) -> None:
        self._asked = time.monotonic()
        self._deadline = (
            None if max_walltime is None else self._asked + positive("max_walltime", max_walltime)
        )
        self._listens = signals and threading.current_thread() is threading.main_thread()
        self._heard: str | None = None
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if self._listens:
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        self._heard = signal.Signals(number).name

    def reason(self, comm: Comm) -> str | None:
        """Collective. Why to stop now. Time is up when another step like the last would not fit."""
        if not self._listens and self._deadline is None:
            return None
        now = time.monotonic()
        late = self._deadline is not None and 2 * now - self._asked > self._deadline
        self._asked = now
        return comm.allreduce(self._heard or ("max_walltime" if late else ""), op=max) or None
