"""PETSc's own solvers for (matrix + a diagonal) x = b. Everything here is collective."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, SolverError
from fem_epi.parallel import Comm


class ShiftedKSP:
    """The KSP that `make_ksp` makes for a copy of the matrix, to which a diagonal is added."""

    def __init__(self, matrix: PETSc.Mat, make_ksp: Callable[[PETSc.Mat], PETSc.KSP]) -> None:
        self._matrix, self._shifted = matrix, matrix.copy()
        self._rhs, self._solution = matrix.createVecs()
        self.iterations = 0
        self.ksp = make_ksp(self._shifted)

    def factorise(self, diagonal: Floats, *, symmetric: bool) -> None:
        self._matrix.copy(self._shifted, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._rhs.array[:] = diagonal
        self._shifted.setDiagonal(self._rhs, PETSc.InsertMode.ADD_VALUES)
        self._shifted.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
        self._symmetric = symmetric
        self.ksp.setUp()

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        self._rhs.array[:] = rhs
        solve = self.ksp.solveTranspose if transpose and not self._symmetric else self.ksp.solve
        solve(self._rhs, self._solution)
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"PETSc's linear solver failed, with reason {reason}. Choose another in solver.petsc."
            )
        return np.array(self._solution.array_r)


class Configured(ShiftedKSP):
    """The KSP that PETSc's options describe."""

    def __init__(self, matrix: PETSc.Mat, comm: Comm) -> None:
        def from_options(shifted: PETSc.Mat) -> PETSc.KSP:
            ksp = PETSc.KSP().create(comm)
            ksp.setOperators(shifted)
            ksp.setTolerances(rtol=1e-12, atol=0.0)
            if PETSc.Options().getString("pc_type", "") in ("lu", "cholesky"):
                ksp.setType("preonly")
            ksp.setFromOptions()
            return ksp

        super().__init__(matrix, from_options)

    def factorise(self, diagonal: Floats, *, symmetric: bool) -> None:
        super().factorise(diagonal, symmetric=symmetric)
        if self.ksp.getType() != "preonly":
            return
        # PETSc applies the preconditioner once, and reports success whatever the residual.
        self.solve(diagonal)
        residual = self._rhs.duplicate()
        self._shifted.mult(self._solution, residual)
        residual.axpy(-1.0, self._rhs)
        if residual.norm() > 1e-6 * self._rhs.norm():
            raise InputError(
                f"solver.petsc has -ksp_type preonly, and the preconditioner {self.ksp.getPC().getType()} "
                "does not solve the equations by itself. Use -pc_type lu, or -ksp_type gmres."
            )

    @staticmethod
    def wanted() -> bool:
        return any(name in PETSc.Options() for name in ("ksp_type", "pc_type"))
