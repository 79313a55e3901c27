"""The implicit stages of a step where diffusion depends on the compartments.

Each stage solves shift (Y - Z) + L(Y) Y = 0 in full, so the step is as stable and as accurate as without
crowding. The iteration corrects Y with the factors of shift + L at an earlier state. They are renewed when
the step's length changes or the iteration slows down. Every iterate conserves people.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.stopwatch import timed
from fem_epi.system.crowding import CrowdedMovement
from fem_epi.system.movement import Movement
from fem_epi.system.system import System

_ACCURACY = 1e-3  # of the error that a step is allowed
_SLOW = 0.2  # the ratio of two corrections, above which the factors are renewed
_MOST_ITERATIONS = 30
_REASONS = PETSc.SNES.ConvergedReason


class FrozenGroup(ImplicitMovement):
    """The movement of a group as of the time and state at which it was last frozen."""

    def freeze(self, time: float, movement: Movement) -> None:
        """Collective. Take the entries of this linear movement."""
        with timed("assembling"):
            rows, columns, values = map(np.concatenate, zip(*movement.entries(time, self.names), strict=True))
            if self._version < 0:
                shape = (len(self._mass),) * 2
                self._matrix = matrix_from_entries(rows, columns, None, shape, self.system.comm)
                self._given, self._product = self._matrix.createVecs()
            self._matrix.setValuesCOO(values)
            self._version, self._shift = 0, np.nan
            self._scale_rows()

    def _refresh(self, time: float) -> None:
        """It changes only when it is frozen again."""


class CrowdedStages:
    """Steers a SNES through the stages. `groups` stand in for the system's. Everything is collective."""

    def __init__(self, system: System, movement: CrowdedMovement, state: Floats) -> None:
        self._system, self._movement = system, movement
        self.groups: Sequence[FrozenGroup] = [FrozenGroup(system, names) for names in movement.groups]
        self._shift, self._correction, self._is_slow = math.nan, math.inf, False
        self.freeze(0.0, state)

    def freeze(self, time: float, state: Floats) -> None:
        """Renew the matrices."""
        frozen = self._movement.frozen(self._system.layout.views(state))
        for group in self.groups:
            group.freeze(time, frozen)

    def check(self, time: float, state: Floats) -> None:
        """Refuse a diffusion that has turned negative in a state that a step has reached."""
        for transport in self._movement.transports:
            transport.check(time, self._system.layout.views(state))

    def subtract_rates(self, time: float, state: Floats, result: Floats) -> None:
        """Add L(X) X to `result`."""
        views, rates = self._system.layout.views, np.zeros_like(result)
        self._movement.add_rates(time, views(state), views(rates))
        result -= rates

    def prepare(self, time: float, shift: float, state: Floats, *, always: bool) -> None:
        """Before each correction. A new shift needs new factors in any case."""
        if always or self._is_slow or not abs(shift - self._shift) <= 1e-11 * shift:
            self.freeze(time, state)
        self._shift, self._is_slow = shift, False

    def converged(self, snes: PETSc.SNES, iteration: int, allowed: Floats) -> Any:
        """Judge the latest correction by the errors that the step is `allowed`."""
        if not iteration:
            self._correction = math.inf
            return _REASONS.ITERATING
        with np.errstate(over="ignore"):
            shares = snes.getSolutionUpdate().array_r / allowed
            squares, count = self._system.comm.allreduce(np.array([shares @ shares, len(shares)]))
        before, self._correction = self._correction, math.sqrt(squares / count)
        ratio = self._correction / before
        self._is_slow = ratio > _SLOW
        # The first correction also makes the explicit part of the stage, so the second's ratio flatters.
        if self._correction * (min(2 * ratio, 1.0) if iteration > 2 else 1.0) < _ACCURACY:
            return _REASONS.CONVERGED_SNORM_RELATIVE
        if iteration >= _MOST_ITERATIONS or not ratio < 100:
            return _REASONS.DIVERGED_MAX_IT
        return _REASONS.ITERATING
