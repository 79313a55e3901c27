"""The error of a run's totals, from running it again more finely."""

from collections.abc import Sequence

import numpy as np

from fem_epi.results.accuracy import Accuracy, Headlines, accuracy_of
from fem_epi.results.settings import Output
from fem_epi.results.tables import Columns, Tables
from fem_epi.simulation.checkpoints import Checkpoints
from fem_epi.simulation.run import Run
from fem_epi.simulation.stopping import Stopping
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.problem import Problem
from fem_epi.system.system import System
from fem_epi.system.units import infected_hosts

_EMPTY = 1e-3  # of its own peak: a compartment that ends with less has no headline number


class _Stopped(Exception):
    """A finer run was stopped early, for this reason."""


def verify_run(run: Run, stopping: Stopping) -> Accuracy | None:
    """Collective. The errors of a finished run. If it is stopped meanwhile, the run's loop says why."""
    totals, times = run.tables.totals, run.tables.times.tolist()
    kept = [name for name in run.system.unknowns if abs(totals[name][-1]) > _EMPTY * totals[name].max()]

    def solve(problem: Problem) -> Headlines:
        system = System(problem)
        tables = Tables(system, Output(), None)
        loop = TimeLoop(StepControl(system, system.start), times, [tables])
        loop.observers.append(Checkpoints(loop, None, None, stopping, {}))
        loop.run()
        loop.observers.clear()
        if loop.stopped:
            raise _Stopped(loop.stopped)
        return _headlines(system, tables.totals, kept)

    try:
        return accuracy_of(run.system.problem, _headlines(run.system, totals, kept), solve)
    except _Stopped as reason:
        run.loop.stopped = str(reason)
        return None


def _headlines(system: System, totals: Columns, compartments: Sequence[str]) -> Headlines:
    infected = np.sum([totals[name] for name in infected_hosts(system)], axis=0)
    numbers = {"infections": totals["infections"][-1], "most_infected": np.max(infected)}
    numbers |= {name: totals[name][-1] for name in compartments}
    return Headlines({name: [float(value)] for name, value in numbers.items()}, system.largest_block)
