"""A sparse matrix less a map that has no matrix, solved by GMRES with the sparse part's factors."""

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.parallel import Comm, largest
from fem_epi.solvers.blocks import BlockDiagonal
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.shell import Map, Shell


class Corrected:
    """`sparse` less a correction, with the methods of `Direct`. Everything here is collective.

    `units` are the typical sizes of a solution's entries, in which GMRES measures its residual.
    """

    def __init__(self, sparse: Direct | BlockDiagonal, comm: Comm, units: Floats | float = 1.0) -> None:
        self._sparse, self._comm, self._units = sparse, comm, units
        self._corrections: tuple[Map, ...] = ()

    def fill(self, values: Floats, *corrections: Map) -> None:
        """Set the sparse entries and, if there is one, the map to subtract and its transpose."""
        self._sparse.fill(values)
        self._corrections = corrections

    def apply(self, x: Floats, transpose: bool = False) -> Floats:
        """The product with a vector."""
        product = self._sparse.apply(x, transpose)
        return product - self._corrections[transpose](x) if self._corrections else product

    def solve(self, given: Floats, transpose: bool = False) -> Floats:
        """NaN if the matrix is singular."""
        units = 1 / self._units if transpose else self._units
        if not self._corrections or not (size := largest(self._comm, np.abs(given / units))):
            return self._sparse.solve(given, transpose)
        operator, inverse = Shell(), Shell()
        matrix, ksp = operator.matrix(self._comm, len(given)), PETSc.KSP().create(self._comm)
        ksp.setOperators(matrix)
        inverse.precondition(ksp)
        ksp.setTolerances(rtol=1e-12)
        solution, right_side = matrix.createVecs()
        right_side.array[:] = given / units / size
        with (
            operator.applying(lambda x: self.apply(units * x, transpose) / units),
            inverse.applying(lambda x: self._sparse.solve(units * x, transpose) / units),
        ):
            ksp.solve(right_side, solution)
        values = size * units * solution.array_r if ksp.getConvergedReason() > 0 else given * np.nan
        for owned in (ksp, matrix, solution, right_side):
            owned.destroy()
        return np.asarray(values)
