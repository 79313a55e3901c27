"""Between the field and the roads: a density read beside a road, and people who step off one."""

from __future__ import annotations

import numpy as np

from fem_epi.arrays import Entries, Floats, Integers
from fem_epi.fem.coefficients import NodalValues
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.fem.nodes import Nodes, trace_dofs
from fem_epi.fem.operator import Operator
from fem_epi.fem.sampling import Values


class SamePoint(Operator):
    """The `rows` of the `target` each take `factors` times the `source` at the global node in `columns`."""

    def __init__(
        self, source: Nodes, target: Nodes, rows: Integers, columns: Integers, factors: Floats
    ) -> None:
        self._entries = rows, columns, factors
        self._matrix = matrix_from_entries(
            target.first + rows, columns, factors, (target.size, source.size), source.comm
        )
        self._source, self._target = self._matrix.createVecs()

    def apply(self, values: Values) -> Floats:
        self._source.array[:] = values
        self._matrix.mult(self._source, self._target)
        return np.array(self._target.array_r)

    def apply_transpose(self, values: Values) -> Floats:
        self._target.array[:] = values
        self._matrix.multTranspose(self._target, self._source)
        return np.array(self._source.array_r)

    def with_exponent(self, exponent: Floats) -> SamePoint:
        return self

    def entries(self) -> Entries:
        return self._entries


def trace(field: Nodes, road: Nodes) -> SamePoint:
    """Collective. A field's values at the road's nodes."""

    def make() -> SamePoint:
        beside = field.numbers[trace_dofs(field, road)][road.dofs]
        return SamePoint(field, road, np.arange(road.size), beside, np.ones(road.size))

    return road.remembered("trace operator", make)


def deposit(field: Nodes, road: Nodes) -> SamePoint:
    """Collective. People per length of road, as the same people per area at the field's nodes beside it."""

    def make() -> SamePoint:
        back = trace(field, road).apply_transpose
        lengths, numbers = back(road.weights), back(road.first + np.arange(road.size, dtype=float))
        rows = np.flatnonzero(lengths)
        return SamePoint(road, field, rows, numbers[rows].astype(np.int64), (lengths / field.weights)[rows])

    return road.remembered("deposit operator", make)


def values_at(nodes: Nodes, coefficient: NodalValues) -> Values:
    """Collective. A coefficient at its own nodes, or a field's at a road's. A junction has a mean."""
    home, by_cell = coefficient.coefficient.nodes, coefficient.coefficient.by_cell
    values = coefficient.values if by_cell is None else coefficient.values * home.from_cells(by_cell)
    return values if home is nodes or not np.ndim(values) else trace(home, nodes).apply(values)
