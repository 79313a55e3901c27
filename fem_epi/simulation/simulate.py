"""Simulate a model from an initial state."""

import datetime as dt
import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from fem_epi.calendar import Time, date_of, time_of
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, SolverError, positive, recorded_warnings, warn
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.checkpoint import find_checkpoint
from fem_epi.results.files import write_json
from fem_epi.results.settings import Output
from fem_epi.simulation.recorder import Recorder
from fem_epi.simulation.result import Result, Snapshot
from fem_epi.simulation.resuming import described, keep_mesh, refuse_changes, with_kept_mesh
from fem_epi.simulation.stopping import Stopping
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.stopwatch import Stopwatch, stopwatch, timed
from fem_epi.system.settings import Solver
from fem_epi.system.system import System
from fem_epi.version import VERSION


def simulate(
    model: Model,
    domain: Domain,
    initial: Initial,
    end: Time,
    *,
    start: dt.date | str | None = None,
    interventions: Sequence[Intervention] = (),
    output: Output | None = None,
    solver: Solver | None = None,
    folder: str | PathLike[str] | None = None,
    resume: bool = False,
    max_walltime: float | None = None,
    on_step: Callable[[float], None] | None = None,
    on_output: Callable[[Snapshot], None] | None = None,
    comm: Comm | None = None,
) -> Result:
    """Collective. Run from time 0 to `end`. With a `start` date, any time may be a date.

    With a `folder`, the result files and checkpoints are written there, over any of the same names.
    SIGTERM, SIGUSR1, Ctrl-C and `max_walltime`, in seconds, then stop the run with a checkpoint, and
    `resume` continues from the last one, or starts afresh if there is none.

    `on_step` is called with the time after each step, and `on_output` with a snapshot at each output time.
    """
    date = None if start is None else date_of(start, "time.start")
    date = date.date() if date and date.time() == dt.time() else date  # type: ignore[assignment]
    output, solver, place = output or Output(), solver or Solver(), None if folder is None else Path(folder)
    if resume and place is None:
        raise InputError("resume needs the folder of the run to continue.")
    domain = domain.on(comm).for_run()
    stopping = Stopping(max_walltime, signals=place is not None)
    inputs: list[str] = []
    with stopwatch() as watch, recorded_warnings(inputs=inputs) as warnings, stopping:
        end = positive("time.end", time_of(end, date, "time.end"))
        times = output.schedule(end, date)
        parts = {"model": model, "initial": initial, "interventions": interventions, "solver": solver}
        settings = described(domain, **parts, output=output, time={"start": date}) if place else {}
        checkpoint = find_checkpoint(place, domain.comm) if place and resume else None
        if place and checkpoint:
            refuse_changes(checkpoint, settings, end)
            domain = with_kept_mesh(domain, place)
            for text in checkpoint["warnings"]:
                warn(text)
        with timed("meshing"):
            solver.build(domain)
        with solver.options():
            system = System(model, domain, initial, solver, interventions, date)
            stepper = StepControl(system, system.start)
            loop = TimeLoop(
                stepper, Recorder(system, system.start, output, date, place, len(times)), times, on_output
            )
            run = _Run(loop, place, settings, warnings, inputs, watch)
            stopped = run.through(checkpoint, stopping, on_step)
        return run.result(stopped, date, interventions)


@dataclass(frozen=True)
class _Run:
    loop: TimeLoop
    folder: Path | None
    settings: dict[str, str]
    warnings: list[str]
    inputs: list[str]
    watch: Stopwatch

    def through(
        self, checkpoint: dict[str, Any] | None, stopping: Stopping, on_step: Callable[[float], None] | None
    ) -> str | None:
        """Step to the end, or return the reason for stopping before it."""
        loop, stepper = self.loop, self.loop.stepper
        every = loop.recorder.output.checkpoint_every or math.inf
        with timed("output"):
            self._prepare(fresh=checkpoint is None)
            loop.resume(checkpoint) if checkpoint else loop.begin()
        stopped, saved = None, stepper.time
        try:
            while not (loop.done or stopped):
                loop.step()
                if on_step:
                    on_step(stepper.time)
                stopped = None if loop.done else stopping.reason(loop.system.comm)
                due = math.floor(stepper.time / every + 1e-9) > math.floor(saved / every + 1e-9)
                if self.folder and (due or stopped or loop.done):
                    loop.save(
                        self.folder,
                        {"version": VERSION, "settings": self.settings, "warnings": self.warnings},
                    )
                    saved = stepper.time
        except (SolverError, InputError) as error:
            loop.recorder.close()
            self._write_summary(self._summary(None) | {"failure": str(error)})
            raise
        loop.recorder.close()
        return stopped

    def _prepare(self, *, fresh: bool) -> None:
        if (folder := self.folder) is None:
            return
        from fem_epi.results.mesh_files import mesh_facts

        domain = self.loop.system.domain
        facts = mesh_facts(domain)

        def write() -> None:
            folder.mkdir(parents=True, exist_ok=True)
            if fresh:
                _forget_checkpoints(folder / "checkpoint")
            (folder / "summary.json").unlink(missing_ok=True)
            write_json(folder / "mesh.json", facts)

        on_root(domain.comm, write)
        keep_mesh(domain, folder)

    def _summary(self, stopped: str | None) -> dict[str, Any]:
        system, stepper = self.loop.system, self.loop.stepper
        return {
            "unknowns": system.node_count,
            "steps": stepper.steps,
            "factorisations": sum(group.factorisations for group in stepper.equation.groups),
            "ranks": system.comm.size,
            "time": stepper.time,
            "stopped": stopped,
            "reference_density": system.population.reference,
            **self.loop.recorder.audit.verdict(),
            "inputs": self.inputs,
            "warnings": self.warnings,
        }

    def _write_summary(self, summary: dict[str, Any]) -> None:
        summary["seconds"] = self.watch.seconds()
        if folder := self.folder:
            on_root(self.loop.system.comm, lambda: write_json(folder / "summary.json", summary))

    def result(
        self, stopped: str | None, date: dt.date | None, interventions: Sequence[Intervention]
    ) -> Result:
        stepper, recorder, tables = self.loop.stepper, self.loop.recorder, self.loop.recorder.tables
        result = Result(
            **vars(recorder.snapshot(stepper.time, stepper.state)),
            times=tables.times,
            totals=tables.totals,
            probes=tables.probes,
            regions=tables.regions,
            region_names=tables.region_names,
            summary=self._summary(stopped),
            start=date,
            interventions=interventions,
            stopped=stopped,
            stepper=stepper,
            film=recorder.film,
        )
        self._write_summary(result.summary)
        # A scheduler that has sent a signal kills the job soon after.
        if self.folder and recorder.film and not stopped:
            with timed("pictures"):
                from fem_epi.simulation.overview import draw_overview
                from fem_epi.simulation.report_page import write_run_report

                draw_overview(self.folder / "overview.png", result)
                write_run_report(self.folder / "report.html", result)
            self._write_summary(result.summary)
        return result


def _forget_checkpoints(home: Path) -> None:
    (home / "current.json").unlink(missing_ok=True)
    shutil.rmtree(home / "mesh", ignore_errors=True)
