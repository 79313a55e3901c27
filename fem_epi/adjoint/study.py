"""The run forwards, the adjoint solve backwards, and the closures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fem_epi.adjoint.closures import CLOSED, closed_system, final_state
from fem_epi.adjoint.gradient import Gradient
from fem_epi.adjoint.links import Links
from fem_epi.adjoint.outcome import Outcome
from fem_epi.adjoint.ranking import ranked
from fem_epi.adjoint.rates import Rates
from fem_epi.adjoint.result import Sensitivity
from fem_epi.adjoint.scheme import Scheme
from fem_epi.adjoint.trajectory import Trajectory
from fem_epi.arrays import Floats
from fem_epi.errors import silenced, warn
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.results.accuracy import Accuracy, Headlines, accuracy_of
from fem_epi.results.settings import Output
from fem_epi.simulation.run import Callbacks, Run
from fem_epi.stopwatch import timed
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

_BACKWARDS = 3  # about how many runs the backward solve costs, for the progress shown
_NEGLIGIBLE = 1e-4  # of the largest elasticity: a smaller one has no relative error worth stating


class Study:
    """The elasticities of an outcome. `show` is told the share of the work done. It is collective."""

    def __init__(self, outcome: Outcome, end: float, closures: int, show: Callable[[float], None]) -> None:
        self.outcome, self.system, self.end, self._show = outcome, outcome.system, end, show
        self.rates = Rates(self.system)
        self.links = Links.of(self.system.road) if self.system.road else None
        self.closing = [key for name in CLOSED for key in self.rates.on_roads.get(name, ())]
        self.closures = min(closures, len(self.links.lengths)) if self.links else 0
        if self.closures and not self.closing:
            warn(f"No link is closed, since the model has no {' or '.join(CLOSED)} above zero.")
            self.closures = 0
        self._errors: list[float] = []

    def carry_out(self) -> Sensitivity:
        system, (scheme, trajectory, value, facts) = self.system, self._forwards()
        with timed("adjoint"):
            gradient = self._backwards(scheme, trajectory, value)
        del scheme
        elasticities, in_field, by_cell = self.rates.elasticities(gradient)
        table = ranked(system.problem, self.links, by_cell)
        with timed("closures"):
            for row in range(self.closures):
                table["closed"][row] = self._closed(table["link"][row], trajectory, row) / value - 1
        densities: dict[Place, dict[str, Floats]] = {}
        densities[FIELD] = {name: part / system.field.weights for name, part in in_field.items()}
        if road := system.road:
            densities[ROADS] = {
                name: road.collect_cells(part) / road.weights for name, part in by_cell.items()
            }
        headline: Mapping[str, Any] = {"value": value, "end": self.end, "elasticities": elasticities}
        summary = {**headline, "regions": list(self.outcome.regions) or None, "links": len(table["link"])}
        return Sensitivity(
            **headline,
            links=table,
            summary=summary | facts,
            _outcome=self.outcome,
            _network=self.links,
            _densities=densities,
        )

    def _forwards(self) -> tuple[Scheme, Trajectory, float, dict[str, Any]]:
        run = Run(self.system, Output(), [0.0, self.end], None)
        trajectory = Trajectory(run.control)
        run.loop.observers += [trajectory, Callbacks(run, lambda time: self._progress(0, 1, time), None)]
        run.loop.run()
        run.release()
        facts = {key: fact for key, fact in run.summary().items() if key not in ("time", "stopped")}
        value = self.outcome.checked(run.control.state)
        return Scheme(self.system, run.control.problem.groups), trajectory, value, facts

    def _backwards(self, scheme: Scheme, trajectory: Trajectory, value: float) -> Gradient:
        gradient, adjoint = Gradient(self.system, self.rates.keys), self.outcome.gradient() / value
        for step, state in trajectory.backwards(scheme.advance):
            gradient.begin_step()
            scheme.pull_back(step, state, adjoint, gradient.add)
            if self.closures:
                self._errors.insert(0, scheme.error(step))
            self._progress(1, _BACKWARDS, self.end - step.start)
        return gradient

    def _closed(self, link: int, trajectory: Trajectory, turn: int) -> float:
        assert self.links is not None
        # Its warnings are those of the open run.
        with silenced():
            system = closed_system(self.system.problem, self.closing, self.links.of_cell == link - 1)
            done = 1 + _BACKWARDS + turn
            state: Floats = final_state(
                system, trajectory, self._errors, lambda t: self._progress(done, 1, t)
            )
        return self.outcome(state)

    def _progress(self, runs_done: int, runs: int, time: float) -> None:
        self._show((runs_done + runs * time / self.end) / (1 + _BACKWARDS + self.closures))


def verify(result: Sensitivity) -> Accuracy:
    """Collective. The relative errors of the outcome and the elasticities, from solving more finely."""
    system, ids = result._outcome.system, list(result._outcome.regions) or None
    least = _NEGLIGIBLE * np.nanmax(np.abs([0.0, *result.elasticities.values()]))
    names = [name for name, value in result.elasticities.items() if abs(value) > least]

    def headlines(answer: Sensitivity) -> Headlines:
        numbers = {name: [answer.elasticities[name]] for name in names}
        return Headlines({"value": [answer.value]} | numbers, answer._outcome.system.largest_block)

    def solve(problem: Problem) -> Headlines:
        outcome = Outcome.of(System(problem), ids, problem.regions)
        return headlines(Study(outcome, result.end, 0, lambda share: None).carry_out())

    return accuracy_of(system.problem, headlines(result), solve)
