"""Solvers for (matrix + shift * diag(mass)) x = b. Everything here is collective."""

import ctypes
import hashlib
from contextlib import suppress
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.cache import cache_folder, publishing_file
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import Comm, anywhere
from fem_epi.solvers.direct import lu_solver
from fem_epi.solvers.interface import Interface, fetch
from fem_epi.solvers.local_factor import LocalFactor, why_unreadable
from fem_epi.solvers.shifted_ksp import Configured, ShiftedKSP

__all__ = ["Configured", "ShiftedSolver", "Substructured"]

_WORTH_KEEPING = 5000  # rows, for an ordering


class ShiftedSolver(Protocol):
    @property
    def iterations(self) -> int: ...

    def factorise(self, shift: float) -> None: ...

    def solve(self, rhs: Floats) -> Floats: ...


class Substructured:
    """Each rank eliminates its own rows directly, and GMRES solves for the few where ranks meet.

    Rounding errors stay relative to the values nearby, so nothing ignites ahead of a front. `matrix` must
    have a symmetric pattern. Where PETSc's factors cannot be read, or fail the check, an LU of the whole
    matrix takes over: being direct, it keeps that property.
    """

    def __init__(self, matrix: PETSc.Mat, mass: Floats, shared: Mask, comm: Comm, symmetric: bool) -> None:
        self.comm, self._matrix, self._mass = comm, matrix, mass
        self._whole: ShiftedKSP | None = None
        self.interface = Interface(matrix, shared, comm)
        # Only rows where ranks meet need a factor's entries.
        if self.interface.count and (reason := why_unreadable()):
            self._whole = self._whole_lu()
            _announce_fallback(reason)
            return
        low, _ = matrix.getOwnershipRange()
        inner = np.flatnonzero(~self.interface.mask)
        self._inner = inner[_ordering(_block(matrix, low + inner))]
        border = self.interface.border
        local = _block(matrix, np.concatenate([low + self._inner, border]))
        masses = np.concatenate([mass[self._inner], fetch(matrix, mass, border)])
        self._local = LocalFactor(local, masses, len(border), symmetric=symmetric)
        _release_freed_memory()

    @property
    def iterations(self) -> int:
        return self.interface.iterations

    def factorise(self, shift: float) -> None:
        if self._factorise_and_check(shift):
            return
        if self._whole is None:
            del self._local
            self._whole = self._whole_lu()
            if self._factorise_and_check(shift):
                _announce_fallback("fem_epi's own factorisation failed its check")
                return
        raise SolverError("The movement's matrix could not be factorised. Check the signs of own terms.")

    def solve(self, rhs: Floats) -> Floats:
        if self._whole is not None:
            return self._whole.solve(rhs)
        solution, rows = np.empty_like(rhs), self.interface.rows
        solution[rows], border = self.interface.solve(rhs[rows], self._local.condense(rhs.take(self._inner)))
        solution[self._inner] = self._local.expand(border)
        return solution

    @np.errstate(all="ignore")
    def _factorise_and_check(self, shift: float) -> bool:
        """Factorise, and say whether a solve then recovers a known solution."""
        known, product = self._matrix.createVecs()
        known.array[:] = np.random.default_rng(0).uniform(1, 2, len(self._mass))
        self._matrix.mult(known, product)
        if self._whole is None:
            self.interface.factorise(shift * self._mass[self.interface.rows], self._local.factorise(shift))
        else:
            self._whole.factorise(shift)
        try:
            solution = self.solve(product.array_r + shift * self._mass * known.array_r)
        except SolverError:
            return False
        return not anywhere(self.comm, ~(np.abs(solution - known.array_r) < 1e-4))

    def _whole_lu(self) -> ShiftedKSP:
        return ShiftedKSP(self._matrix, self._mass, lambda shifted: lu_solver(shifted, "whole_"))


def _announce_fallback(reason: str) -> None:
    warn(f"Movement is solved by PETSc's LU of the whole matrix, since {reason}. It is as exact, but slower.")


def _release_freed_memory() -> None:
    """Assembly leaves holes in glibc's heap that are too small for the factor: a tenth of a run's memory."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _block(matrix: PETSc.Mat, rows: Integers) -> PETSc.Mat:
    """These global rows and columns, in this order, on this rank alone."""
    chosen = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=MPI.COMM_SELF)
    (block,) = matrix.createSubMatrices([chosen], [chosen])
    # PETSc ties a submatrix to its parent, and crashes if its pattern then grows.
    return block.copy()


def _ordering(matrix: PETSc.Mat) -> Integers:
    """It takes about as long as a factorisation and depends on the pattern alone, so it is cached."""
    if (size := matrix.getSize()[0]) < _WORTH_KEEPING:
        return _dissection(matrix)
    starts, columns = matrix.getRowIJ()
    path = cache_folder("orderings") / f"{hashlib.sha1(starts.tobytes() + columns.tobytes()).hexdigest()}.npy"
    with suppress(OSError, ValueError, EOFError):
        if np.array_equal(np.sort(order := np.load(path)), np.arange(size)):
            return np.asarray(order)
    order = _dissection(matrix)
    with publishing_file(path) as draft:
        np.save(draft, order)
    return np.asarray(order)


def _dissection(matrix: PETSc.Mat) -> Integers:
    if matrix.getSize()[0] < 3:
        return np.arange(matrix.getSize()[0])
    order, _ = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    return np.array(order.indices)
