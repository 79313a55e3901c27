"""Every rate's and every road's importance, from one run forwards and one backwards."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from fem_epi.adjoint.differentiable import check_differentiable, warn_of_corners
from fem_epi.adjoint.outcome import Outcome, region_ids
from fem_epi.adjoint.result import Sensitivity
from fem_epi.adjoint.study import Study, verify
from fem_epi.calendar import Calendar, Time
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, positive, recorded_warnings
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.parallel import Comm
from fem_epi.results.settings import Output, require_map
from fem_epi.stopwatch import stopwatch, timed
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System
from fem_epi.travel.layers import TravelLayer


def sensitivity(
    model: Model,
    domain: Domain,
    initial: Initial,
    end: Time,
    *,
    regions: Sequence[str | int] | None = None,
    closures: int = 5,
    start: dt.date | str | None = None,
    unit: str = "day",
    interventions: Sequence[Intervention] = (),
    travel: Sequence[TravelLayer] = (),
    output: Output | None = None,
    solver: Solver | None = None,
    folder: str | PathLike[str] | None = None,
    on_progress: Callable[[float], None] | None = None,
    comm: Comm | None = None,
) -> Sensitivity:
    """Find how the infections by `end` depend on each rate and on each stretch of road. Collective.

    All elasticities together cost a few runs, by the adjoint of the time stepping. Each closure costs
    one more.

    Args:
        model: The compartments and their rates.
        domain: The region and its roads.
        initial: The densities at time 0, and the outbreaks.
        end: The time by which infections are counted, in the model's unit, or a date.
        regions: The ids of those among `output.regions` in which they are counted. Default: everywhere.
        closures: How many of the most important links to close in turn, for the true effect. Default: 5.
        start: The date of time 0. With one, any time may be a date. Default: none.
        unit: The unit of time and rates where there is a `start`: "day" (the default), "week" or "year".
        interventions: Changes to the rates for a time. Default: none.
        travel: Layers of `Trips` and `Commuting` between places. Default: none.
        output: Its `regions`, `fields`, `pictures`, `maps` and `gis` apply. Default: `Output()`.
        solver: How to discretise and solve. Default: `Solver()`.
        folder: Where to write the result files, over any of the same names. Default: nothing is written.
        on_progress: Called after each step with the share of the work that is done. Default: none.
        comm: The ranks that share the mesh. Default: the domain's.

    Returns:
        The elasticities, their maps, and the links in order of importance.
    """
    calendar, output, solver = Calendar.of(start, unit), output or Output(), solver or Solver()
    ids, inputs = region_ids(regions, output.regions), list[str]()
    if isinstance(closures, bool) or not isinstance(closures, int | np.integer) or closures < 0:
        raise InputError(f"sensitivity.closures must be a whole number, zero or more, not {closures!r:.60}.")
    with stopwatch() as watch, recorded_warnings(inputs=inputs) as warnings:
        end, domain = positive("time.end", calendar.time_of(end, "time.end")), domain.on(comm).for_run()
        with timed("meshing"):
            solver.build(domain)
        if output.gis:
            require_map(domain)
        with solver.options():
            problem = Problem(model, domain, initial, solver, interventions, calendar, output.regions, travel)
            system = System(problem)
            outcome = Outcome.of(system, ids, output.regions)
            check_differentiable(system, end)
            if not solver.verify:
                warn_of_corners(system)
            result = Study(outcome, end, int(closures), on_progress or (lambda share: None)).carry_out()
            if solver.verify:
                result.summary["accuracy"] = verify(result)
        result.summary.update(inputs=inputs, warnings=warnings, seconds=watch.seconds())
        if folder is not None:
            from fem_epi.adjoint.files import write_files

            write_files(Path(folder), result, output)
        return result
