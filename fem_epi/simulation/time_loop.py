"""The time loop: steps between stops, with outbreaks, output and checkpoints on the way."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fem_epi.results.checkpoint import Nodal, read_nodal, write_checkpoint
from fem_epi.simulation.recorder import Recorder
from fem_epi.simulation.result import Snapshot
from fem_epi.solvers.step_control import SAME_TIME, StepControl
from fem_epi.stopwatch import timed


class TimeLoop:
    """Takes a stepper through the output `times`. Everything here is collective."""

    def __init__(
        self,
        stepper: StepControl,
        recorder: Recorder,
        times: Sequence[float],
        on_output: Callable[[Snapshot], None] | None,
        *,
        tallies_only: bool = False,
    ) -> None:
        self.stepper, self.recorder, self.system = stepper, recorder, stepper.system
        self._on_output, self.end = on_output, times[-1]
        self._times, self._tallies_only = deque(times), tallies_only
        jumps = self.system.switches(self.end)
        self._stops = deque([*sorted(time for time in jumps if time < self.end * (1 - SAME_TIME)), self.end])
        self._seeds, self._sown = deque(self.system.seeds), 0.0

    @property
    def done(self) -> bool:
        return self.stepper.time >= self.end

    def _reached(self, time: float) -> bool:
        return time <= self.stepper.time * (1 + SAME_TIME)

    def begin(self) -> None:
        self.recorder.open(None)
        self._arrive()

    def step(self) -> None:
        while self._reached(self._stops[0]) and len(self._stops) > 1:
            self._stops.popleft()
        with timed("stepping"):
            self.stepper.advance(self._stops[0], self._times[0])
        with timed("output"):
            self.recorder.step(self.stepper.time, self.stepper.state)
            while self._times[0] < self.stepper.time * (1 - SAME_TIME):
                self._record()
            self._arrive()

    def _arrive(self) -> None:
        """An output at the time of an outbreak shows it."""
        while self._seeds and self._reached(self._seeds[0].time):
            self.system.sow(self._seeds[0], self.stepper.state)
            self._count_seed()
        self.system.reaction.release(self.stepper.time, self.system.layout.views(self.stepper.state))
        while self._times and self._reached(self._times[0]):
            self._record()

    def _count_seed(self) -> None:
        self._sown += self.system.field.integrate(self._seeds.popleft().density)

    def _record(self) -> None:
        time = self._times.popleft()
        state = self.stepper.at(time, filtered=not self._tallies_only)
        self.recorder.record(time, state, self._sown)
        if self._on_output:
            self._on_output(self.recorder.snapshot(time, state))

    def _nodal(self) -> Nodal:
        layout = self.system.layout
        blocks = layout.views(self.stepper.state)
        state = {name: (block.nodes, blocks[name]) for name, block in layout.items() if block.nodes}
        return state | dict(self.recorder.nodal_memory())

    def save(self, folder: Path, facts: Mapping[str, Any]) -> None:
        """Write a checkpoint."""
        with timed("checkpoints"):
            self.recorder.flush()
            memory = {
                name: None if value == math.inf else value for name, value in self.stepper.memory.items()
            }
            write_checkpoint(
                folder, self.system.comm, {**facts, "stepper": memory}, self._nodal(), self.recorder.save
            )

    def resume(self, checkpoint: Mapping[str, Any]) -> None:
        """Take up a checkpoint, in place of `begin`."""
        read_nodal(checkpoint, self._nodal(), self.system.comm)
        self.stepper.recall({name: math.inf if v is None else v for name, v in checkpoint["stepper"].items()})
        self.recorder.load(checkpoint["path"])
        self.recorder.open(self.stepper.time * (1 + SAME_TIME))
        while self._seeds and self._reached(self._seeds[0].time):
            self._count_seed()
        last = self.recorder.tables.times[-1]
        self._times = deque(time for time in self._times if time > last and not self._reached(time))
        if self.done and last < self.end:
            self._times.append(self.end)
            self._record()
