"""The time loop: steps from one event to the next, shown to the observers."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from fem_epi.errors import InputError, SolverError
from fem_epi.results.observer import Observer
from fem_epi.solvers.step_control import StepControl
from fem_epi.stopwatch import timed
from fem_epi.system.events import SAME_TIME


class TimeLoop:
    """Takes a system through the output `times`, of which the last is the end. All of it is collective.

    With `cumulative_only`, the compartments that move may be inaccurate at outputs, which saves solves.
    """

    def __init__(
        self,
        control: StepControl,
        times: Sequence[float],
        observers: Sequence[Observer],
        *,
        cumulative_only: bool = False,
    ) -> None:
        self.control, self.system, self.observers = control, control.system, list(observers)
        self.end, self._times, self._cumulative_only = times[-1], deque(times), cumulative_only
        self._events = deque(self.system.events(self.end))
        self.stopped: str | None = None  # an observer may set a reason, which ends the run early

    @property
    def done(self) -> bool:
        """Whether the end has been reached."""
        return self.control.time >= self.end

    def run(self, last_output: float | None = None) -> None:
        """Step to the end, or until stopped. A run that is resumed gives the time of its `last_output`."""
        try:
            with timed("output"):
                self._begin() if last_output is None else self._resume(last_output)
            while not (self.done or self.stopped):
                self._step()
        except (SolverError, InputError):  # these alone are raised on every rank
            self._finish()
            raise
        self._finish()

    def _finish(self) -> None:
        for observer in self.observers:
            observer.on_finish()

    def _reached(self, time: float) -> bool:
        return time <= self.control.time * (1 + SAME_TIME)

    def _begin(self) -> None:
        for observer in self.observers:
            observer.on_start(None)
        self._arrive()

    def _resume(self, last_output: float) -> None:
        for observer in self.observers:
            observer.on_start(self.control.time * (1 + SAME_TIME))
        self._pass_events(apply=False)
        self._times = deque(time for time in self._times if time > last_output and not self._reached(time))
        if self.done and last_output < self.end:
            self._output(self.end)

    def _step(self) -> None:
        control = self.control
        until = self._events[0].time if self._events else self.end
        with timed("stepping"):
            control.advance(until if until < self.end * (1 - SAME_TIME) else self.end, self._times[0])
        with timed("output"):
            state = self.system.settled(control.time, control.state)
            for observer in self.observers:
                observer.on_step(control.time, state)
            while self._times[0] < control.time * (1 - SAME_TIME):
                self._output(self._times.popleft())
            self._arrive()
        for observer in self.observers:
            observer.after_step(control.time)

    def _arrive(self) -> None:
        """An output at the time of an event shows it."""
        self._pass_events(apply=True)
        while self._times and self._reached(self._times[0]):
            self._output(self._times.popleft())

    def _pass_events(self, *, apply: bool) -> None:
        while self._events and self._reached(self._events[0].time):
            event = self._events.popleft()
            if apply:
                event.apply(self.system.layout.views(self.control.state))
            for observer in self.observers:
                observer.on_event(event)

    def _output(self, time: float) -> None:
        state = self.system.settled(time, self.control.at(time, filtered=not self._cumulative_only))
        for observer in self.observers:
            observer.on_output(time, state)
