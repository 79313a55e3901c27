"""One step of the default time stepper, whose formulas stand in solvers/tableau.py, and its transpose.

PETSc's own adjoint would need an assembled Jacobian for the state and for the parameters, which kernels,
ages and travel do not have, and a package that most builds lack for bounded checkpointing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.adjoint.stages import stages_of
from fem_epi.arrays import Floats
from fem_epi.fem.term import THROUGH_WALLS, Term, add_transposes
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.solvers.tableau import EMBEDDED, EXPLICIT, GAMMA, IMPLICIT, STAGES, TIMES, WEIGHTS
from fem_epi.solvers.tolerances import Tolerances
from fem_epi.system.events import Event
from fem_epi.system.system import System

# On land that is never infected the adjoint grows for ever, and infinity times zero is NaN.
_LARGEST = 1e250


@dataclass(frozen=True)
class Step:
    """A step that a run took, with the events at its end. Rates are read at times within `window`."""

    start: float
    length: float
    window: tuple[float, float]
    events: list[Event]

    def stage_time(self, stage: int) -> float:
        """The time at which a stage reads the rates."""
        return min(max(self.start + TIMES[stage] * self.length, self.window[0]), self.window[1])


@dataclass(frozen=True)
class Stage:
    """A stage of a step, with the outcome's derivatives by its two rates of change.

    Attributes:
        explicit_rates: f at this `time` and `state`.
        by_explicit: The derivative by a change to f.
        by_movement: The derivative by a change to -L X, with the state held.
    """

    time: float
    state: Floats
    explicit_rates: Floats
    by_explicit: Floats
    by_movement: Floats


class Scheme:
    """Repeats a run's steps, forwards or transposed. Everything here is collective."""

    def __init__(self, system: System, groups: Sequence[ImplicitMovement] | None = None) -> None:
        self.system, self._layout, self._tolerances = system, system.layout, Tolerances(system)
        self._implicit = stages_of(system, groups)
        self._moving, self._terms = self._implicit.moving, outcome_terms(system)
        self._states, self._explicit = np.empty((2, STAGES, system.layout.size))
        self._movement = np.empty((STAGES, self._moving))

    def advance(self, step: Step, state: Floats) -> Floats:
        """The state after a step and its events."""
        self._solve_stages(step, state)
        after = state + self._combined(step.length * WEIGHTS, step.length * WEIGHTS)
        for event in step.events:
            event.apply(self._layout.views(after))
        return after

    def error(self, step: Step) -> float:
        """The estimated error of the step that was last advanced or pulled back, over the tolerance."""
        weights, allowed = step.length * (WEIGHTS - EMBEDDED), np.empty(self._layout.size)
        tolerance, end = self.system.solver.tolerance, step.stage_time(STAGES - 1)
        self._tolerances.fill(allowed, self._states[0], tolerance, end, step.length, sharp=False)
        with np.errstate(over="ignore"):
            shares = self._combined(weights, weights) / allowed
            squares, count = self.system.comm.allreduce(np.array([shares @ shares, len(shares)]))
        return float(np.sqrt(squares / count))

    def pull_back(self, step: Step, state: Floats, adjoint: Floats, visit: Callable[[Stage], None]) -> None:
        """Turn `adjoint`, the outcome's gradient after a step and its events, into that at its `state`."""
        for event in reversed(step.events):
            event.apply_transpose(self._layout.views(adjoint))
        self._solve_stages(step, state)
        length, moving, gains = step.length, self._moving, np.zeros_like(self._states)
        for index in reversed(range(STAGES)):
            time, later, gain = step.stage_time(index), slice(index + 1, None), gains[index]
            direct = length * WEIGHTS[index] * adjoint
            by_explicit = direct + (length * EXPLICIT[later, index]) @ gains[later]
            by_movement = direct[:moving] + (length * IMPLICIT[later, index]) @ gains[later, :moving]
            self._add_explicit_transpose(time, self._states[index], by_explicit, gain)
            shift = 1 / (length * GAMMA) if index else None
            by_movement = self._implicit.pull_back(time, shift, self._states[index], by_movement, gain)
            visit(Stage(time, self._states[index], self._explicit[index], by_explicit, by_movement))
        np.clip(adjoint + gains.sum(axis=0), -_LARGEST, _LARGEST, out=adjoint)

    def _solve_stages(self, step: Step, state: Floats) -> None:
        length, views, shift = step.length, self._layout.views, 1 / (step.length * GAMMA)
        for index, (stage, movement) in enumerate(zip(self._states, self._movement, strict=True)):
            time = step.stage_time(index)
            if index:
                weights = (length * table[index, :index] for table in (EXPLICIT, IMPLICIT))
                np.add(state, self._combined(*weights), out=stage)
                np.multiply(stage[: self._moving], -shift, out=movement)
                self._implicit.solve(time, shift, stage)
                movement += shift * stage[: self._moving]
            else:
                stage[:], movement[:] = state, self._implicit.rates(time, state)
            self.system.explicit_rates(time, views(stage), views(self._explicit[index]))

    def _combined(self, of_explicit: Floats, of_movement: Floats) -> Floats:
        change = of_explicit @ self._explicit[: len(of_explicit)]
        change[: self._moving] += of_movement @ self._movement[: len(of_movement)]
        return change

    def _add_explicit_transpose(self, time: float, state: Floats, given: Floats, into: Floats) -> None:
        targets, sources = self._layout.views(given), self._layout.views(into)
        add_transposes(self.system.linearise(time, state, self._terms), targets, sources)


def outcome_terms(system: System) -> list[Term]:
    """The explicit terms, but for those that only count the people who are lost: nothing reads that count."""
    return [term for term in system.explicit_terms if {*term.changes} != {THROUGH_WALLS}]
