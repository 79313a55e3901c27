"""A part of the movement's matrix, acting on a density or on exp(-q.x) times one."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Entries, Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.operator import Operator
from fem_epi.parallel import smallest

type Assembler = Callable[[Floats | None], PETSc.Mat]


class MovementOperator(Operator):
    """The matrix that `assemble` gives for an exponent or for None. It is assembled on first use."""

    def __init__(self, assemble: Assembler, field: Nodes, exponent: Floats | None = None) -> None:
        self._assemble, self._field, self._exponent = assemble, field, exponent
        self._plain: MovementOperator | None = None  # holds what all exponents share

    def apply(self, values: Floats) -> Floats:
        matrix, right, left = self._matrix
        right.array[:] = values
        matrix.mult(right, left)
        return np.array(left.array_r)

    def apply_transpose(self, values: Floats) -> Floats:
        matrix, right, left = self._matrix
        left.array[:] = values
        matrix.multTranspose(left, right)
        return np.array(right.array_r)

    def with_exponent(self, exponent: Floats) -> MovementOperator:
        other = MovementOperator(self._assemble, self._field, exponent)
        other._plain = self._plain or self
        return other

    def entries(self) -> Entries:
        plain = self._plain or self
        rows, columns, values = plain._entries
        if self._exponent is None or not self._exponent.any():
            return rows, columns, values
        unit, powers = plain._powers
        return rows, columns, values + _monomials(self._exponent / unit) @ powers

    @cached_property
    def _matrix(self) -> tuple[PETSc.Mat, PETSc.Vec, PETSc.Vec]:
        matrix = self._assemble(self._exponent)
        right, left = matrix.createVecs()
        return matrix, right, left

    @cached_property
    def _entries(self) -> Entries:
        return _entries_of(self._assemble(None))

    @cached_property
    def _powers(self) -> tuple[float, Floats]:
        """The entries are quadratic in the exponent, so a few assemblies give them all."""
        # At this exponent all powers are of one size, so that none is lost in the others' rounding.
        unit = 1 / smallest(self._field.comm, self._field.cell_sizes)
        axes = np.eye(self._field.domain.dimension)
        exponents = np.vstack([axes, -axes, np.ones((len(axes) - 1, len(axes)))])
        rises = np.array([_entries_of(self._assemble(unit * q))[2] - self._entries[2] for q in exponents])
        return unit, np.linalg.inv([_monomials(q) for q in exponents]) @ rises


def _entries_of(matrix: PETSc.Mat) -> Entries:
    starts, columns, values = matrix.getValuesCSR()
    matrix.destroy()
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts)), columns, values


def _monomials(q: Floats) -> Floats:
    return np.concatenate([q, q * q, q[:1] * q[1:]])
