"""An order of elimination that keeps a factor sparse."""

import hashlib
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.arrays import Integers, Mask
from fem_epi.cache import cache_folder, publishing_file
from fem_epi.solvers.compiled import call

_WORTH_KEEPING = 5000  # rows


def elimination_order(starts: Integers, columns: Integers, chosen: Mask) -> Integers:
    """The `chosen` rows of a symmetric CSR pattern, in order. `chosen` has an entry for each column.

    It takes longer than a factorisation and depends on the pattern alone, so it is cached.
    """
    rows = np.flatnonzero(chosen)
    if len(rows) < _WORTH_KEEPING:
        return rows[_order(*_restricted(starts, columns, chosen))]
    digest = hashlib.sha1(starts.data)
    digest.update(columns.data)
    digest.update(chosen.data)
    path = cache_folder("orderings") / f"{digest.hexdigest()}.npy"
    with suppress(OSError, ValueError, EOFError):
        if np.array_equal(np.sort(order := np.load(path)), rows):
            return np.asarray(order)
    order = rows[_order(*_restricted(starts, columns, chosen))].astype(np.int32)
    with publishing_file(path) as draft:
        np.save(draft, order)
    return np.asarray(order)


def _restricted(starts: Integers, columns: Integers, chosen: Mask) -> tuple[Integers, Integers]:
    """The pattern among the chosen rows, renumbered."""
    own = chosen[: len(starts) - 1]
    kept = chosen[columns] & np.repeat(own, np.diff(starts))
    before = np.zeros(len(kept) + 1, np.int32)
    np.cumsum(kept, out=before[1:])
    numbers = np.cumsum(chosen, dtype=np.int32) - np.int32(1)
    return np.append(before[starts[:-1][own]], before[-1]), numbers[columns[kept]]


def _order(starts: Integers, columns: Integers) -> Integers:
    """First the rows that make no fill, such as the cells' bubbles, then a nested dissection of the rest."""
    size = len(starts) - 1
    free = np.zeros(size, bool)
    call("mark_simplicial", size, starts, columns, np.full(size, -1, np.int32), free)
    rest = np.flatnonzero(~free)
    if len(rest) > 2:
        starts, columns = (part.astype(PETSc.IntType) for part in _restricted(starts, columns, ~free))
        csr = (starts, columns, np.zeros(len(columns)))
        graph = PETSc.Mat().createAIJWithArrays((len(rest),) * 2, csr, comm=MPI.COMM_SELF)
        order, _ = graph.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
        rest = rest[order.indices]
    return np.concatenate([np.flatnonzero(free), rest])
