"""The rows where ranks meet, and the small system left on them once each rank's own are eliminated."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import SolverError
from fem_epi.fem.matrices import matrix_from_entries
from fem_epi.parallel import Comm, largest

TOLERANCE = 1e-13
_STALLED = 1e-10  # the preconditioned residual over the solution
# Couplings along the interface fall off exponentially. The preconditioner leaves out those below this.
WEAK_COUPLING = 1e-7


class Interface:
    """The rows where ranks meet, and the solver of their Schur complement.

    `shared` marks this rank's rows that are likely to lie on it. Everything here is collective.

    `starts` and `columns` are this rank's rows of the matrix, in CSR form.
    """

    def __init__(
        self, matrix: PETSc.Mat, starts: Integers, columns: Integers, shared: Mask, comm: Comm
    ) -> None:
        self.comm, self.iterations, self._whole = comm, 0, matrix
        low, high = matrix.getOwnershipRange()
        away = np.flatnonzero((columns < low) | (columns >= high))
        self._foreign, among_foreign = np.unique(columns[away], return_inverse=True)
        self._low, self._away, self._away_numbers = low, away, high - low + among_foreign
        # No two inner rows of different ranks may be coupled.
        self.mask = shared.copy()
        coupled = away[fetch(matrix, shared, self._foreign)[among_foreign] == 0]
        self.mask[np.searchsorted(starts, coupled, side="right") - 1] = True
        self.rows = np.flatnonzero(self.mask)
        self.border: Integers = self.rows  # the interface's global rows that this rank's inner rows touch
        self.count = comm.allreduce(len(self.rows))
        if not self.count:
            return
        outer = np.concatenate([self.mask, np.ones(len(self._foreign), bool)])[self.renumbered(columns)]
        self.border = touched = np.unique(columns[outer & np.repeat(~self.mask, np.diff(starts))])
        self._chosen = PETSc.IS().createGeneral((low + self.rows).astype(PETSc.IntType), comm=comm)
        self._block = block = matrix.createSubMatrix(self._chosen, self._chosen)
        first, _ = block.getOwnershipRange()
        self._own = np.arange(first, first + len(self.rows))
        self._numbers = fetch(matrix, first + np.cumsum(self.mask) - 1, touched).astype(PETSc.IntType)
        self._rhs, self._solution = block.createVecs()
        self._local = PETSc.Vec().createSeq(len(touched), comm=MPI.COMM_SELF)
        sources = PETSc.IS().createGeneral(self._numbers, comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._solution, sources, self._local, None)

    def renumbered(self, columns: Integers) -> Integers:
        """The matrix's columns in this rank's own numbering, in which other ranks' rows follow its own."""
        numbers = (columns - self._low).astype(np.int32, copy=False)
        numbers[self._away] = self._away_numbers
        return numbers

    def local_parts(self) -> tuple[Mask, Integers]:
        """In that numbering: whether each column is an inner one, and the border."""
        border = self.border - self._low
        is_own = (border >= 0) & (border < len(self.mask))
        border = np.where(is_own, border, len(self.mask) + np.searchsorted(self._foreign, self.border))
        return np.concatenate([~self.mask, np.zeros(len(self._foreign), bool)]), border

    def factorise(self, diagonal: Floats, added: Floats) -> None:
        """The system is the matrix's own block, plus `diagonal`, plus each rank's `added` on its border."""
        if not self.count:
            return
        self._whole.createSubMatrix(self._chosen, self._chosen, self._block)
        starts, columns, values = self._block.getValuesCSR()
        size = len(self._numbers)
        rows = np.concatenate(
            [np.repeat(self._own, np.diff(starts)), self._own, np.repeat(self._numbers, size)]
        )
        columns = np.concatenate([columns, self._own, np.tile(self._numbers, size)])
        sizes = np.sqrt(np.abs(np.diag(added)))
        strong = np.ones(len(rows), bool)
        strong[len(rows) - size**2 :] = (np.abs(added) >= WEAK_COUPLING * np.outer(sizes, sizes)).ravel()
        values = np.concatenate([values, diagonal, added.ravel()])
        PETSc.garbage_cleanup(self.comm)  # in parallel, earlier solvers are freed only on request
        self.ksp = ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(
            *(self._matrix(rows[kept], columns[kept], values[kept]) for kept in (values != 0, strong))
        )
        ksp.setType("gmres")
        ksp.setTolerances(rtol=TOLERANCE, atol=0.0, max_it=2000)
        ksp.getPC().setType("asm")
        ksp.setUp()
        for part in ksp.getPC().getASMSubKSP():
            part.setType("preonly")
            part.getPC().setType("lu")
            part.getPC().setFactorPivot(zeropivot=1e-300)

    def solve(self, own: Floats, added: Floats, transpose: bool = False) -> tuple[Floats, Floats]:
        """The solution on this rank's rows and on its border, from the right-hand side's parts on them."""
        if not self.count:
            return own, added
        self._rhs.array[:], self._local.array[:] = own, added
        self._scatter.scatter(self._local, self._rhs, addv=True, mode=PETSc.ScatterMode.REVERSE)
        # Far ahead of a front, the squares in a norm would underflow.
        unit = largest(self.comm, np.abs(self._rhs.array_r)) or 1.0
        self._rhs.array[:] /= unit
        (self.ksp.solveTranspose if transpose else self.ksp.solve)(self._rhs, self._solution)
        self.iterations += self.ksp.getIterationNumber()
        # GMRES may break down at rounding level, and what is not finite is for the step to reject.
        if (
            self.ksp.getConvergedReason() < 0
            and _STALLED * self._solution.norm() < self.ksp.getResidualNorm()
        ):
            raise SolverError('The solve between ranks stalled. Use fewer, or solver.petsc = "-pc_type lu".')
        self._solution.scale(unit)
        self._scatter.scatter(self._solution, self._local)
        return self._solution.array_r, self._local.array_r

    def _matrix(self, rows: Integers, columns: Integers, values: Floats) -> PETSc.Mat:
        return matrix_from_entries(rows, columns, values, (len(self.rows),) * 2, self.comm)


def fetch(matrix: PETSc.Mat, values: Floats | Integers | Mask, rows: Integers) -> Floats:
    """Collective. The entries of a distributed array at these global rows."""
    whole, part = matrix.createVecLeft(), PETSc.Vec().createSeq(len(rows), comm=MPI.COMM_SELF)
    whole.array[:] = values
    sources = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=MPI.COMM_SELF)
    PETSc.Scatter().create(whole, sources, part, None).scatter(whole, part)
    return np.array(part.array_r)
