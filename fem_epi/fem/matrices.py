"""PETSc matrices from entries given by their coordinates."""

from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers
from fem_epi.parallel import Comm


def matrix_from_entries(
    rows: Integers, columns: Integers, values: Floats | None, shape: tuple[int, int], comm: Comm
) -> PETSc.Mat:
    """Collective. A matrix with entries at global `rows` and `columns`, of which this rank owns `shape`.

    Entries in one position add up. Without `values`, `setValuesCOO` fills it later.
    """
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes(tuple((size, None) for size in shape))
    matrix.setType("aij")
    # PETSc overwrites the indices, so it gets copies.
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    if values is not None:
        matrix.setValuesCOO(values)
    return matrix
