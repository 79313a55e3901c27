"""One rank's direct solver. It eliminates the inner rows, and leaves a Schur complement on their border.

The work is done in C by supernodes, which factorise and solve several times as fast as PETSc's own factors.
"""

import weakref

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.solvers.compiled import call
from fem_epi.solvers.ordering import elimination_order

_SPARE = 16  # entries past an array's end that the routines may touch


class LocalFactor:
    """The factors L D U of any matrix with one symmetric pattern, found without pivoting.

    Args:
        starts: The start of each row of the pattern, in CSR form.
        columns: The columns of its entries. Those past the last row belong to other ranks.
        inner: For each column, whether it is eliminated.
        border: The other columns in which inner rows have entries.
    """

    def __init__(self, starts: Integers, columns: Integers, inner: Mask, border: Integers) -> None:
        starts, columns = np.asarray(starts, np.int32), np.asarray(columns, np.int32)
        order = np.concatenate([elimination_order(starts, columns, inner), border], dtype=np.int32)
        position = np.full(len(inner), -1, np.int32)
        position[order] = np.arange(len(order))
        self._inner, self._size = len(order) - len(border), len(order)
        self._borrowed, sizes = (starts, order, position), np.zeros(2, np.int64)
        self._pattern = call(
            "analyse", self._inner, self._size, len(columns), starts, columns, order, position, sizes
        )
        if not self._pattern:
            raise MemoryError
        weakref.finalize(self, call, "free_pattern", self._pattern)
        self.entries, self._workspace = sizes.tolist()  # of L, and of its making
        self._halves: list[Floats] = []  # L, and then U unless the matrix is symmetric
        self._x, self._dense = np.zeros(self._size), np.zeros(self._size + _SPARE)
        self.definite = False  # whether the matrix is symmetric and positive, and so needed no pivoting

    def factorise(
        self, columns: Integers, values: Floats, mirrored: Floats | None, diagonal: Floats
    ) -> Floats:
        """Factorise, and return what eliminating the inner rows adds to the border's block.

        `columns` are the pattern's, which would be dear to keep. `values` are its entries, to which
        `diagonal` is added. `mirrored` are those of the transpose, or None if they are the same.
        """
        count, border = 1 if mirrored is None else 2, self._size - self._inner
        if len(self._halves) != count:
            self._halves = [np.zeros(self.entries + _SPARE) for _ in range(count)]
        schur, workspace = np.zeros((border, border)), np.zeros(count * (self._workspace + _SPARE))
        matrix = (np.asarray(columns, np.int32), values, values if mirrored is None else mirrored, diagonal)
        scratch = (workspace, self._dense, np.empty(2 * self._size, np.int32))
        unsafe = call("factorise", self._pattern, *matrix, self._halves[0], self._halves[-1], *scratch, schur)
        self.definite = mirrored is None and not unsafe
        return schur

    def condense(self, rhs: Floats, transpose: bool = False) -> Floats:
        """What the inner rows of a right-hand side add to the border's. `expand` finishes the solve."""
        call("forward", self._pattern, self._halves[-1 if transpose else 0], rhs, self._x, self._dense)
        return self._x[self._inner :]

    def expand(self, border: Floats, solution: Floats, transpose: bool = False) -> None:
        """Write the inner rows of the solution, given the border's."""
        self._x[self._inner :] = border
        call("backward", self._pattern, self._halves[0 if transpose else -1], solution, self._x, self._dense)
