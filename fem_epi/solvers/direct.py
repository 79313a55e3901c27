"""A sparse matrix whose values change often, and its factors."""

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.parallel import Comm

SMALL = 500  # rows, below which no ordering pays for itself
PARALLEL_LU = ("mumps", "superlu_dist")
ZERO_PIVOT = 1e-300  # the default is absolute, and so depends on the units


def lu_solver(matrix: PETSc.Mat, prefix: str, *, redundant: bool = False) -> PETSc.KSP:
    """Collective. An LU solver of PETSc's, which its options that start with `prefix` may change."""
    ksp = PETSc.KSP().create(matrix.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.setTolerances(rtol=1e-12, atol=0.0)
    pc = ksp.getPC()
    if matrix.comm.size > 1 and (redundant or not any(map(PETSc.Sys.hasExternalPackage, PARALLEL_LU))):
        pc.setType("redundant")  # each rank factorises the whole matrix
        PETSc.Options(prefix)["redundant_pc_factor_zeropivot"] = ZERO_PIVOT
    else:
        pc.setType("lu")
        pc.setFactorPivot(zeropivot=ZERO_PIVOT)
        # PETSc's own dissection fills in badly on a mesh that is graded towards roads.
        if matrix.getSize()[0] > SMALL and PETSc.Sys.hasExternalPackage("metis"):
            pc.setFactorOrdering("metisnd")
    ksp.setFromOptions()
    return ksp


class Direct:
    """A sparse matrix with a fixed pattern, and its LU factors.

    `size` rows on this rank, with entries at global `rows` and `columns`. All of it is collective.

    If `redundant`, each rank factorises the whole matrix, which saves messages where it is small.
    """

    def __init__(
        self, rows: Integers, columns: Integers, size: int, comm: Comm, *, redundant: bool = False
    ) -> None:
        self._matrix = matrix_from_entries(rows, columns, None, (size, size), comm)
        self._rhs, self._solution = self._matrix.createVecs()
        self._ksp = lu_solver(self._matrix, "st_", redundant=redundant)

    def fill(self, values: Floats) -> None:
        """Set the entries. Those in one place add up."""
        self._matrix.setValuesCOO(values)

    def apply(self, x: Floats, transpose: bool = False) -> Floats:
        self._rhs.array[:] = x
        (self._matrix.multTranspose if transpose else self._matrix.mult)(self._rhs, self._solution)
        return np.array(self._solution.array_r)

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """NaN if the matrix is singular."""
        self._rhs.array[:] = rhs
        (self._ksp.solveTranspose if transpose else self._ksp.solve)(self._rhs, self._solution)
        return np.array(self._solution.array_r) if self._ksp.getConvergedReason() > 0 else rhs * np.nan
