"""The implicit side of a step: the movement of one group of compartments, per unit of mass."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats
from fem_epi.parallel import anywhere, total
from fem_epi.solvers.shifted import Configured, ShiftedSolver, Substructured
from fem_epi.stopwatch import timed
from fem_epi.system.system import System


class ImplicitMovement:
    """L in X_t + L X = 0. It is assembled and factorised again only when it or the step changes."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self.system, self.names = system, names
        self.factorisations = 0
        self.solver: ShiftedSolver | None = None
        self._coefficients = [system.coefficients[key] for key in system.movement.keys(names)]
        self._mass, self._scaling = system.movement.mass(names), system.movement.scaling(names)
        self._version, self._shift = -1, np.nan

    def add_product(self, time: float, rows: Floats, into: Floats) -> None:
        """Collective. Add L X for each row X."""
        self._refresh(time)
        for row, result in zip(rows, into, strict=True):
            np.multiply(row, self._scaling, out=self._given.array)
            self._matrix.mult(self._given, self._product)
            result += self._product.array_r / self._row_mass

    def solve(self, time: float, shift: float, rows: Floats, into: Floats) -> None:
        """Collective. Solve (shift + L) X = row for each row."""
        self._refresh(time)
        # Steps that differ by rounding share a factorisation.
        if self.solver is None or not abs(shift - self._shift) <= 1e-11 * shift:
            with timed("factorising"):
                self.solver = self.solver or self._solver()
                self.solver.factorise(shift)
            self._shift, self.factorisations = shift, self.factorisations + 1
        for row, result in zip(rows, into, strict=True):
            np.divide(self.solver.solve(row * self._row_mass), self._scaling, out=result)

    def _refresh(self, time: float) -> None:
        version = sum(coefficient.at(time).version for coefficient in self._coefficients)
        if version == self._version:
            return
        self._version, self._shift, self.solver = version, np.nan, None
        with timed("assembling"):
            self._matrix = self.system.movement.matrix(time, self.names)
            self._given, self._product = self._matrix.createVecs()
            self._given.array[:] = self._balance()
            self._matrix.diagonalScale(L=self._given)
            self._row_mass = self._mass * self._given.array_r

    def _balance(self) -> Floats:
        """A factor on each compartment's rows that makes the matrix symmetric, if any does."""
        spans, comm = (
            [block.span for block in self.system.movement.layout(self.names).values()],
            self.system.comm,
        )
        sums = np.zeros((len(spans), len(spans)))
        for column, span in enumerate(spans):
            self._given.zeroEntries()
            self._given.array[span] = 1
            self._matrix.mult(self._given, self._product)
            sums[:, column] = [total(comm, self._product.array_r[rows]) for rows in spans]
        factors = np.ones(len(spans))
        for row in range(1, len(spans)):
            for other in np.flatnonzero(sums[row, :row] * sums[:row, row] > 0)[:1]:
                factors[row] = factors[other] * sums[other, row] / sums[row, other]
        return np.repeat(factors, [span.stop - span.start for span in spans])

    def is_symmetric(self) -> bool:
        self._given.array[:] = np.random.default_rng(0).uniform(1, 2, len(self._mass))
        self._matrix.mult(self._given, self._product)
        product = np.array(self._product.array_r)
        self._matrix.multTranspose(self._given, self._product)
        slack = 1e-13 * np.abs(self._matrix.getDiagonal().array_r)
        return not anywhere(self.system.comm, np.abs(product - self._product.array_r) > slack)

    def _solver(self) -> ShiftedSolver:
        movement, comm, symmetric = self.system.movement, self.system.comm, self.is_symmetric()
        mass = self._row_mass / self._scaling
        if Configured.wanted():
            return Configured(self._matrix, mass, comm, symmetric)
        if not symmetric:
            mirror = self._matrix.transpose(PETSc.Mat())
            mirror.zeroEntries()
            self._matrix.axpy(1.0, mirror, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        return Substructured(self._matrix, mass, movement.shared(self.names), comm, symmetric)
