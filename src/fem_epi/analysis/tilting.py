"""Movement as sparse entries, for any exponential weight."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.operators.movement import Movement
from fem_epi.parallel import smallest


class TiltedMovement:
    """L in X_t + L X = 0, as global `rows`, `columns` and values. Everything here is collective."""

    def __init__(self, movement: Movement, names: Sequence[str]) -> None:
        self._movement, self._names = movement, names
        self.rows, self.columns, self._level = self._entries(None)

    def values(self, tilt: Floats | None = None) -> Floats:
        """How it acts on exp(-tilt.x) X."""
        if tilt is None or not tilt.any():
            return self._level
        step, parts = self._parts
        return self._level + _monomials(tilt / step) @ parts

    @cached_property
    def _parts(self) -> tuple[float, Floats]:
        """The entries are quadratic in the tilt, so a few assemblies give them all."""
        nodes = self._movement.nodes[self._names[0]]
        # At this tilt all powers are of one size, so that none is lost in the others' rounding.
        step = 1 / smallest(nodes.comm, nodes.cell_sizes)
        axes = np.eye(nodes.domain.dimension)
        tilts = np.vstack([axes, -axes, np.ones((len(axes) - 1, len(axes)))])
        found = np.array([self._entries(step * tilt)[2] - self._level for tilt in tilts])
        return step, np.linalg.inv([_monomials(tilt) for tilt in tilts]) @ found

    def _entries(self, tilt: Floats | None) -> tuple[Integers, Integers, Floats]:
        matrix = self._movement.matrix(self._names, tilt)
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
    other.terms = [term for term in movement.terms if not term.nodes.on_road]
    return other


def _monomials(q: Floats) -> Floats:
    return np.concatenate([q, q * q, q[:1] * q[1:]])
