"""`Direct`'s job on one rank, by the time stepper's factorisation, which is quicker for a large matrix."""

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.solvers.local_factor import LocalFactor


class Supernodal:
    """`size` rows, with entries at `rows` and `columns`. Like PETSc's LU, it does not pivot."""

    def __init__(self, rows: Integers, columns: Integers, size: int) -> None:
        from scipy.sparse import csr_array

        given = csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
        pattern = (given + given.T).tocsr()
        pattern.sort_indices()
        starts, self._columns = pattern.indptr.astype(np.int32), pattern.indices.astype(np.int32)
        numbered = csr_array((np.arange(pattern.nnz, dtype=np.int32), self._columns, starts), (size, size))
        # Where each given entry lies in the pattern, and where each of those lies in the transpose.
        self._places, self._mirror = numbered[rows, columns], numbered.T.tocsr().data
        self._matrix = csr_array((np.zeros(pattern.nnz), self._columns, starts), (size, size))
        self._factor = LocalFactor(starts, self._columns, np.ones(size, bool), np.empty(0, np.int32))
        self._is_factorised = False

    @staticmethod
    def suffices() -> bool:
        """Whether no option is set that only PETSc's solver would heed."""
        return not any(name.startswith("st_") for name in PETSc.Options().getAll())

    def fill(self, values: Floats) -> None:
        """Set the entries. Those in one place add up."""
        self._matrix.data = np.bincount(self._places, values, len(self._columns))
        self._is_factorised = False

    def apply(self, x: Floats, transpose: bool = False) -> Floats:
        """The product with a vector."""
        return np.asarray((self._matrix.T if transpose else self._matrix) @ x)

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """NaN if the matrix is singular."""
        if not self._is_factorised:
            values = self._matrix.data
            self._factor.factorise(self._columns, values, values[self._mirror], np.zeros(len(rhs)))
            self._is_factorised = True
        solution = np.empty(len(rhs))
        self._factor.expand(
            self._factor.condense(np.ascontiguousarray(rhs, float), transpose), solution, transpose
        )
        return solution if np.isfinite(solution).all() else rhs * np.nan
