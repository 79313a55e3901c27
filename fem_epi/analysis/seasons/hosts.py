"""The periodic state without infection. Everything here is collective."""

from collections.abc import Iterator

import numpy as np

from fem_epi.analysis.disease_free import at_rest, disease_free, refuse_imports
from fem_epi.analysis.seasons.repetition import stirred
from fem_epi.analysis.seasons.year import LONGEST, Step, Year, fastest_rate
from fem_epi.analysis.uninfected import Uninfected
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable
from fem_epi.fem.term import Term
from fem_epi.parallel import anywhere
from fem_epi.solvers.cycle import periodic_state
from fem_epi.solvers.fixed_steps import StageMatrices, fixed_step
from fem_epi.solvers.tableau import STAGES, WEIGHTS
from fem_epi.system.system import System

RESTLESS = "No threshold: without infection the population settles into no cycle of analysis.period."
_SIZES = (1.0, 1e-3, 1e-6, 1e-12)  # of the highest density


class Hosts:
    """The cycle that the state `first` leads to, as the steps of each level of the `year` see it.

    Attributes:
        free: Where it stands at the start of a period.
        varies: Whether it changes within one.
    """

    def __init__(self, system: System, year: Year, first: Floats) -> None:
        self._system, self._year, self._level = system, year, 1
        self._matrices: dict[Uninfected, StageMatrices] = {}
        self._varies: dict[Uninfected, bool] = {}
        self._latest = first  # the start of the latest period that was followed
        transfers = {(event.source, event.target) for events in year.rounds.values() for event in events}
        self.free = disease_free(system, first, self._settle, transfers, RESTLESS)
        self.varies = self._changes_in_time(self.free.equations)
        self._starts = {self._level: self.free.state}
        for step, states in self.through(self._level):
            refuse_imports(system, step.times[1], states[1])
            after = system.layout.views(states[-1].copy())
            for event in step.rounds:
                event.apply(after)
                if event.target in system.infected and anywhere(system.comm, after[event.target]):
                    raise NotApplicable(
                        f"No threshold: a campaign brings people into {event.target} even where nobody is "
                        "infected, so there is no disease-free state."
                    )

    def through(self, level: int) -> Iterator[tuple[Step, list[Floats]]]:
        """Each step of a period, with the states at its stages."""
        if not self.varies:
            return ((step, [self.free.state] * STAGES) for step in self._year.steps(level))
        if level not in self._starts:
            nearest = self._starts[max(self._starts)]
            reached = self._cycle(self.free.equations, nearest, level)
            # Where the coarsest steps are unstable, the estimate of the error says so.
            self._starts[level] = nearest if reached is None else reached
        stages = self._stages(self.free.equations, self._starts[level], level)
        return ((step, states) for step, states, _ in stages)

    def means(self) -> dict[str, Floats]:
        """Each compartment's density, averaged over a period."""
        mean = np.zeros(len(self.free.state))
        for step, states in self.through(max(self._starts)):
            mean += step.length / self._year.period * (WEIGHTS @ np.array(states))
        return self._system.layout.densities(mean)

    def _settle(self, equations: Uninfected, start: Floats) -> Floats | None:
        if not self._changes_in_time(equations):
            return at_rest(equations, start)
        # Those that infection does not read may take far longer, or grow for ever.
        if equations.optional:
            return None
        # The steps suit the start, and a population that grows may reach faster rates.
        while (reached := self._cycle(equations, start, self._level)) is None:
            if not (self._is_unstable(equations) and self._year.refine()):
                break
        return reached

    def _is_unstable(self, equations: Uninfected) -> bool:
        """Whether a step of the latest period was too long for the state that it began with."""
        for step, (state, *_), _ in self._stages(equations, self._latest, self._level):
            if anywhere(equations.comm, ~np.isfinite(state)):
                break
            if step.length * fastest_rate(self._system, step.times[1], state, equations.names) > LONGEST:
                return True
        return False

    def _cycle(self, equations: Uninfected, start: Floats, level: int) -> Floats | None:
        def advance(state: Floats) -> Floats:
            self._latest = state
            for *_, after in self._stages(equations, state, level):
                state = after
            return state

        tolerance = self._system.solver.tolerance / 100
        return periodic_state(advance, start, equations.watched, tolerance, self._system.comm)

    def _stages(
        self, equations: Uninfected, state: Floats, level: int
    ) -> Iterator[tuple[Step, list[Floats], Floats]]:
        """Each step, its stages and the state after it."""
        for step in self._year.steps(level):
            stages, state = self._step(equations, step, state)
            for event in step.rounds:
                event.apply(self._system.layout.views(state))
            yield step, stages, state

    @np.errstate(all="ignore")
    def _step(self, equations: Uninfected, step: Step, state: Floats) -> tuple[list[Floats], Floats]:
        system, times, stages = self._system, step.times, list[Floats]()
        matrices = self._matrices.setdefault(equations, StageMatrices(system.layout, 16))
        moving: list[Term] = [system.movement] * (system.movement in equations.terms)

        def explicit(stage: int, value: Floats, moved: Floats) -> Floats:
            stages.append(value)
            return equations.rates(value, times[stage]) - moved

        after = fixed_step(
            state,
            step.length,
            lambda stage: matrices(
                equations.couplings(state, times[stage], moving), step.length, np.zeros(0)
            ),
            explicit,
        )
        return stages, after

    def _changes_in_time(self, equations: Uninfected) -> bool:
        if equations not in self._varies:
            events = [event for events in self._year.rounds.values() for event in events]
            # A flow with a cap may show its season only at some densities.
            start = self._system.start
            trials = [start, *(size * stirred(start) for size in _SIZES)]
            self._varies[equations] = any(event.source in equations.names for event in events) or any(
                self._differs(equations, np.where(equations.rows, state, 0.0)) for state in trials
            )
        return self._varies[equations]

    def _differs(self, equations: Uninfected, state: Floats) -> bool:
        first = equations.rates(state)
        return any(
            anywhere(equations.comm, not np.array_equal(equations.rates(state, time), first, True))
            for time in self._year.samples
        )
