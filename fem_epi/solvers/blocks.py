"""A sparse matrix of blocks that are not coupled, such as a map's islands."""

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.parallel import Comm, anywhere, largest
from fem_epi.solvers.direct import Direct
from fem_epi.solvers.supernodal import Supernodal

_LARGE = 2000  # rows

type Solver = Direct | Supernodal


class BlockDiagonal:
    """A direct solver for each set of rows with one label. Everything here is collective.

    A block is factorised only when a right-hand side reaches it and its values have changed. So a question
    about one island costs no more than that island. If an entry joins two labels, there is one block.
    """

    def __init__(self, rows: Integers, columns: Integers, labels: Integers, comm: Comm) -> None:
        self._comm, first = comm, comm.exscan(len(labels)) or 0
        self._rows, self._columns = rows - first, columns
        self._own = PETSc.Vec().createMPI((len(labels), None), comm=comm)
        self._labels = labels
        if anywhere(comm, labels) and anywhere(comm, labels[self._rows] != self._at_columns(labels)):
            self._labels = np.zeros_like(labels)
        count = int(largest(comm, self._labels)) + 1
        self._members = [np.flatnonzero(self._labels == label) for label in range(count)]
        self._blocks: dict[int, tuple[Solver, Integers]] = {}
        self._held: dict[int, Floats] = {}
        self._values: Floats = np.zeros(len(rows))
        self._fresh: set[int] = set()  # the blocks that hold these values

    def fill(self, values: Floats) -> None:
        """Set the entries. Those in one place add up."""
        self._values, self._fresh = values, set()

    def apply(self, x: Floats, transpose: bool = False) -> Floats:
        """The product with a vector."""
        image = np.zeros(len(x))
        for block, members in self._reached(x):
            image[members] = block.apply(x[members], transpose)
        return image

    def solve(self, rhs: Floats, transpose: bool = False) -> Floats:
        """NaN in a block that is singular."""
        solution = np.zeros(len(rhs))
        for block, members in self._reached(rhs):
            solution[members] = block.solve(rhs[members], transpose)
        return solution

    def _reached(self, x: Floats) -> list[tuple[Solver, Integers]]:
        if len(self._members) == 1:
            return [(self._block(0), self._members[0])]
        counts = self._comm.allreduce(np.bincount(self._labels[x != 0], minlength=len(self._members)))
        return [(self._block(label), self._members[label]) for label in np.flatnonzero(counts).tolist()]

    def _block(self, label: int) -> Solver:
        if label not in self._blocks:
            members, numbers = self._members[label], np.zeros(len(self._labels), PETSc.IntType)
            numbers[members] = (self._comm.exscan(len(members)) or 0) + np.arange(len(members))
            kept: Integers = np.flatnonzero((self._labels == label)[self._rows])
            rows, columns = numbers[self._rows[kept]], self._at_columns(numbers, kept)
            if self._comm.size == 1 and len(members) > _LARGE and Supernodal.suffices():
                self._blocks[label] = Supernodal(rows, columns, len(members)), kept
            else:
                self._blocks[label] = Direct(rows, columns, len(members), self._comm), kept
        block, kept = self._blocks[label]
        if label not in self._fresh:
            values = self._values[kept]
            if label not in self._held or anywhere(self._comm, values != self._held[label]):
                block.fill(values)
                self._held[label] = values
            self._fresh.add(label)
        return block

    def _at_columns(self, values: Integers, kept: Integers | slice = slice(None)) -> Integers:
        """What a number for each row is at the column of each entry, which another rank may own."""
        (low, high), columns = self._own.getOwnershipRange(), self._columns[kept]
        foreign = (columns < low) | (columns >= high)
        wanted = PETSc.IS().createGeneral(columns[foreign].astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        fetched = PETSc.Vec().createSeq(wanted.getSize(), comm=PETSc.COMM_SELF)
        self._own.array[:] = values
        PETSc.Scatter().create(self._own, wanted, fetched, None).scatter(self._own, fetched)
        numbers = np.append(values, 0)[np.where(foreign, len(values), columns - low)]
        numbers[foreign] = fetched.array_r
        return numbers
