"""The implicit side of a step: the movement of one group of compartments, per unit of mass."""

from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.parallel import anywhere, total
from fem_epi.solvers.shifted import Configured, ShiftedSolver, Substructured, irregular
from fem_epi.stopwatch import timed
from fem_epi.system.changing_matrix import ChangingMatrix
from fem_epi.system.system import System


class ImplicitMovement:
    """L in X_t + L X = 0. It is assembled and factorised again only when it or the step changes.

    Its methods are collective. They take `rows` with one row for each age class, and act on each.
    """

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self.system, self.names = system, names
        self.factorisations = 0
        self.solver: ShiftedSolver | None = None
        self._coefficients = [system.coefficients[key] for key in system.movement.keys(names)]
        self._mass, self._scaling = system.movement.mass(names), system.movement.scaling(names)
        self._changing: ChangingMatrix | None = None
        self._version, self._shift = -1, np.nan

    def add_product(self, time: float, rows: Floats, into: Floats) -> None:
        """Add L X for each row X."""
        self._refresh(time)
        for row, result in zip(rows, into, strict=True):
            np.multiply(row, self._scaling, out=self._given.array)
            self._matrix.mult(self._given, self._product)
            result += self._product.array_r / self._row_mass

    def add_transposed_product(self, time: float, rows: Floats, into: Floats) -> None:
        """Add L^T X for each row X. The transpose is the plain one, with no weights."""
        self._refresh(time)
        for row, result in zip(rows, into, strict=True):
            np.divide(row, self._row_mass, out=self._given.array)
            self._matrix.multTranspose(self._given, self._product)
            result += self._product.array_r * self._scaling

    def solve(self, time: float, shift: float, rows: Floats, into: Floats) -> None:
        """Solve (shift + L) X = row for each row. `into` may be `rows`."""
        solver = self._factorised(time, shift)
        for row, result in zip(rows, into, strict=True):
            np.divide(solver.solve(row * self._row_mass), self._scaling, out=result)

    def solve_transpose(self, time: float, shift: float, rows: Floats, into: Floats) -> None:
        """Solve (shift + L^T) X = row for each row, with the same factors as `solve`."""
        solver = self._factorised(time, shift)
        for row, result in zip(rows, into, strict=True):
            np.multiply(solver.solve(row / self._scaling, transpose=True), self._row_mass, out=result)

    def _factorised(self, time: float, shift: float) -> ShiftedSolver:
        self._refresh(time)
        # Steps that differ by rounding share a factorisation.
        if self.solver is None or not abs(shift - self._shift) <= 1e-11 * shift:
            with timed("factorising"):
                self.solver = self.solver or self._solver()
                self.solver.factorise(shift * self._row_mass / self._scaling, symmetric=self.is_symmetric())
            self._shift, self.factorisations = shift, self.factorisations + 1
        return self.solver

    def _refresh(self, time: float) -> None:
        version = sum(coefficient.at(time).version for coefficient in self._coefficients)
        if version == self._version:
            return
        self._version, self._shift = version, np.nan
        with timed("assembling"):
            if self._changing:
                self._changing.fill(time)
            else:
                self._assemble(time)
            self._scale_rows()

    def _scale_rows(self) -> None:
        self._given.array[:] = self._balance()
        self._matrix.diagonalScale(L=self._given)
        self._row_mass = self._mass * self._given.array_r

    def _assemble(self, time: float) -> None:
        movement, self.solver = self.system.movement, None
        # Refilling a matrix is many times as quick as making one, but its maps take twice the memory.
        if any(coefficient.uses("t") for coefficient in self._coefficients):
            self._changing = ChangingMatrix(movement, self.names, time)
        self._matrix = self._changing.matrix if self._changing else movement.matrix(time, self.names)
        self._given, self._product = self._matrix.createVecs()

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
        """Whether the balanced matrix is symmetric, which halves the work of a factorisation."""
        self._given.array[:] = irregular(len(self._mass))
        self._matrix.mult(self._given, self._product)
        product = np.array(self._product.array_r)
        self._matrix.multTranspose(self._given, self._product)
        self._matrix.getDiagonal(self._given)
        slack = 1e-13 * np.abs(self._given.array_r)
        return not anywhere(self.system.comm, np.abs(product - self._product.array_r) > slack)

    def _solver(self) -> ShiftedSolver:
        if Configured.wanted():
            return Configured(self._matrix, self.system.comm)
        return Substructured(self._matrix, self.system.movement.shared(self.names), self.system.comm)
