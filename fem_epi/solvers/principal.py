"""The principal eigenpair of a positive map, by SLEPc."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import SolverError, warn
from fem_epi.parallel import Comm, anywhere, largest, total
from fem_epi.solvers.shell import Map, Shell

# The share of an eigenfunction that may lie below zero. Degree 2 undershoots where it is steep.
UNDERSHOOT, WRONG_SIGN = 2e-3, 5e-2
# The size of the basis and the most restarts, in turn. A good start needs only a short basis, and a crowded
# spectrum a long one.
ATTEMPTS = ((8, 4), (40, 300))
# A graded eigenfunction is followed down by this factor in each round, as far as floats reach.
DEPTH, DEEPEST, ROUNDS = 1e-8, 1e-280, 80


@dataclass(frozen=True)
class Mode:
    """An eigenvalue, and this rank's entries of its eigenvector, which lie between 0 and 1."""

    value: float
    vector: Floats


class PrincipalEigensolver:
    """Each call starts from the vector that the last one found. Everything here is collective.

    Args:
        comm: The ranks that share a vector.
        size: This rank's entries.
        rows: Those that the map uses. SLEPc sees no others. Default: all.
        start: The first guess, in the `units` of a call. Default: ones.
        tolerance: Of the residual, relative to the eigenvalue.
        attempts: As `ATTEMPTS`.
        graded: Whether the eigenvalue may rest on entries far below the largest, as under a drift.
    """

    def __init__(
        self,
        comm: Comm,
        size: int,
        *,
        rows: Mask | None = None,
        start: Floats | None = None,
        tolerance: float = 1e-10,
        attempts: Sequence[tuple[int, int]] = ATTEMPTS,
        graded: bool = False,
    ) -> None:
        self._graded = graded
        self.comm, self._size, self._tolerance, self._attempts = comm, size, tolerance, attempts
        self._rows = slice(None) if rows is None or rows.all() else np.flatnonzero(rows)
        first = (np.ones(size) if start is None else start)[self._rows]
        self._latest: Floats = first / largest(comm, first)
        self._units: Floats = np.ones(len(first))
        self._shell = Shell()
        self._matrix = self._shell.matrix(comm, len(first))
        self._work = self._matrix.createVecRight()
        self.eps = SLEPc.EPS().create(comm)
        self.eps.setOperators(self._matrix)

    @property
    def signed(self) -> Floats:
        """The latest eigenvector as it was computed, with any entries that dip below zero."""
        whole = np.zeros(self._size)
        whole[self._rows] = self._latest * self._units
        return whole

    @property
    def vector(self) -> Floats:
        """The latest eigenvector, between 0 and 1."""
        whole = np.maximum(self.signed, 0)
        return whole / largest(self.comm, whole)

    def __call__(self, apply: Map, units: Floats | None = None) -> Mode:
        """The eigenvalue whose eigenfunction is positive. `units` are the typical sizes of its entries."""
        self._units = self._units if units is None else units[self._rows]
        whole = np.zeros(self._size)

        def scaled(x: Floats) -> Floats:
            whole[self._rows] = x * self._units
            return np.asarray(apply(whole)[self._rows] / self._units)

        # A start that is positive everywhere cannot miss the principal mode.
        start = scaled(np.maximum(self._latest, 0) + 1e-6)
        if anywhere(self.comm, ~np.isfinite(start)):
            raise SolverError("The eigenvalue problem overflowed. Check the sizes of the model's rates.")
        if not (size := largest(self.comm, np.abs(start))):
            return Mode(0.0, np.zeros(self._size))
        # SLEPc's test for an invariant subspace is absolute, so the eigenvalue must be near 1.
        with self._shell.applying(lambda x: scaled(x) / size):
            value = self._solve(start / size)
            for _ in range(4):
                if not 0 < abs(value) < 1e-3:
                    break
                size *= abs(value)
                value = self._solve(np.abs(self._work.array_r))
        value, vector = value * size, np.array(self._work.array_r)
        if self._graded and value:
            value, vector = self._regraded(scaled, value, vector)
        with self._shell.applying(lambda x: scaled(x) / size):
            self._latest = self._checked(vector, value / size)
        return Mode(value.real, self.vector)

    def _regraded(self, apply: Map, value: complex, vector: Floats) -> tuple[complex, Floats]:
        """Solve again with each entry in the unit of its latest value, until the eigenvalue stays.

        Downstream, an eigenfunction rises by more orders of magnitude than a Krylov method can see. That
        then settles on a number that is no eigenvalue, often with a positive vector and a tiny residual.
        """
        grades, size = np.ones(len(vector)), abs(value)

        def graded(x: Floats) -> Floats:
            return apply(x * grades) / (grades * size)

        for _ in range(ROUNDS):
            heights = np.abs(vector) / largest(self.comm, np.abs(vector)) + DEPTH
            heights += np.abs(graded(heights))  # fills the gaps where a false eigenfunction changes sign
            grades *= heights / largest(self.comm, grades * heights)
            if anywhere(self.comm, grades < DEEPEST):
                break
            with self._shell.applying(graded):
                before, value = value, size * self._solve(np.ones(len(grades)))
            vector, size = np.array(self._work.array_r), abs(value)
            if abs(value - before) < 100 * self._tolerance * size:
                return value, vector * grades
        raise SolverError(
            "The eigenvalue does not settle: the drift is too strong for so long a domain. Analyse a shorter "
            "stretch, or a periodic_cell."
        )

    def _solve(self, start: Floats) -> complex:
        eps = self.eps
        for basis, restarts in self._attempts:
            self._work.array[:] = start
            eps.setInitialSpace([self._work])
            # The largest projected dimension is left to SLEPc, so that it follows a user's -eps_ncv.
            eps.setDimensions(1, basis, PETSc.DETERMINE)
            eps.setTolerances(self._tolerance, restarts)
            try:
                eps.setFromOptions()
                # After the options: any other choice gives another eigenvalue, or a wrong one.
                eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
                # Infection that alternates between two hosts gives a negative eigenvalue of the same size.
                eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
                eps.solve()
            except PETSc.Error as error:
                raise SolverError(
                    "SLEPc cannot find this eigenvalue with the -eps_ and -st_ options in solver.petsc: "
                    "the operator has no matrix and is not symmetric. Leave them out."
                ) from error
            if eps.getConverged() > 0:
                return complex(eps.getEigenpair(0, self._work))
        raise SolverError(
            "The eigenvalue solver did not converge. Refine the mesh, or allow it more work with "
            'solver.petsc = "-eps_ncv 80 -eps_max_it 2000".'
        )

    def _checked(self, vector: Floats, value: complex) -> Floats:
        below = total(self.comm, np.maximum(-vector, 0)) / total(self.comm, np.abs(vector))
        if below > 0.5:
            vector, below = -vector, 1 - below
        if below > 100 * self._tolerance:
            # Islands that share an eigenvalue may come with either sign.
            mirrored = np.abs(vector)
            defect = largest(self.comm, np.abs(self._shell.function(mirrored) - value.real * mirrored))
            if defect < 1000 * self._tolerance * value.real * largest(self.comm, mirrored):
                vector, below = mirrored, 0.0
        if not below < WRONG_SIGN or abs(value.imag) > 1e-6 * abs(value):
            raise SolverError(
                "The leading eigenfunction changes sign, so its eigenvalue is not the principal one. "
                "Lower domain.size, and check that no flow or term makes a density negative."
            )
        if below > UNDERSHOOT:
            warn("domain.size is too coarse for an eigenfunction, which dips below zero. Refine the mesh.")
        return vector / largest(self.comm, vector)
