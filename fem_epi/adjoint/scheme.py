"""One step of the default time stepper, and its transpose.

The stepper is ARK4(3)6L[2]SA (Kennedy and Carpenter 2003), PETSc's ARKIMEX 4. For X' = f(t, X) - L(t) X:

    (1 + h gamma L_i) Y_i = X + h sum_{j < i} (a_ij f_j - A_ij L_j Y_j)
    X_next = X + h sum_i b_i (f_i - L_i Y_i)

PETSc's own adjoint would need an assembled Jacobian for the state and for the parameters, which kernels,
ages and travel do not have, and a package that most builds lack for bounded checkpointing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.solvers.tolerances import Tolerances
from fem_epi.system.events import Event
from fem_epi.system.system import System


def _lower(*rows: Sequence[float]) -> Floats:
    return np.array([np.pad(row, (0, 6 - len(row))) for row in ([0.0], *rows)])


GAMMA = 1 / 4
_TIMES = (0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1)
_WEIGHTS = np.array([82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, GAMMA])
_EMBEDDED = np.array([4586570599, 0, 178811875, 814220225, -3700637, 61727]) / np.array(
    [29645900160, 1, 945068544, 1159782912, 11593932, 225920]
)
_IMPLICIT = _lower(
    [1 / 4],
    [8611 / 62500, -1743 / 31250],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
    _WEIGHTS[:5].tolist(),
)
_EXPLICIT = _lower(
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [-116923316275 / 2393684061468, -2731218467317 / 15368042101831, 9408046702089 / 11113171139209],
    [
        -451086348788 / 2902428689909,
        -2682348792572 / 7519795681897,
        12662868775082 / 11960479115383,
        3355817975965 / 11060851509271,
    ],
    [
        647845179188 / 3216320057751,
        73281519250 / 8382639484533,
        552539513391 / 3454668386233,
        3354512671639 / 8306763924573,
        4040 / 17871,
    ],
)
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
        return min(max(self.start + _TIMES[stage] * self.length, self.window[0]), self.window[1])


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
        self._groups = groups or [ImplicitMovement(system, names) for names in system.movement.groups]
        self._moving = system.layout[self._groups[-1].names[-1]].stop if self._groups else 0
        self._states, self._explicit = np.empty((2, 6, system.layout.size))
        self._movement = np.empty((6, self._moving))

    def advance(self, step: Step, state: Floats) -> Floats:
        """The state after a step and its events."""
        self._solve_stages(step, state)
        after = state + self._combined(step.length * _WEIGHTS, step.length * _WEIGHTS)
        for event in step.events:
            event.apply(self._layout.views(after))
        return after

    def error(self, step: Step) -> float:
        """The estimated error of the step that was last advanced or pulled back, over the tolerance."""
        weights, allowed = step.length * (_WEIGHTS - _EMBEDDED), np.empty(self._layout.size)
        tolerance, end = self.system.solver.tolerance, step.stage_time(5)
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
        for index in reversed(range(6)):
            time, later, gain = step.stage_time(index), slice(index + 1, None), gains[index]
            direct = length * _WEIGHTS[index] * adjoint
            by_explicit = direct + (length * _EXPLICIT[later, index]) @ gains[later]
            by_movement = direct[:moving] + (length * _IMPLICIT[later, index]) @ gains[later, :moving]
            self._add_explicit_transpose(time, self._states[index], by_explicit, gain)
            if index:
                shift, solved = 1 / (length * GAMMA), np.empty(moving)
                known = shift * by_movement + gain[:moving]
                for group in self._groups:
                    group.solve_transpose(time, shift, self._rows(known, group), self._rows(solved, group))
                gain[:moving], by_movement = shift * (solved - by_movement), solved
            else:
                for group in self._groups:
                    group.add_transposed_product(
                        time, -self._rows(by_movement, group), self._rows(gain, group)
                    )
            visit(Stage(time, self._states[index], self._explicit[index], by_explicit, by_movement))
        np.clip(adjoint + gains.sum(axis=0), -_LARGEST, _LARGEST, out=adjoint)

    def _solve_stages(self, step: Step, state: Floats) -> None:
        length, views, shift = step.length, self._layout.views, 1 / (step.length * GAMMA)
        for index, (stage, movement) in enumerate(zip(self._states, self._movement, strict=True)):
            time = step.stage_time(index)
            if index:
                weights = (length * table[index, :index] for table in (_EXPLICIT, _IMPLICIT))
                np.add(state, self._combined(*weights), out=stage)
                known = shift * stage[: self._moving]
                for group in self._groups:
                    group.solve(time, shift, self._rows(known, group), self._rows(stage, group))
                np.subtract(shift * stage[: self._moving], known, out=movement)
            else:
                stage[:], movement[:] = state, 0.0
                for group in self._groups:
                    group.add_product(time, -self._rows(stage, group), self._rows(movement, group))
            self.system.explicit_rates(time, views(stage), views(self._explicit[index]))

    def _combined(self, of_explicit: Floats, of_movement: Floats) -> Floats:
        change = of_explicit @ self._explicit[: len(of_explicit)]
        change[: self._moving] += of_movement @ self._movement[: len(of_movement)]
        return change

    def _add_explicit_transpose(self, time: float, state: Floats, given: Floats, into: Floats) -> None:
        targets, sources = self._layout.views(given), self._layout.views(into)
        for coupling in self.system.linearise(time, state, self.system.explicit_terms):
            sources[coupling.source] += coupling.apply_transpose(targets[coupling.target])

    def _rows(self, values: Floats, group: ImplicitMovement) -> Floats:
        return self._layout.rows(values, group.names)
