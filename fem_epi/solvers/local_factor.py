"""One rank's direct solver, for a matrix whose last rows are its border with other ranks.

With the border last, the factor's dense corner is a factor of the Schur complement, at no further cost.
petsc4py does not show a factor's entries, so they are read from PETSc's private memory, whose layout no
release promises. `Substructured` therefore asks `why_unreadable` first, and checks every factorisation.
"""

import ctypes
from functools import cache

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats

KNOWN_PETSC = ((3, 24), (3, 25))  # the releases on which tests/solvers/test_shifted.py has passed
_READERS = ("MatSeqSBAIJGetArray", "MatSeqSBAIJRestoreArray", "MatSeqAIJGetCSRAndMemType")


def why_unreadable() -> str:
    """Why this PETSc's factors may not be read; empty if they may."""
    major, minor, _ = PETSc.Sys.getVersion()
    if (major, minor) not in KNOWN_PETSC:
        return f"fem_epi does not know the factors of PETSc {major}.{minor}"
    if PETSc.IntType is not np.int32:
        return "this PETSc has 64-bit integers"
    if not all(hasattr(_petsc(), name) for name in _READERS):
        return "this PETSc does not export the functions that read its factors"
    return ""


class LocalFactor:
    """Factors of `matrix + shift * diag(mass)`, in the matrix's own order, which it takes over."""

    def __init__(self, matrix: PETSc.Mat, mass: Floats, border: int, *, symmetric: bool) -> None:
        self.inner, self.border = len(mass) - border, border
        self._matrix, self._mass, self._symmetric = matrix, mass, symmetric
        self._diagonal = matrix.getDiagonal()
        self._rhs, self._solution = matrix.createVecs()
        self._edge = np.arange(self.inner, len(mass), dtype=PETSc.IntType)
        self._corner, self._corner_mass = np.empty((border, border)), mass[self.inner :]
        matrix.getValues(self._edge, self._edge, self._corner)
        if border:
            starts = np.maximum(np.arange(len(mass) + 1, dtype=PETSc.IntType) - self.inner, 0) * border
            csr = (starts, np.tile(self._edge, border), np.zeros(border**2))
            corner = PETSc.Mat().createAIJ(matrix.getSize(), csr=csr, comm=MPI.COMM_SELF)
            matrix.axpy(1.0, corner, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            corner.destroy()
        if symmetric and len(mass):
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.convert("seqsbaij")  # keeps the upper half alone
        self._pc = PETSc.PC().create(MPI.COMM_SELF)
        self._pc.setType("cholesky" if symmetric else "lu")
        self._pc.setFactorSolverType("petsc")
        self._pc.setFactorOrdering("natural")
        self._pc.setFactorPivot(zeropivot=1e-300)  # the default is absolute, and so depends on the units
        self._pc.setOperators(matrix)

    def factorise(self, shift: float) -> Floats:
        """Factorise, and return what eliminating the inner rows adds to the border's block."""
        if not len(self._mass):
            return np.zeros((0, 0))
        self._rhs.array[:] = self._diagonal.array_r + shift * self._mass
        self._matrix.setDiagonal(self._rhs)
        self._pc.setUp()
        if not self.border:
            return np.zeros((0, 0))
        self._factor = self._pc.getFactorMatrix()
        if self._symmetric:
            self._upper = _cholesky_corner(self._factor, self.border)
            self._schur: Floats = self._upper.T @ self._upper
        else:
            self._schur = _lu_corner(self._factor, self.inner, self.border)
        return np.asarray(self._schur - self._corner - shift * np.diag(self._corner_mass))

    def condense(self, inner: Floats) -> Floats:
        """What this right-hand side of the inner rows adds to the border's. `expand` finishes the solve."""
        self._rhs.array[: self.inner] = inner
        if not self.border:
            return np.zeros(0)
        self._rhs.array[self.inner :] = 0
        if self._symmetric:
            self._factor.solveForward(self._rhs, self._solution)
            return np.asarray(self._solution.array_r[self.inner :] @ self._upper)
        self._factor.solve(self._rhs, self._solution)
        self._added = self._schur @ self._solution.array_r[self.inner :]
        return np.asarray(self._added)

    def expand(self, border: Floats) -> Floats:
        """The inner solution, given the border's. It is valid until the next call."""
        if self.border and self._symmetric:
            self._solution.array[self.inner :] = self._upper @ border
            self._factor.solveBackward(self._solution, self._rhs)
            return np.asarray(self._rhs.array_r[: self.inner])
        if self.border:
            self._rhs.array[self.inner :] = self._schur @ border - self._added
        if len(self._mass):
            self._pc.apply(self._rhs, self._solution)
        return np.asarray(self._solution.array_r[: self.inner])


@cache
def _petsc() -> ctypes.CDLL:
    return ctypes.CDLL(PETSc.__file__)


def _cholesky_corner(factor: PETSc.Mat, size: int) -> Floats:
    """R with R^T R the Schur complement. PETSc stores each row of -U, and then that row's 1 / D."""
    handle, values = ctypes.c_void_p(factor.handle), ctypes.POINTER(ctypes.c_double)()
    _petsc().MatSeqSBAIJGetArray(handle, ctypes.byref(values))
    stored = np.ctypeslib.as_array(values, (round(factor.getInfo()["nz_used"]),))
    upper, end = np.eye(size), len(stored)
    for row in reversed(range(size)):
        start = end - (size - row)
        upper[row, row + 1 :] = -stored[start : end - 1]
        with np.errstate(all="ignore"):
            upper[row] /= np.sqrt(stored[end - 1])
        end = start
    _petsc().MatSeqSBAIJRestoreArray(handle, ctypes.byref(values))
    return upper


def _lu_corner(factor: PETSc.Mat, inner: int, size: int) -> Floats:
    """The Schur complement. PETSc stores the rows of L, then U's from the last, each ending in 1 / D."""
    starts = ctypes.POINTER(np.ctypeslib.as_ctypes_type(PETSc.IntType))()
    values = ctypes.POINTER(ctypes.c_double)()
    _petsc().MatSeqAIJGetCSRAndMemType(
        ctypes.c_void_p(factor.handle), ctypes.byref(starts), None, ctypes.byref(values), None
    )
    ends = np.ctypeslib.as_array(starts, (inner + size + 1,))[inner + 1 :].tolist()
    stored = np.ctypeslib.as_array(values, (ends[-1] + size * (size + 1) // 2,))
    lower, upper, start = np.eye(size), np.zeros((size, size)), ends[-1]
    for row in reversed(range(size)):
        lower[row, :row] = stored[ends[row] - row : ends[row]]
        end = start + size - row
        upper[row, row + 1 :], upper[row, row] = stored[start : end - 1], 1 / stored[end - 1]
        start = end
    return lower @ upper
