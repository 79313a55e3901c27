"""The principal eigenpair of a positive map, by SLEPc."""

from dataclasses import dataclass

import numpy as np
from slepc4py import SLEPc

from fem_epi.arrays import Floats
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import Comm, anywhere, largest, total
from fem_epi.solvers.shell import Map, Shell

# The share of an eigenfunction that may lie below zero. Degree 2 undershoots where it is steep.
UNDERSHOOT, WRONG_SIGN = 2e-3, 5e-2


@dataclass(frozen=True)
class Mode:
    """An eigenvalue, and this rank's entries of its eigenvector, which lie between 0 and 1."""

    value: float
    vector: Floats


class PrincipalEigensolver:
    """Each call starts from the vector that the last one found. Everything here is collective."""

    def __init__(self, comm: Comm, size: int) -> None:
        self.comm = comm
        self.vector: Floats = np.ones(size)
        self._shell = Shell()
        self._matrix = self._shell.matrix(comm, size)
        self._work = self._matrix.createVecRight()
        self.eps = SLEPc.EPS().create(comm)
        self.eps.setOperators(self._matrix)
        self.eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        # Infection that alternates between two hosts gives a negative eigenvalue of the same size.
        self.eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        self.eps.setFromOptions()

    def __call__(self, apply: Map) -> Mode:
        """The eigenvalue whose eigenfunction is positive."""
        self._shell.function = apply
        # A start that is positive everywhere cannot miss the principal mode.
        start = apply(self.vector + 1e-6)
        if anywhere(self.comm, ~np.isfinite(start)):
            raise SolverError("The eigenvalue problem overflowed. Check the sizes of the model's rates.")
        if not (size := largest(self.comm, np.abs(start))):
            return Mode(0.0, np.zeros_like(start))
        # SLEPc's test for an invariant subspace is absolute.
        self._shell.function = lambda x: apply(x) / size
        # A good start needs only a short basis, and a crowded spectrum a long one.
        if not (self._solve(start / size, 8, 4) or self._solve(start / size, 40, 300)):
            raise SolverError(
                "The eigenvalue solver did not converge. Refine the mesh, or allow it more work with "
                'solver.petsc = "-eps_ncv 80 -eps_max_it 2000".'
            )
        value = complex(self.eps.getEigenpair(0, self._work))
        self.vector = self._checked(np.array(self._work.array_r), value)
        return Mode(value.real * size, self.vector)

    def _solve(self, start: Floats, basis: int, restarts: int) -> bool:
        self._work.array[:] = start
        self.eps.setInitialSpace([self._work])
        self.eps.setDimensions(1, basis, basis)
        self.eps.setTolerances(1e-10, restarts)
        self.eps.setFromOptions()
        self.eps.solve()
        return bool(self.eps.getConverged() > 0)

    def _checked(self, vector: Floats, value: complex) -> Floats:
        below = total(self.comm, np.maximum(-vector, 0)) / total(self.comm, np.abs(vector))
        if below > 0.5:
            vector, below = -vector, 1 - below
        if below > 1e-8:
            # Islands that share an eigenvalue may come with either sign.
            mirrored = np.abs(vector)
            defect = largest(self.comm, np.abs(self._shell.function(mirrored) - value.real * mirrored))
            if defect < 1e-7 * value.real * largest(self.comm, mirrored):
                vector, below = mirrored, 0.0
        if not below < WRONG_SIGN or abs(value.imag) > 1e-6 * abs(value):
            raise SolverError(
                "The leading eigenfunction changes sign, so its eigenvalue is not the principal one. "
                "Lower domain.size, and check that no flow or term makes a density negative."
            )
        if below > UNDERSHOOT:
            warn("domain.size is too coarse for an eigenfunction, which dips below zero. Refine the mesh.")
        return np.maximum(vector, 0) / largest(self.comm, vector)
