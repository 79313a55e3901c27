"""The periodic state that a map over one period leads to from its start.

Births and deaths may take hundreds of periods to settle. So a few periods' changes give a linear model of the
map, by which the state leaps many periods ahead. Unlike Newton's method, a leap goes where the periods
themselves would go: away from a cycle that is unstable, and with every head count kept.
"""

from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm, anywhere, largest
from fem_epi.solvers.shell import Map

MOST_PERIODS = 400
_WINDOW = 10  # the most periods behind one leap
_LONGEST_LEAP = 0.25  # of each entry
_ROUNDING = 1e-12


def periodic_state(
    advance: Map, start: Floats, watched: Sequence[slice], tolerance: float, comm: Comm
) -> Floats | None:
    """The periodic state that `advance` leads to from `start`.

    Collective. `start` itself if it repeats, and None if no periodic state is reached.

    Only the `watched` spans, a compartment each, need repeat, to a relative `tolerance`.
    """
    state, peaks, changes = start, np.zeros(len(start)), list[Floats]()
    for _ in range(MOST_PERIODS):
        before, state = state, advance(state)
        if anywhere(comm, ~np.isfinite(state)):
            return None
        changes.append(state - before)
        for span in watched:
            peaks[span] = largest(comm, np.maximum(peaks[span], np.abs(state[span]) + np.abs(before[span])))
        weights = np.divide(1, np.abs(state) + 1e-3 * peaks, out=np.zeros(len(state)), where=peaks > 0)
        if (latest := largest(comm, np.abs(changes[-1]) * weights)) < _ROUNDING:
            return before
        if len(changes) < 2:
            continue
        basis, model, coordinates, misfit = _linear_model(np.array(changes), weights, comm)
        if misfit < 1e-3 or len(changes) == _WINDOW:
            leap, arrives = _leap(basis, model, coordinates, weights, comm)
            state, changes = state + leap, []
            if arrives and max(latest, largest(comm, np.abs(leap) * weights)) < tolerance:
                return state
    return None


def _linear_model(changes: Floats, weights: Floats, comm: Comm) -> tuple[Floats, Floats, Floats, float]:
    """A basis of the earlier changes, the map from one to the next, and the latest one with its misfit."""
    scaled = changes * weights
    products = comm.allreduce(scaled @ scaled.T)
    squares, vectors = np.linalg.eigh(products[:-1, :-1])
    kept = squares > 1e-12 * squares.max()
    mixing = vectors[:, kept] / np.sqrt(squares[kept])
    coordinates = mixing.T @ products[:-1, -1]
    misfit = np.sqrt(max(1 - coordinates @ coordinates / products[-1, -1], 0.0))
    return mixing.T @ changes[:-1], mixing.T @ products[:-1, 1:] @ mixing, coordinates, misfit


def _leap(basis: Floats, model: Floats, latest: Floats, weights: Floats, comm: Comm) -> tuple[Floats, bool]:
    """The sum of the changes to come, over as many periods as is safe; and whether that is all of them."""
    leap, total, power = np.zeros(basis.shape[1]), model @ latest, model
    for _ in range(30):
        if not largest(comm, np.abs(further := total @ basis) * weights) <= _LONGEST_LEAP:
            break
        if np.abs(power).max() < 1e-9:
            return further, True
        leap, total, power = further, total + power @ total, power @ power
    return leap, False
