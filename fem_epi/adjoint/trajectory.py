"""A run's steps, and its states in reverse order from a bounded number of checkpoints."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from fem_epi.adjoint.scheme import Step
from fem_epi.arrays import Floats
from fem_epi.results.observer import Observer
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.events import Event

CHECKPOINTS = 48  # states in memory at once, whatever the number of steps


class Trajectory(Observer):
    """Records every step, and keeps evenly spaced states: every other one is dropped when room runs out.

    Attributes:
        steps: All that were taken.
        first_events: Those at time 0.
    """

    def __init__(self, control: StepControl, room: int = CHECKPOINTS) -> None:
        self.steps: list[Step] = []
        self.first_events: list[Event] = []
        self._control, self._room, self._spacing, self._time = control, room, 1, 0.0
        self._states: dict[int, Floats] = {}  # before the step of this number

    def on_output(self, time: float, state: Floats) -> None:
        if not self.steps:
            self._states[0] = state.copy()

    def on_step(self, time: float, state: Floats) -> None:
        self.steps.append(Step(self._time, self._control.step, self._control.problem.window, []))
        self._time = time

    def on_event(self, event: Event) -> None:
        (self.steps[-1].events if self.steps else self.first_events).append(event)

    def after_step(self, time: float) -> None:
        # A sixth of the room stays free, for the states between the last two checkpoints.
        if len(self.steps) % self._spacing == 0 and len(self._states) >= self._room * 5 // 6:
            self._spacing *= 2
            self._states = {at: state for at, state in self._states.items() if at % self._spacing == 0}
        if len(self.steps) % self._spacing == 0:
            self._states[len(self.steps)] = self._control.state.copy()

    def backwards(self, advance: Callable[[Step, Floats], Floats]) -> Iterator[tuple[Step, Floats]]:
        """Each step with the state before it, from the last to the first. It uses up the checkpoints."""
        states = self._states
        states.pop(len(self.steps), None)
        for wanted in reversed(range(len(self.steps))):
            while (latest := max(states)) < wanted:
                stop = latest + _next_checkpoint(wanted + 1 - latest, self._room - len(states))
                state = states[latest]
                for step in self.steps[latest:stop]:
                    state = advance(step, state)
                states[stop] = state
            yield self.steps[wanted], states.pop(wanted)


def _next_checkpoint(steps: int, free: int) -> int:
    """How far to go before keeping a state, so that fewest of these steps are repeated (Griewank 1992).

    With `free` further checkpoints and r repeats of a step, comb(free + r, r) steps can be reversed.
    """
    repeats = 1
    while math.comb(free + repeats, repeats) < steps:
        repeats += 1
    return max(steps - math.comb(free - 1 + repeats, repeats), 1)
