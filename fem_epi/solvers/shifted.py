"""Solvers for (matrix + shift * diag(mass)) x = b. Everything here is collective."""

import ctypes
import hashlib
import os
from contextlib import suppress
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.cache import cache_folder
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm, anywhere
from fem_epi.solvers.interface import Interface, fetch
from fem_epi.solvers.local_factor import LocalFactor

_WORTH_KEEPING = 5000  # rows, for an ordering


class ShiftedSolver(Protocol):
    @property
    def iterations(self) -> int: ...

    def factorise(self, shift: float) -> None: ...

    def solve(self, given: Floats) -> Floats: ...


class Substructured:
    """Each rank eliminates its own rows directly, and GMRES solves for the few where ranks meet.

    Rounding errors stay relative to the values nearby, so nothing ignites ahead of a front. `matrix` must
    have a symmetric pattern.
    """

    def __init__(self, matrix: PETSc.Mat, mass: Floats, shared: Mask, comm: Comm, symmetric: bool) -> None:
        self.comm, self._matrix, self._mass = comm, matrix, mass
        self.interface = Interface(matrix, shared, comm)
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
        self.interface.factorise(shift * self._mass[self.interface.rows], self._local.factorise(shift))
        known, product = self._matrix.createVecs()
        known.array[:] = np.random.default_rng(0).uniform(1, 2, len(self._mass))
        self._matrix.mult(known, product)
        found = self.solve(product.array_r + shift * self._mass * known.array_r)
        if anywhere(self.comm, ~(np.abs(found - known.array_r) < 1e-4)):
            raise SolverError(
                "The movement's matrix could not be factorised. Check the signs of own terms, "
                'or set solver.petsc = "-pc_type lu".'
            )

    def solve(self, given: Floats) -> Floats:
        found, rows = np.empty_like(given), self.interface.rows
        found[rows], border = self.interface.solve(given[rows], self._local.condense(given.take(self._inner)))
        found[self._inner] = self._local.expand(border)
        return found


class Configured:
    """The KSP that PETSc's options describe."""

    def __init__(self, matrix: PETSc.Mat, mass: Floats, comm: Comm, symmetric: bool) -> None:
        self._matrix, self._mass, self._diagonal = matrix.copy(), mass, matrix.getDiagonal()
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._given, self._found = matrix.createVecs()
        self.iterations = 0
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOperators(self._matrix)
        self.ksp.setTolerances(rtol=1e-12, atol=0.0)
        if PETSc.Options().getString("pc_type", "") in ("lu", "cholesky"):
            self.ksp.setType("preonly")
        self.ksp.setFromOptions()

    @staticmethod
    def wanted() -> bool:
        return any(name in PETSc.Options() for name in ("ksp_type", "pc_type"))

    def factorise(self, shift: float) -> None:
        self._given.array[:] = self._diagonal.array_r + shift * self._mass
        self._matrix.setDiagonal(self._given)
        self.ksp.setUp()

    def solve(self, given: Floats) -> Floats:
        self._given.array[:] = given
        self.ksp.solve(self._given, self._found)
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"The linear solver of solver.petsc failed, with reason {reason}. Choose another."
            )
        return np.array(self._found.array_r)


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
    order, draft = _dissection(matrix), path.with_name(f"draft-{os.urandom(8).hex()}.npy")
    with suppress(OSError):
        np.save(draft, order)
        draft.replace(path)
    draft.unlink(missing_ok=True)
    return np.asarray(order)


def _dissection(matrix: PETSc.Mat) -> Integers:
    if matrix.getSize()[0] < 3:
        return np.arange(matrix.getSize()[0])
    order, _ = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    return np.array(order.indices)
