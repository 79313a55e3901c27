"""A small solve that shows which solver this build of PETSc gets."""

import numpy as np
from petsc4py import PETSc

from fem_epi.errors import listening
from fem_epi.parallel import Comm
from fem_epi.solvers.shifted import Substructured

SIDE = 8  # nodes along each side of a square grid


def solve_in_use(comm: Comm) -> str:
    """Collective. Factorise diffusion on a grid, with and without drift, and say by which solver."""
    fallbacks: list[str] = []
    for drift in (0.0, 0.5):
        matrix = _movement(drift, comm)
        size = matrix.getLocalSize()[0]
        with listening(fallbacks.append):
            Substructured(matrix, np.zeros(size, bool), comm).factorise(np.ones(size), symmetric=not drift)
    return fallbacks[0] if fallbacks else "each rank's own factor, and GMRES where ranks meet"


def _movement(drift: float, comm: Comm) -> PETSc.Mat:
    along = 2 * np.eye(SIDE) - (1 + drift) * np.eye(SIDE, k=-1) - (1 - drift) * np.eye(SIDE, k=1)
    dense = np.kron(along, np.eye(SIDE)) + np.kron(np.eye(SIDE), along)
    matrix = PETSc.Mat().createAIJ(dense.shape, nnz=(5, 5), comm=comm)
    for row in range(*matrix.getOwnershipRange()):
        columns = np.flatnonzero(dense[row]).astype(PETSc.IntType)
        matrix.setValues(row, columns, dense[row, columns])
    matrix.assemble()
    return matrix
