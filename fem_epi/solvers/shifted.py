"""Solvers for (matrix + a diagonal) x = b. Everything here is collective."""

import ctypes
from contextlib import suppress
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import Comm, anywhere
from fem_epi.solvers.compiled import compile_routines
from fem_epi.solvers.direct import lu_solver
from fem_epi.solvers.interface import Interface
from fem_epi.solvers.local_factor import LocalFactor
from fem_epi.solvers.shifted_ksp import Configured, ShiftedKSP

__all__ = ["Configured", "ShiftedSolver", "Substructured"]


class ShiftedSolver(Protocol):
    """The matrix's entries may change between two factorisations, but not its pattern."""

    @property
    def iterations(self) -> int: ...

    def factorise(self, diagonal: Floats, *, symmetric: bool) -> None: ...

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats: ...


class Substructured:
    """Each rank eliminates its own rows directly, and GMRES solves for the few where ranks meet.

    Rounding errors stay relative to the values nearby, so nothing ignites ahead of a front. `matrix` must
    have a symmetric pattern. If a factorisation fails its check, PETSc's LU of the whole matrix takes over:
    being direct, it keeps that property.
    """

    def __init__(self, matrix: PETSc.Mat, shared: Mask, comm: Comm) -> None:
        compile_routines(comm)
        self.comm, self._matrix, self._checked = comm, matrix, False
        self._whole: ShiftedKSP | None = None
        starts, columns = matrix.getValuesCSR()[:2]
        self.interface = Interface(matrix, starts, columns, shared, comm)
        self._local = LocalFactor(starts, self.interface.renumbered(columns), *self.interface.local_parts())
        del columns
        _release_freed_memory()

    @property
    def iterations(self) -> int:
        return self.interface.iterations

    @property
    def entries(self) -> int:
        """Those of this rank's factor L."""
        return self._local.entries

    @np.errstate(all="ignore")
    def factorise(self, diagonal: Floats, *, symmetric: bool) -> None:
        """Factorise the matrix as it now is, plus this diagonal."""
        if self._whole is None:
            added = self._factorise_locally(diagonal, symmetric)
            self.interface.factorise(diagonal[self.interface.rows], added)
            # With positive pivots, the factors of a symmetric matrix are known to be accurate.
            certain = self._checked and not anywhere(self.comm, not self._local.definite)
            if certain or self._recovers_a_solution(diagonal):
                self._checked = True
                return
            del self._local
        first = self._whole is None
        self._whole = self._whole or ShiftedKSP(self._matrix, lambda shifted: lu_solver(shifted, "whole_"))
        self._whole.factorise(diagonal, symmetric=symmetric)
        if not self._recovers_a_solution(diagonal):
            raise SolverError("The movement's matrix could not be factorised. Check the signs of own terms.")
        if first:
            warn(
                "Movement is solved by PETSc's LU of the whole matrix, since fem_epi's own factorisation "
                "failed its check. It is as exact, but slower."
            )

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """The solution, with the matrix as last factorised or with its transpose."""
        if self._whole is not None:
            return self._whole.solve(rhs, transpose)
        rhs, solution, rows = np.ascontiguousarray(rhs, float), np.empty(len(rhs)), self.interface.rows
        added = self._local.condense(rhs, transpose)
        solution[rows], border = self.interface.solve(rhs[rows], added, transpose)
        self._local.expand(border, solution, transpose)
        return solution

    def _factorise_locally(self, diagonal: Floats, symmetric: bool) -> Floats:
        mirrored = None
        if not symmetric:
            mirror = self._matrix.transpose(PETSc.Mat())
            mirrored = mirror.getValuesCSR()[2]
            mirror.destroy()
        _, columns, values = self._matrix.getValuesCSR()
        columns = self.interface.renumbered(columns)
        return self._local.factorise(columns, values, mirrored, diagonal)

    def _recovers_a_solution(self, diagonal: Floats) -> bool:
        known, product = self._matrix.createVecs()
        known.array[:] = irregular(len(diagonal))
        self._matrix.mult(known, product)
        try:
            solution = self.solve(product.array_r + diagonal * known.array_r)
        except SolverError:
            return False
        return not anywhere(self.comm, ~(np.abs(solution - known.array_r) < 1e-4))


def irregular(size: int) -> Floats:
    """Numbers between 1 and 2 with no pattern that a mesh could share."""
    steps = np.arange(size) * 0.6180339887498949
    steps = (steps - np.floor(steps)) ** 2 * 997
    return np.asarray(1 + steps - np.floor(steps))


def _release_freed_memory() -> None:
    """Assembly leaves holes in glibc's heap that are too small for the factor: a tenth of a run's memory."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
