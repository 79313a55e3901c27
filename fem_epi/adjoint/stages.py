"""The implicit part of a stage, Y = Z + G(Y) / shift, and its transpose. G is the movement's rate of change.

Arrays are whole states, or only their first `moving` entries. Everything here is collective.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.parallel import largest
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.system.system import System

_CONVERGED, _MOST_ITERATIONS = 1e-9, 40


class LinearStages:
    """G = -L X, solved with the factors of these `groups`."""

    def __init__(self, system: System, groups: Sequence[ImplicitMovement]) -> None:
        self._rows, self._groups = system.layout.rows, groups
        self.moving = system.layout[groups[-1].names[-1]].stop if groups else 0

    def rates(self, time: float, state: Floats) -> Floats:
        """G."""
        loss = np.zeros(self.moving)
        for group in self._groups:
            group.add_product(time, self._rows(state, group.names), self._rows(loss, group.names))
        return -loss

    def solve(self, time: float, shift: float, state: Floats) -> None:
        """Turn Z into Y."""
        known = shift * state[: self.moving]
        for group in self._groups:
            group.solve(time, shift, self._rows(known, group.names), self._rows(state, group.names))

    def pull_back(
        self, time: float, shift: float | None, state: Floats, by_rates: Floats, gain: Floats
    ) -> Floats:
        """From the gradients by G and, in `gain`, by Y, leave in `gain` that by Z. With no `shift`, Y is Z.

        It returns the gradient by a change to the function G, which also moves Y.
        """
        if shift is None:
            for group in self._groups:
                names = group.names
                group.add_transposed_product(time, -self._rows(by_rates, names), self._rows(gain, names))
            return by_rates
        solved = shift * by_rates + gain[: self.moving]
        for group in self._groups:
            group.solve_transpose(
                time, shift, self._rows(solved, group.names), self._rows(solved, group.names)
            )
        gain[: self.moving] = shift * (solved - by_rates)
        return solved


class NewtonStages(LinearStages):
    """For a diffusion that depends on the compartments. Each solve factorises the whole Jacobian."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.moving = system.layout[system.movement.groups[-1][-1]].stop

    def rates(self, time: float, state: Floats) -> Floats:
        return self._system.rates(time, state, [self._system.movement])[: self.moving]

    def solve(self, time: float, shift: float, state: Floats) -> None:
        system, known = self._system, state.copy()
        for _ in range(_MOST_ITERATIONS):
            residual = shift * (known - state) + system.rates(time, state, [system.movement])
            correction = self._shifted(time, shift, state).solve(residual)
            state += correction
            sizes, changes = (system.layout.views(np.abs(values)) for values in (state, correction))
            if all(
                largest(system.comm, changes[name]) <= _CONVERGED * largest(system.comm, sizes[name])
                for name in system.movement.nodes
            ):
                return
        raise SolverError(f"Newton's method failed at time {time:.6g}. Lower solver.tolerance.")

    def pull_back(
        self, time: float, shift: float | None, state: Floats, by_rates: Floats, gain: Floats
    ) -> Floats:
        whole = np.pad(by_rates, (0, len(gain) - self.moving))
        if shift is None:
            gain -= self._shifted(time, 0.0, state).apply(whole, transpose=True)
            return by_rates
        solved = self._shifted(time, shift, state).solve(shift * whole + gain, transpose=True)
        gain[:] = shift * (solved - whole)
        return solved[: self.moving]

    def _shifted(self, time: float, shift: float, state: Floats) -> Direct:
        """The shift less G's Jacobian."""
        system, own = self._system, self._system.layout.own_indices()
        couplings = system.linearise(time, state, [system.movement])
        parts = [entries for coupling in couplings for entries in coupling.entries(system.layout)]
        rows, columns, values = map(
            np.concatenate, zip(*parts, (own, own, np.full(len(own), -shift)), strict=True)
        )
        matrix = Direct(rows, columns, len(own), system.comm)
        matrix.fill(-values)
        return matrix


def stages_of(system: System, groups: Sequence[ImplicitMovement] | None = None) -> LinearStages:
    """Those of a system. A run's `groups` bring their last factors."""
    if not system.movement.linear:
        return NewtonStages(system)
    return LinearStages(
        system, groups or [ImplicitMovement(system, names) for names in system.movement.groups]
    )
