"""Steps of Kennedy and Carpenter's ARK4(3)6L[2]SA, the method of a run, at times that are fixed beforehand.

An eigensolver needs the same linear map each time, which error control would not give. The same stages then
come round again and again, so their factors are kept, which PETSc's TS cannot do.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.layout import Layout
from fem_epi.fem.term import Coupling
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.tableau import EXPLICIT, GAMMA, IMPLICIT, STAGES, TIMES, WEIGHTS

STAGE_TIMES = np.array(TIMES)  # as shares of a step
_SMALL = 3000  # rows, below which a parallel solve is mostly messages
# The weights of each earlier stage's implicit and explicit rate in turn.
_ROWS = [np.ravel([IMPLICIT[stage, :stage], EXPLICIT[stage, :stage]], "F") for stage in range(1, STAGES)]
_LAST_ROW = np.repeat(WEIGHTS, 2)


def fixed_step(
    state: Floats,
    length: float,
    matrix: Callable[[int], Direct | None],
    explicit: Callable[[int, Floats, Floats], Floats],
) -> Floats:
    """Collective. One step of x' = L x + the rest.

    Args:
        state: x at the start.
        length: That of the step.
        matrix: For a stage's number, the matrix that `StageMatrices` makes of L; None without an L.
        explicit: For a stage's number, its x and its L x, the rest.
    """
    rates = np.zeros((2 * STAGES, len(state)))
    for stage in range(STAGES):
        value = given = state + length * (_ROWS[stage - 1] @ rates[: 2 * stage]) if stage else state
        if (shifted := matrix(stage)) is not None:
            value, given = (shifted.solve(given), given) if stage else (state, shifted.apply(state))
            rates[2 * stage] = (value - given) / (GAMMA * length)
        rates[2 * stage + 1] = explicit(stage, value, rates[2 * stage])
    return np.asarray(state + length * (_LAST_ROW @ rates))


@dataclass
class _Kept:
    matrix: Direct
    couplings: Sequence[Coupling]  # held, so that no other operator takes the identity of one of these
    filled: Hashable


class StageMatrices:
    """The matrices 1 - length L / 4 on a `layout`, of which `room` are kept. Calls are collective."""

    def __init__(self, layout: Layout, room: int) -> None:
        self._layout, self._is_small = layout, layout.comm.allreduce(layout.size) < _SMALL
        # Each parallel factor takes a few communicators, of which MPICH has 2,048.
        self._room = room if layout.comm.size == 1 else min(room, 100)
        self._kept: dict[Hashable, _Kept] = {}

    def __call__(self, couplings: Sequence[Coupling], length: float, exponent: Floats) -> Direct | None:
        """L is the sum of the movement's `couplings`, acting on exp(-exponent.x) times a field."""
        if not couplings:
            return None
        key = (round(np.log(length), 9), *(id(coupling.operator) for coupling in couplings))
        wanted = key, exponent.tobytes()
        # Once the room is used up, all further matrices share one entry.
        entry = key if key in self._kept or len(self._kept) < self._room else None
        if (kept := self._kept.get(entry)) and kept.filled == wanted:
            return kept.matrix
        layout, own = self._layout, self._layout.own_indices()
        parts = [part for coupling in couplings for part in with_exponent(coupling, exponent).entries(layout)]
        rows, columns, values = zip(*parts, strict=True)
        if kept:
            matrix = kept.matrix
        else:
            positions = np.concatenate([own, *rows]), np.concatenate([own, *columns])
            matrix = Direct(*positions, len(own), layout.comm, redundant=self._is_small)
        matrix.fill(np.concatenate([np.ones(len(own)), -GAMMA * length * np.concatenate(values)]))
        self._kept[entry] = _Kept(matrix, couplings, wanted)
        return matrix


def with_exponent(coupling: Coupling, exponent: Floats) -> Coupling:
    """A coupling as it acts on exp(-exponent.x) times a field."""
    if coupling.operator is None or not exponent.any():
        return coupling
    return replace(coupling, operator=coupling.operator.with_exponent(exponent))
