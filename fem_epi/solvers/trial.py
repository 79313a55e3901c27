"""Small problems with known answers, which show whether the C routines work and which solver is in use."""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from fem_epi.errors import SolverError, listening
from fem_epi.parallel import Comm
from fem_epi.solvers.compiled import call
from fem_epi.solvers.shifted import Substructured

SIDE = 8  # nodes along each side of a square grid


def routines_in_use() -> str:
    """Compile the C routines and try them on one rank. Wrong sums have no fallback, so are an error."""
    rates = np.arange(1.0, 34.0).reshape(3, 11)
    start, weights, state = np.ones(11), np.arange(1.0, 4.0), np.zeros(11)
    call("sum_stages", 11, 11, start, rates, rates**2, 3, weights, 2 * weights, state)
    if not np.array_equal(state, start + weights @ (rates - 2 * rates**2)):
        raise SolverError("the compiled routines summed a step's stages wrongly")
    return _fallback(MPI.COMM_SELF) or "the C routines compile, factorise and sum a step's stages"


def solve_in_use(comm: Comm) -> str:
    """Collective. Which solver these ranks get."""
    return _fallback(comm) or "each rank's own factor, and GMRES where ranks meet"


def _fallback(comm: Comm) -> str:
    """Factorise diffusion on a grid, with and without drift. The warning, if PETSc's LU had to take over."""
    fallbacks: list[str] = []
    for drift in (0.0, 0.5):
        matrix = _movement(drift, comm)
        size = matrix.getLocalSize()[0]
        with listening(fallbacks.append):
            Substructured(matrix, np.zeros(size, bool), comm).factorise(np.ones(size), symmetric=not drift)
    return fallbacks[0] if fallbacks else ""


def _movement(drift: float, comm: Comm) -> PETSc.Mat:
    along = 2 * np.eye(SIDE) - (1 + drift) * np.eye(SIDE, k=-1) - (1 - drift) * np.eye(SIDE, k=1)
    dense = np.kron(along, np.eye(SIDE)) + np.kron(np.eye(SIDE), along)
    matrix = PETSc.Mat().createAIJ(dense.shape, nnz=(5, 5), comm=comm)
    for row in range(*matrix.getOwnershipRange()):
        columns = np.flatnonzero(dense[row]).astype(PETSc.IntType)
        matrix.setValues(row, columns, dense[row, columns])
    matrix.assemble()
    return matrix
