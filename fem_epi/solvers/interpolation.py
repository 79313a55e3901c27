"""The state between the ends of a step.

ARKIMEX 4's own cubic is poor in stiff components: with quick exchange, it had the travellers 2% wrong where
the step's ends were right to 0.01%. That error lies in the cubic's leading coefficient, and vanishes at one
point within the step. So the stiff part of that coefficient is filtered out, which conserves people
but for those whom it takes through an absorbing wall.
"""

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.term import THROUGH_WALLS
from fem_epi.solvers.ts_problem import TSProblem

_SOUND = 0.46  # the share of a step at which the stiff error changes sign, as measured
_SHARES = (0.0, _SOUND, 0.75, 1.0)


class Interpolant:
    """The state at any time within a step.

    For the step that the problem took last. Calling it is collective."""

    def __init__(self, problem: TSProblem, *, filtered: bool) -> None:
        self._problem, ts = problem, problem.ts
        self._start, self._length = ts.getPrevTime(), ts.getTime() - ts.getPrevTime()
        self._vector = ts.getSolution().duplicate()
        known = problem.stepper.kind == "arkimex"  # only tableau 4 is interpolated
        self._stiff = self._stiff_part() if filtered and known and problem.groups else np.empty(0)

    def __call__(self, time: float) -> Floats:
        ts = self._problem.ts
        ts.interpolate(
            min(max(time, self._start), ts.getTime()), self._vector
        )  # rounding is an error to PETSc
        share = (time - self._start) / self._length
        self._vector.array[: len(self._stiff)] -= share * (share - _SOUND) * (share - 1) * self._stiff
        return self._problem.whole_state(self._vector)

    def _stiff_part(self) -> Floats:
        problem, cubic = self._problem, np.zeros(self._problem.moving)
        for share in _SHARES:
            if share < 1:
                problem.ts.interpolate(self._start + share * self._length, self._vector)
            values = (self._vector if share < 1 else problem.ts.getSolution()).array_r[: problem.moving]
            cubic += values / np.prod([share - other for other in _SHARES if other != share])
        return self._with_losses(cubic - problem.smoothed(problem.smoothed(cubic)))

    def _with_losses(self, moving: Floats) -> Floats:
        """A change of the moving blocks, with the count of those whom it takes through the walls."""
        system = self._problem.system
        if THROUGH_WALLS not in system.layout:
            return moving
        change = np.pad(moving, (0, system.layout.size - len(moving)))
        change[system.layout[THROUGH_WALLS].span] = (
            sum(system.head_counts(change).values()) / system.field.extent
        )
        return change[: system.layout[THROUGH_WALLS].stop]
