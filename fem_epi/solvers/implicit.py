"""The implicit side of a step: the movement of one group of compartments, per unit of mass."""

import math
from collections.abc import Sequence

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.sampling import Values
from fem_epi.parallel import anywhere, total
from fem_epi.solvers.shifted import Configured, ShiftedSolver, Substructured, irregular
from fem_epi.stopwatch import timed
from fem_epi.system.changing_matrix import ChangingMatrix
from fem_epi.system.system import System

_ACCURACY, _ROUNDING = 1e-3, 1e-13  # of a corrected solve: a share of the tolerance, and with a fixed step
_MOST_CORRECTIONS = 7  # a factorisation costs about as much as a dozen


class ImplicitMovement:
    """L in X_t + L X = 0. It is factorised again only when the step changes, or it has changed much.

    Its methods are collective. They take `rows` with one row for each age class, and act on each.
    """

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self.system, self.names = system, names
        self.factorisations = 0
        self.solver: ShiftedSolver | None = None
        self._coefficients = {key: system.coefficients[key] for key in system.movement.keys(names)}
        self._mass, self._scaling = system.movement.mass(names), system.movement.scaling(names)
        self._changing: ChangingMatrix | None = None
        self._factorised_with: dict[str, Values] = {}
        self._accuracy = (
            _ROUNDING if system.solver.step else max(_ACCURACY * system.solver.tolerance, _ROUNDING)
        )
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
        corrections = self._prepare(time, shift, len(rows))
        for row, result in zip(rows, into, strict=True):
            np.divide(self._corrected(row * self._row_mass, corrections), self._scaling, out=result)

    def solve_transpose(self, time: float, shift: float, rows: Floats, into: Floats) -> None:
        """Solve (shift + L^T) X = row for each row, with the same factors as `solve`."""
        corrections = self._prepare(time, shift, len(rows))
        for row, result in zip(rows, into, strict=True):
            solution = self._corrected(row / self._scaling, corrections, transpose=True)
            np.multiply(solution, self._row_mass, out=result)

    def _corrected(self, rhs: Floats, corrections: int, transpose: bool = False) -> Floats:
        """Solve with the factors of an earlier matrix, and correct by the residual. People are conserved."""
        assert self.solver is not None
        solution = self.solver.solve(rhs, transpose)
        for _ in range(corrections):
            self._given.array[:] = solution
            (self._matrix.multTranspose if transpose else self._matrix.mult)(self._given, self._product)
            residual = rhs - self._product.array_r - self._diagonal * solution
            solution += self.solver.solve(residual, transpose)
        return solution

    def _prepare(self, time: float, shift: float, row_count: int) -> int:
        """Factorise, unless the factors that there are need only a few corrections. Give their number."""
        self._refresh(time)
        # Steps that differ by rounding share a factorisation.
        if abs(shift - self._shift) <= 1e-11 * shift:
            corrections = self._corrections_needed(time)
            if corrections * row_count <= _MOST_CORRECTIONS:
                return int(corrections)
        with timed("factorising"):
            if self._changing:
                self._rebalance()
            diagonal = shift * self._row_mass / self._scaling
            if self._changing:
                self._factorised_with, self._diagonal = self._values(time), diagonal
            self.solver = self.solver or self._solver()
            self.solver.factorise(diagonal, symmetric=self.is_symmetric())
        self._shift, self.factorisations = shift, self.factorisations + 1
        return 0

    def _corrections_needed(self, time: float) -> float:
        """Each shrinks the error by the share by which the coefficients have changed.

        A residual's norm would not do: it is blind to the tiny values ahead of a front, where an iteration
        that diverged would start a false outbreak.
        """
        if not self._changing or not (
            change := self._changing.change(self._values(time), self._factorised_with)
        ):
            return 0
        return max(math.ceil(math.log(self._accuracy, change)) - 1, 0) if change < 0.5 else math.inf

    def _values(self, time: float) -> dict[str, Values]:
        return {key: coefficient.at(time).values for key, coefficient in self._coefficients.items()}

    def _refresh(self, time: float) -> None:
        version = sum(coefficient.at(time).version for coefficient in self._coefficients.values())
        if version == self._version:
            return
        self._version = version
        with timed("assembling"):
            if self._changing:
                self._changing.fill(time)
                np.divide(self._row_mass, self._mass, out=self._given.array)
                self._matrix.diagonalScale(L=self._given)
            else:
                self._assemble(time)
                self._scale_rows()

    def _scale_rows(self) -> None:
        """Balance a matrix whose entries are new, and forget the factors."""
        self._row_mass, self._shift = self._mass, np.nan
        self._rebalance()

    def _rebalance(self) -> None:
        self._given.array[:] = self._balance()
        self._matrix.diagonalScale(L=self._given)
        self._row_mass = self._row_mass * self._given.array_r

    def _assemble(self, time: float) -> None:
        movement, self.solver = self.system.movement, None
        # Refilling a matrix is many times as quick as making one, but its maps take twice the memory.
        if any(coefficient.uses("t") for coefficient in self._coefficients.values()):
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
