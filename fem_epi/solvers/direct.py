"""A sparse matrix whose values change often, and its factors."""

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.parallel import Comm

SMALL = 500  # rows, below which no ordering pays for itself


class Direct:
    """`size` rows on this rank, with entries at global `rows` and `columns`. All of it is collective."""

    def __init__(self, rows: Integers, columns: Integers, size: int, comm: Comm) -> None:
        self._matrix = PETSc.Mat().create(comm)
        self._matrix.setSizes(((size, None), (size, None)))
        self._matrix.setType("aij")
        self._matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        self._given, self._found = self._matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(self._matrix)
        self._ksp.setType("preonly")
        self._ksp.setTolerances(rtol=1e-12, atol=0.0)
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorPivot(zeropivot=1e-300)
        # PETSc's own dissection fills in badly on a mesh that is graded towards roads.
        if self._matrix.getSize()[0] > SMALL and PETSc.Sys.hasExternalPackage("metis"):
            self._ksp.getPC().setFactorOrdering("metisnd")
        self._ksp.setOptionsPrefix("st_")
        self._ksp.setFromOptions()

    def fill(self, values: Floats) -> None:
        """Set the entries. Those in one place add up."""
        self._matrix.setValuesCOO(values)

    def apply(self, x: Floats, transpose: bool = False) -> Floats:
        self._given.array[:] = x
        (self._matrix.multTranspose if transpose else self._matrix.mult)(self._given, self._found)
        return np.array(self._found.array_r)

    def solve(self, given: Floats, transpose: bool = False) -> Floats:
        """NaN if the matrix is singular."""
        self._given.array[:] = given
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(self._given, self._found)
        return np.array(self._found.array_r) if self._ksp.getConvergedReason() > 0 else given * np.nan
