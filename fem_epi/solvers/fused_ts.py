"""PETSc's ARKIMEX 4 with its basic step controller, with each stage summed in one pass over memory.

PETSc's own loop makes some thirty passes for a stage, and stores the movement of compartments that have none.
That is half the time of a step and a third of a run's memory. The steps are the same, to rounding.
"""

from __future__ import annotations

import math
import weakref
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm
from fem_epi.solvers import tableau
from fem_epi.solvers.compiled import call, compile_routines
from fem_epi.solvers.steppers import CLIP, MAX_REJECTIONS, SAFETY

_AFTER_TWO_REJECTIONS, _AFTER_OVERFLOW = 0.5, 0.25  # further factors on a step, as in PETSc
# The second stage has no weight in a step's end, error or interpolant, so the last takes its row of rates.
_ROWS, _KEPT = (0, 1, 2, 3, 4, 1), [0, 5, 2, 3, 4]


class Equation(Protocol):
    """X' = f(t, X) - L(t) X, where L acts on the first `moving` entries."""

    moving: int

    def explicit_rates(self, time: float, state: Floats, change: Floats) -> None: ...

    def add_movement(self, time: float, state: Floats, into: Floats) -> None: ...

    def solve_stage(self, time: float, shift: float, known: Floats, into: Floats) -> None: ...


class FusedTS(PETSc.TS):
    """A TS that takes its steps and interpolates by itself. Its methods are collective."""

    @staticmethod
    def suffices() -> bool:
        """Whether no option is set that only PETSc's own loop would heed."""
        return not any(name.startswith(("ts_", "snes_", "ksp_")) for name in PETSc.Options().getAll())

    def prepare(self, equation: Equation, comm: Comm, *, fixed: bool) -> None:
        """Make room for the stages, once the solution is set. A `fixed` step is never rejected."""
        compile_routines(comm)
        self._equation: Equation = weakref.proxy(equation)
        self._comm, self._fixed, self._rejections, self._began = comm, fixed, 0, 0.0
        size, moving = self.getSolution().getLocalSize(), equation.moving
        self._start = np.empty(size)
        self._explicit, self._losses = np.empty((len(_KEPT), size)), np.empty((len(_KEPT), moving))
        self._stages = (size, moving, self._start, self._explicit, self._losses)

    def step(self) -> None:
        """Take a step, shortened until its error is allowed, and propose the next one's length."""
        time, length, state = self.getTime(), self.getTimeStep(), self.getSolution().array
        self._start[:], self._losses[0] = state, 0.0
        self._equation.add_movement(time, state, self._losses[0])
        self._equation.explicit_rates(time, state, self._explicit[0])
        for attempt in range(MAX_REJECTIONS + 1):
            error = self._attempt(time, length, state)
            safety = SAFETY * (_AFTER_TWO_REJECTIONS if attempt and error > 1 else 1)
            factor = min(max(safety * max(error, 1e-300) ** (-1 / tableau.ORDER), CLIP[0]), CLIP[1])
            if self._fixed or error <= 1:
                self._began, self._length = time, length
                self.setTime(time + length)
                self.setTimeStep(length if self._fixed else length * factor)
                self.setStepNumber(self.getStepNumber() + 1)
                return
            length *= factor if math.isfinite(error) else _AFTER_OVERFLOW
            self._rejections += 1
        state[:] = self._start
        self.setConvergedReason(PETSc.TS.ConvergedReason.DIVERGED_STEP_REJECTED)

    def interpolate(self, t: float, u: PETSc.Vec) -> None:
        """Write into `u` the state at a time within the last step."""
        share = (t - self._began) / self._length
        weights = self._length * tableau.DENSE[_KEPT] @ [share, share**2, share**3]
        call("sum_stages", *self._stages, len(_KEPT), weights, weights, u.array)

    def getPrevTime(self) -> float:
        return self._began

    def getStepRejections(self) -> int:
        return self._rejections

    @np.errstate(all="ignore")
    def _attempt(self, time: float, length: float, state: Floats) -> float:
        """Leave the step's end in `state`, and return the root mean square of error over allowance."""
        equation, shift = self._equation, 1 / (length * tableau.GAMMA)
        moved = state[: equation.moving]
        for stage in range(1, tableau.STAGES):
            weights = length * tableau.EXPLICIT[stage], length * tableau.IMPLICIT[stage]
            call("sum_stages", *self._stages, stage, *weights, state)
            at, loss = time + tableau.TIMES[stage] * length, self._losses[_ROWS[stage]]
            np.multiply(moved, shift, out=loss)
            equation.solve_stage(at, shift, loss, state)
            loss -= shift * moved
            equation.explicit_rates(at, state, self._explicit[_ROWS[stage]])
        _, allowed = self.getTolerances()
        sums = np.array([0.0, len(state)])
        weights = length * tableau.WEIGHTS[_KEPT], length * (tableau.WEIGHTS - tableau.EMBEDDED)[_KEPT]
        call("finish_step", *self._stages, *weights, allowed.array_r, state, sums)
        squares, count = self._comm.allreduce(sums)
        return math.sqrt(squares / count)
