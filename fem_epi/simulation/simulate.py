"""Simulate a model from an initial state."""

from __future__ import annotations

import datetime as dt
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, SolverError, positive, recorded_warnings, warn
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm, on_root
from fem_epi.results.checkpoint import find_checkpoint
from fem_epi.results.files import write_json
from fem_epi.results.settings import Output, require_map
from fem_epi.simulation.checkpoints import Checkpoints
from fem_epi.simulation.description import describe
from fem_epi.simulation.final_files import write_final_files
from fem_epi.simulation.result import Result, Snapshot
from fem_epi.simulation.resuming import keep_mesh, refuse_changes, with_kept_mesh
from fem_epi.simulation.run import Callbacks, Run
from fem_epi.simulation.stopping import Stopping
from fem_epi.simulation.verifying import verify_run
from fem_epi.stopwatch import Stopwatch, stopwatch, timed
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System
from fem_epi.travel.layers import TravelLayer
from fem_epi.version import VERSION


def simulate(
    model: Model,
    domain: Domain,
    initial: Initial,
    end: Time,
    *,
    start: dt.date | str | None = None,
    unit: str = "day",
    interventions: Sequence[Intervention] = (),
    travel: Sequence[TravelLayer] = (),
    output: Output | None = None,
    solver: Solver | None = None,
    folder: str | PathLike[str] | None = None,
    resume: bool = False,
    max_walltime: float | None = None,
    on_step: Callable[[float], None] | None = None,
    on_output: Callable[[Snapshot], None] | None = None,
    comm: Comm | None = None,
) -> Result:
    """Simulate an epidemic from time 0 to `end`. Collective.

    Args:
        model: The compartments and their rates.
        domain: The region and its roads.
        initial: The densities at time 0, and the outbreaks.
        end: The last time, in the model's unit, or a date.
        start: The date of time 0. With one, any time may be a date. Default: none.
        unit: The unit of time and rates where there is a `start`: "day" (the default), "week" or "year".
        interventions: Changes to the rates for a time. Default: none.
        travel: Layers of `Trips` and `Commuting` between places. Default: none.
        output: What to record, and when. Default: `Output()`.
        solver: How to discretise and solve. Default: `Solver()`.
        folder: Where to write the result files and checkpoints, over any of the same names. SIGTERM,
            SIGUSR1 and Ctrl-C then stop the run with a checkpoint. Default: nothing is written.
        resume: Whether to continue from the last checkpoint in `folder`, if it has one. Default: no.
        max_walltime: The seconds after which to stop early. Default: no limit.
        on_step: Called with the time after each step. Default: none.
        on_output: Called with a snapshot at each output time. Default: none.
        comm: The ranks that share the mesh. Default: the domain's.

    Returns:
        The last state, and the series over the output times. With `solver.verify`, its `summary["accuracy"]`
        holds the estimated relative error of each headline number.

    Raises:
        InputError: If the input cannot be used, or a setting or an input file has changed since the
            checkpoint. The folder is then left as it was.
        SolverError: If the solution blows up. The outputs so far are kept.
    """
    calendar, output, solver = Calendar.of(start, unit), output or Output(), solver or Solver()
    path = None if folder is None else Path(folder)
    if resume and path is None:
        raise InputError("resume needs the folder of the run to continue.")
    domain, stopping = domain.on(comm).for_run(), Stopping(max_walltime, signals=path is not None)
    inputs: list[str] = []
    with stopwatch() as watch, recorded_warnings(inputs=inputs) as warnings, stopping:
        end = positive("time.end", calendar.time_of(end, "time.end"))
        times = output.schedule(end, calendar)
        problem = Problem(model, domain, initial, solver, interventions, calendar, output.regions, travel)
        facts, checkpoint = dict[str, Any](version=VERSION, warnings=warnings), None
        if path:
            description = on_root(domain.comm, lambda: describe(problem, output))
            facts |= description.facts
            checkpoint = find_checkpoint(path, domain.comm) if resume else None
        if path and checkpoint:
            on_root(domain.comm, lambda: refuse_changes(checkpoint, description, end))
            domain = with_kept_mesh(domain, path)
            for text in checkpoint["warnings"]:
                warn(text)
        with timed("meshing"):
            solver.build(domain)
        if output.gis:
            require_map(domain)
        messages: dict[str, Any] = {"inputs": inputs, "warnings": warnings}
        if calendar.start:
            messages["calendar"] = {"start": calendar.start.isoformat(), "unit": calendar.unit}
        with solver.options():
            run = Run(System(replace(problem, domain=domain)), output, times, path)
            checkpoints = Checkpoints(run.loop, path, output.checkpoint_every, stopping, facts)
            run.loop.observers += [Callbacks(run, on_step, on_output), checkpoints]
            with timed("output"):
                if checkpoint:
                    checkpoints.restore(checkpoint)
                if path:
                    _prepare_folder(path, domain, fresh=checkpoint is None)
            try:
                run.loop.run(run.tables.times[-1] if checkpoint else None)
            except (SolverError, InputError) as error:
                _write_summary(path, run.summary() | messages | {"failure": str(error)}, watch, domain.comm)
                raise
            if solver.verify and not run.loop.stopped:
                # The finer runs need far more memory, and may be killed for it.
                _write_summary(path, run.summary() | messages, watch, domain.comm)
                messages["accuracy"] = verify_run(run, stopping)
        result = run.result(run.summary() | messages)
        run.release()
        _write_summary(path, result.summary, watch, domain.comm)
        # A scheduler that has sent a signal kills the job soon after.
        if path and not result.stopped:
            write_final_files(path, result, output)
            _write_summary(path, result.summary, watch, domain.comm)
        return result


def _prepare_folder(folder: Path, domain: Domain, *, fresh: bool) -> None:
    from fem_epi.results.mesh_files import mesh_facts

    facts = mesh_facts(domain)

    def write() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        if fresh:
            (folder / "checkpoint" / "current.json").unlink(missing_ok=True)
            shutil.rmtree(folder / "checkpoint" / "mesh", ignore_errors=True)
        (folder / "summary.json").unlink(missing_ok=True)
        write_json(folder / "mesh.json", facts)

    on_root(domain.comm, write)
    keep_mesh(domain, folder)


def _write_summary(folder: Path | None, summary: dict[str, Any], watch: Stopwatch, comm: Comm) -> None:
    summary["seconds"] = watch.seconds()
    if folder:
        on_root(comm, lambda: write_json(folder / "summary.json", summary))
