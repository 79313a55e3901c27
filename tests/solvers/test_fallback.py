"""Where our factorisation fails its check, PETSc's LU gives the same numbers, and a warning says so."""

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

import fem_epi as fe
from fem_epi.errors import listening
from fem_epi.solvers import direct, local_factor
from fem_epi.solvers.shifted import Substructured
from fem_epi.solvers.trial import solve_in_use

pytestmark = pytest.mark.parallel
ROWS = 60  # on each rank


def misread_factor(monkeypatch, error=1.01):
    condense = local_factor.LocalFactor.condense
    monkeypatch.setattr(
        local_factor.LocalFactor,
        "condense",
        lambda self, rhs, transpose: condense(self, error * rhs, transpose),
    )
    return "failed its check"


def no_parallel_lu(monkeypatch):
    monkeypatch.setattr(direct, "PARALLEL_LU", ())
    return misread_factor(monkeypatch)


def garbage_on_one_rank(monkeypatch):
    if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        misread_factor(monkeypatch, np.nan)
    return "failed its check"


def sound(_):
    return None


def chain(comm, below, diagonal, above):
    """A tridiagonal matrix."""
    matrix = PETSc.Mat().createAIJ([(ROWS, None)] * 2, nnz=(3, 2), comm=comm)
    for row in range(*matrix.getOwnershipRange()):
        for column, value in ((row - 1, below), (row, diagonal), (row + 1, above)):
            if 0 <= column < ROWS * comm.size:
                matrix.setValue(row, column, value)
    matrix.assemble()
    return matrix


@pytest.mark.parametrize("unit", [1.0, 1e-20])
@pytest.mark.parametrize("drift", [0, 0.5])
@pytest.mark.parametrize("fault", [sound, no_parallel_lu, misread_factor, garbage_on_one_rank])
def test_every_path_keeps_the_digits_of_values_far_ahead_of_a_source(comm, monkeypatch, fault, drift, unit):
    reason, below, above, warnings = fault(monkeypatch), 1 + drift, 1 - drift, []
    matrix = chain(comm, -below * unit, 2 * unit, -above * unit)
    rows, last = np.arange(*matrix.getOwnershipRange()), ROWS * comm.size
    with listening(warnings.append):
        solver = Substructured(matrix, np.zeros(ROWS, bool), comm)
        for shift in (8.0, 3.0):
            solver.factorise(np.full(ROWS, shift * unit), symmetric=not drift)
            slow, fast = np.sort(np.roots([above, -(2 + shift), below]))
            exact = slow ** (rows + 1) * (1 - (slow / fast) ** (last - rows)) / below
            for transpose, expected in ((False, exact), (True, exact * (above / below) ** rows)):
                ratio = solver.solve(unit * (rows == 0), transpose) / expected
                # What has crossed a whole rank and fallen below GMRES's tolerance may be lost, never gained.
                crossed = (rows >= 2 * ROWS - 10) & (comm.size > 2) & (reason is None)
                assert np.all((ratio >= (1 - 1e-8) * ~crossed) & (ratio <= 1 + 1e-8))
    assert exact[-1] < 1e-25
    assert [reason in text for text in warnings] == [True] * bool(reason)


def test_the_fallback_ignites_nothing_ahead_of_a_front(monkeypatch):
    """Rounding noise of 1e-16 would be an epidemic by time 37, long before the front passes x = 100."""
    model = fe.SIR(transmission=2, recovery=1, diffusion=1)
    start = fe.Initial(S=1, I=lambda x: 0.1 * (x[0] < 2))
    domain = fe.box((0, 240), size=0.5)
    own = fe.simulate(model, domain, start, 45)
    misread_factor(monkeypatch)
    with pytest.warns(fe.ResultWarning, match="LU of the whole matrix"):
        public = fe.simulate(model, domain, start, 45)
    assert public.totals["I"][-1] == pytest.approx(own.totals["I"][-1], rel=1e-8)
    assert abs(public.at([230])["I"]) < 1e-60


def test_a_singular_matrix_is_an_error_on_either_path(comm):
    solver = Substructured(chain(comm, 0.0, 0.0, 0.0), np.zeros(ROWS, bool), comm)
    with pytest.raises(fe.SolverError, match="could not be factorised"):
        solver.factorise(np.zeros(ROWS), symmetric=False)


def test_the_trial_names_the_solver_in_use(comm, monkeypatch):
    assert "each rank's own factor" in solve_in_use(comm)
    misread_factor(monkeypatch)
    assert "PETSc's LU" in solve_in_use(comm)
