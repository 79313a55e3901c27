"""PETSc's own solvers for (matrix + shift * diag(mass)) x = b. Everything here is collective."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError
from fem_epi.parallel import Comm


class ShiftedKSP:
    """The KSP that `make_ksp` makes for a copy of the matrix, whose diagonal follows the shift."""

    def __init__(self, matrix: PETSc.Mat, mass: Floats, make_ksp: Callable[[PETSc.Mat], PETSc.KSP]) -> None:
        self._matrix, self._mass, self._diagonal = matrix.copy(), mass, matrix.getDiagonal()
        self._rhs, self._solution = matrix.createVecs()
        self.iterations = 0
        self.ksp = make_ksp(self._matrix)

    def factorise(self, shift: float) -> None:
        self._rhs.array[:] = self._diagonal.array_r + shift * self._mass
        self._matrix.setDiagonal(self._rhs)
        self.ksp.setUp()

    def solve(self, rhs: Floats) -> Floats:
        self._rhs.array[:] = rhs
        self.ksp.solve(self._rhs, self._solution)
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise SolverError(
                f"PETSc's linear solver failed, with reason {reason}. Choose another in solver.petsc."
            )
        return np.array(self._solution.array_r)


class Configured(ShiftedKSP):
    """The KSP that PETSc's options describe."""

    def __init__(self, matrix: PETSc.Mat, mass: Floats, comm: Comm, symmetric: bool) -> None:
        def from_options(shifted: PETSc.Mat) -> PETSc.KSP:
            shifted.setOption(PETSc.Mat.Option.SYMMETRIC, symmetric)
            shifted.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            ksp = PETSc.KSP().create(comm)
            ksp.setOperators(shifted)
            ksp.setTolerances(rtol=1e-12, atol=0.0)
            if PETSc.Options().getString("pc_type", "") in ("lu", "cholesky"):
                ksp.setType("preonly")
            ksp.setFromOptions()
            return ksp

        super().__init__(matrix, mass, from_options)

    @staticmethod
    def wanted() -> bool:
        return any(name in PETSc.Options() for name in ("ksp_type", "pc_type"))
