"""One simulation: a system, the observers that record it, and the result that they leave."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_epi.arrays import Floats
from fem_epi.results.audit import Audit
from fem_epi.results.milestones import Milestones
from fem_epi.results.observer import Observer
from fem_epi.results.settings import Output
from fem_epi.results.tables import Tables
from fem_epi.simulation.floor import check_floor
from fem_epi.simulation.frames import Frames
from fem_epi.simulation.resolution import ResolutionCheck
from fem_epi.simulation.result import Result, Snapshot
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.system import System


class Run:
    """A time loop with the usual observers. More may be added to `loop.observers`. It is collective."""

    def __init__(self, system: System, output: Output, times: Sequence[float], folder: Path | None) -> None:
        self.system, self.control = system, StepControl(system, system.start)
        self.tables, self.audit = Tables(system, output, folder), Audit(system)
        check_floor(system, output)
        self.milestones = Milestones(system, output.arrival_threshold)
        self.frames = Frames(system, output, folder, len(times), self.snapshot) if folder else None
        observers = [ResolutionCheck(self.control), self.milestones, self.audit, self.tables, self.frames]
        self.loop = TimeLoop(self.control, times, [observer for observer in observers if observer])

    def snapshot(self, time: float, state: Floats) -> Snapshot:
        """The epidemic at a time within the last step."""
        milestones = self.milestones.fields(time, self.system.layout.densities(state))
        return Snapshot(time=time, system=self.system, state=state.copy(), milestones=milestones)

    def summary(self) -> dict[str, Any]:
        """The run's size and health. It warns of what is amiss."""
        system, control = self.system, self.control
        return {
            "unknowns": system.node_count,
            "steps": control.steps,
            "factorisations": sum(group.factorisations for group in control.problem.groups),
            "ranks": system.comm.size,
            "time": control.time,
            "stopped": self.loop.stopped,
            "reference_density": system.population.reference,
            **self.audit.verdict(),
        }

    def result(self, summary: dict[str, Any]) -> Result:
        """All that the run has recorded."""
        tables, problem, time = self.tables, self.system.problem, self.control.time
        return Result(
            **vars(self.snapshot(time, self.system.settled(time, self.control.state))),
            times=tables.times,
            totals=tables.totals,
            probes=tables.probes,
            regions=tables.regions,
            region_names=tables.region_names,
            summary=summary,
            start=problem.calendar.start,
            interventions=problem.interventions,
            stopped=self.loop.stopped,
            step_control=self.control,
            film=self.frames.film if self.frames else None,
        )

    def release(self) -> None:
        """Let go of the observers, which refer to the loop, so that memory is freed with the result."""
        self.loop.observers.clear()
        self.frames = None


@dataclass(frozen=True)
class Callbacks(Observer):
    """A user's functions, such as a progress bar's."""

    run: Run
    step: Callable[[float], None] | None
    output: Callable[[Snapshot], None] | None

    def after_step(self, time: float) -> None:
        if self.step:
            self.step(time)

    def on_output(self, time: float, state: Floats) -> None:
        if self.output:
            self.output(self.run.snapshot(time, state))
