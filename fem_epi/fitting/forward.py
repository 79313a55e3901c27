"""A problem whose numbers can be changed by their paths, run for its infections by region alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import numpy as np
import ufl

from fem_epi.arrays import Floats, Integers
from fem_epi.calendar import Calendar
from fem_epi.domains.domain import Domain, PlannedDomain
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.fem.term import INFECTIONS
from fem_epi.keys import Steps, with_value
from fem_epi.mapdata.regions import Regions
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.results.observer import Observer
from fem_epi.simulation.time_loop import TimeLoop
from fem_epi.solvers.step_control import StepControl
from fem_epi.system.problem import Problem
from fem_epi.system.settings import Solver
from fem_epi.system.system import System


@dataclass(frozen=True)
class Forward:
    """The forward model of a fit: from parameters to infections by region.

    `setup` holds model, initial, interventions, travel and fit, laid out like the scenario's tables."""

    setup: Mapping[str, Any]
    domain: Domain
    regions: Regions
    solver: Solver
    calendar: Calendar
    closures: Sequence[Intervention] = ()

    def problem(self, values: Mapping[Steps, float]) -> Problem:
        """The problem with these values in place."""
        setup = self.setup
        for steps, value in values.items():
            setup = with_value(setup, steps, value)
        return Problem(
            setup["model"],
            self.domain,
            Initial(**setup["initial"]),
            self.solver,
            [*setup["interventions"], *self.closures],
            self.calendar,
            self.regions,
            setup["travel"],
        )

    def system(self, values: Mapping[Steps, float]) -> System:
        """Collective."""
        return System(self.problem(values))

    @cached_property
    def weights(self) -> Any:
        """Collective on first use. The integrals over the regions."""
        self.solver.build(self.domain)
        return self.regions.weights(nodes_of(self.domain, self.solver.degree))

    def infections(self, values: Mapping[Steps, float], times: Floats, rows: Integers) -> Floats:
        """Collective. By region and time, the infections so far that are old enough to have been reported."""
        delay = values.get(("fit", "reporting_delay"), self.setup["fit"]["reporting_delay"])
        # The run ends at the same time for any delay, so that its steps do not change with it.
        wanted = [*np.maximum(times - delay, 0).tolist(), float(times[-1])]
        infections = _RegionalInfections(self.system(values), self.weights, rows)
        infections.run(wanted)
        return np.transpose(infections.outputs[: len(times)])

    def growth(
        self, values: Mapping[Steps, float], times: Floats, rows: Integers, enough: float, *, per_person: bool
    ) -> Floats:
        """Collective. A row of times, and under it each region's infections so far, until all have `enough`.

        The ends of the steps join `times`, so that an outbreak that is brief beside them is still resolved.
        """
        system = self.system(values)
        people = self.weights.apply(system.population.density)[rows] if per_person else np.ones(len(rows))
        infections = _RegionalInfections(system, self.weights, rows, enough * people)
        infections.run(times.tolist())
        samples = infections.steps | dict(zip(times.tolist(), infections.outputs, strict=False))
        sampled = np.array(sorted(samples))
        sampled = sampled[np.diff(sampled, append=np.inf) > 1e-6 * times[-1]]
        return np.vstack([sampled, np.transpose([samples[time] / people for time in sampled])])

    def alone(self) -> Self:
        """The same on each rank by itself, unless a part of it is bound to the shared mesh."""
        given = [spec.value for spec in self.setup["model"].linked_coefficients().values()]
        bound = any(
            isinstance(value, ufl.core.expr.Expr) for value in (*given, *self.setup["initial"].values())
        )
        if bound or self.setup["model"].terms or not isinstance(self.domain, PlannedDomain):
            return self
        return replace(self, domain=self.domain.on(MPI.COMM_SELF))

    @property
    def road_keys(self) -> list[str]:
        """The keys of the coefficients that act on roads; none if nobody can travel."""
        given = self.setup["model"].coefficients()
        return [key for key, spec in given.items() if spec.place is ROADS and self.domain.roads]

    def acts_on_roads(self, steps: Steps) -> bool:
        """Whether the number at this path is a road's coefficient, a part of one, or a factor on one."""
        path = f".{'.'.join(steps)}."
        return any(f".{table}.{key}." in path for key in self.road_keys for table in ("model", "multiply"))

    def without_roads(self) -> Self:
        """The same with every road shut for the whole time."""
        return replace(self, closures=[Intervention(multiply=dict.fromkeys(self.road_keys, 0.0))])

    @property
    def origin(self) -> Floats | None:
        """Where the first outbreak lies before any fitting."""
        outbreaks = self.setup["initial"]["outbreaks"]
        first = min(
            outbreaks, key=lambda outbreak: self.calendar.time_of(outbreak.time, "time"), default=None
        )
        return first and self.domain.position(first.at, "initial.outbreaks")


class _RegionalInfections(Observer):
    """Keeps the infections so far in the regions `rows`, and ends the run when each has `enough`."""

    def __init__(self, system: System, weights: Any, rows: Integers, enough: Floats | float = np.inf) -> None:
        self._system, self._weights, self._rows, self._enough = system, weights, rows, enough
        self.outputs: list[Floats] = []
        self.steps: dict[float, Floats] = {}  # by the time at which each ends

    def run(self, times: list[float]) -> None:
        """Collective."""
        control = StepControl(self._system, self._system.start)
        self._loop = TimeLoop(control, times, [self], cumulative_only=True)
        try:
            self._loop.run()
        finally:
            del self._loop  # a cycle would keep the factors of many runs until Python next collects

    def on_step(self, time: float, state: Floats) -> None:
        self.steps[time] = self._totals(state)
        if (self.steps[time] > self._enough).all():
            self._loop.stopped = "every region has been reached"

    def on_output(self, time: float, state: Floats) -> None:
        self.outputs.append(self._totals(state))

    def _totals(self, state: Floats) -> Floats:
        return self._weights.apply(self._system.layout.views(state)[INFECTIONS][0])[self._rows]
