"""Movement as sparse entries, for any exponential weight."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.places import FIELD
from fem_epi.parallel import smallest
from fem_epi.system.movement import Movement


class TiltedMovement:
    """L in X_t + L X = 0, as global `rows`, `columns` and values. Everything here is collective."""

    def __init__(self, movement: Movement, names: Sequence[str]) -> None:
        self._movement, self._names = movement, names
        self.rows, self.columns, self._level = self._entries(None)

    def values(self, exponent: Floats | None = None) -> Floats:
        """How it acts on exp(-exponent.x) X."""
        if exponent is None or not exponent.any():
            return self._level
        step, parts = self._parts
        return self._level + _monomials(exponent / step) @ parts

    @cached_property
    def _parts(self) -> tuple[float, Floats]:
        """The entries are quadratic in the exponent, so a few assemblies give them all."""
        nodes = self._movement.nodes[self._names[0]]
        # At this exponent all powers are of one size, so that none is lost in the others' rounding.
        step = 1 / smallest(nodes.comm, nodes.cell_sizes)
        axes = np.eye(nodes.domain.dimension)
        exponents = np.vstack([axes, -axes, np.ones((len(axes) - 1, len(axes)))])
        found = np.array([self._entries(step * exponent)[2] - self._level for exponent in exponents])
        return step, np.linalg.inv([_monomials(exponent) for exponent in exponents]) @ found

    def _entries(self, exponent: Floats | None) -> tuple[Integers, Integers, Floats]:
        matrix = self._movement.matrix(self._names, exponent)
        right, left = matrix.createVecs()
        left.array[:] = 1 / self._movement.mass(self._names)
        right.array[:] = self._movement.scaling(self._names)
        matrix.diagonalScale(left, right)
        starts, columns, values = matrix.getValuesCSR()
        rows = np.repeat(np.arange(*matrix.getOwnershipRange()), np.diff(starts))
        matrix.destroy()
        return rows, columns, values


def off_road(movement: Movement) -> Movement:
    """The movement that is left when the roads are taken away."""
    other = copy.copy(movement)
    other.terms = [term for term in movement.terms if term.nodes.place is FIELD]
    return other


def _monomials(q: Floats) -> Floats:
    return np.concatenate([q, q * q, q[:1] * q[1:]])
