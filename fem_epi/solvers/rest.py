"""The state of rest that a stiff system reaches from its start.

Newton's method, and implicit steps that are too long, converge to unstable states as readily as to stable
ones. So the course is followed with error control, by RODAS3 (Sandu et al. 1997), whose steps become
Newton's near a stable state; and no step is longer than the time in which a disturbance grows.
"""

from typing import Protocol

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm, anywhere, largest
from fem_epi.solvers.shell import Map

AT_REST = 1e-12  # a rate of change, relative to the terms that make it up
MOST_STEPS = 3000
_UNBOUNDED = 1e30  # times the first step's reach


class Jacobian(Protocol):
    """The Jacobian J at one state. Everything here is collective."""

    def gross(self, sizes: Floats) -> Floats:
        """|J| times these sizes."""

    def inverse(self, shift: float) -> Map:
        """The inverse of shift - J."""

    def instability(self) -> tuple[Floats, float]:
        """The real rate at which each entry's node grows by itself, and the fastest growing oscillation's."""


class Equations(Protocol):
    """x' = rates(x). Only the entries in `watched`, a compartment each, need come to rest."""

    comm: Comm
    watched: list[slice]

    def rates(self, state: Floats) -> Floats: ...

    def jacobian(self, state: Floats) -> Jacobian: ...


def rest_state(equations: Equations, start: Floats, tolerance: float) -> Floats | None:
    """The steady state that the equations reach from `start`.

    Collective. `start` itself if it is at rest, and None if it never gets there.

    A step's error is at most `tolerance` times the distance that its compartment has come.
    """
    comm, state, rates = equations.comm, start, equations.rates(start)
    watched = np.zeros(len(start), bool)
    for span in equations.watched:
        watched[span] = True

    def by_compartment(values: Floats) -> Floats:
        tops = np.zeros(len(values))
        for span in equations.watched:
            tops[span] = largest(comm, np.abs(values[span]))
        return tops

    if not anywhere(comm, rates[watched]):
        return start
    peaks, before, length, reach = np.abs(start), 0 * start, 0.0, 0 * start
    for _ in range(MOST_STEPS):
        jacobian, speeds = equations.jacobian(state), np.abs(rates) * watched
        real, oscillating = jacobian.instability()
        # Movement may steady a node that would grow by itself. Its rate of change then falls.
        growing = (real > 0) & (speeds > before) & (speeds > AT_REST * jacobian.gross(np.abs(state)))
        gross = jacobian.gross(peaks + 1e-6 * by_compartment(peaks))
        if not anywhere(comm, growing | (speeds > AT_REST * gross)):
            # What is left of a compartment that has died out is rounding, and must not stay below zero.
            spent = (state < 0) & (by_compartment(state) < 1e-6 * by_compartment(peaks))
            return np.where(spent, 0.0, state) if anywhere(comm, spent) else state
        if not length:
            length = _first_length(comm, by_compartment(start), by_compartment(np.maximum(gross, speeds)))
            reach = by_compartment(jacobian.inverse(1 / length)(rates))
            limit = _UNBOUNDED * (reach + by_compartment(start))
        if fastest := max(largest(comm, real[growing]), oscillating, 0.0):
            length = min(length, 0.5 / fastest)
        for _ in range(60):
            change, error = _step(equations, jacobian.inverse(2 / length), state, rates, length)
            distance = np.maximum(reach, by_compartment(state + change - start))
            allowed = tolerance * np.maximum(distance, 1e-9 * by_compartment(peaks))
            ratios = np.divide(np.abs(error), allowed, out=np.zeros(len(start)), where=allowed > 0)
            excess = np.inf if anywhere(comm, ~np.isfinite(change)) else largest(comm, ratios)
            length *= min(max(0.8 / max(excess, 1e-9) ** (1 / 3), 0.1), 10.0)
            if excess <= 1:
                break
        else:
            return None
        state, before, reach = state + change, speeds, distance
        rates, peaks = equations.rates(state), np.maximum(peaks, np.abs(state))
        if anywhere(comm, (np.abs(state) > limit) & (limit > 0)):
            return None
    return None


def _first_length(comm: Comm, sizes: Floats, gross: Floats) -> float:
    """A time in which no compartment turns over. If all are empty, the error control must find one."""
    return 0.1 / (max(largest(comm, gross[sizes > 0] / sizes[sizes > 0]), 0.0) or 1e9)


@np.errstate(all="ignore")
def _step(
    equations: Equations, solve: Map, state: Floats, rates: Floats, length: float
) -> tuple[Floats, Floats]:
    """The change, and its error."""
    first = solve(rates)
    second = solve(rates + 4 * first / length)
    third = solve(equations.rates(state + 2 * first) + (first - second) / length)
    error = solve(equations.rates(state + 2 * first + third) + (first - second - 8 / 3 * third) / length)
    return 2 * first + third + error, error
