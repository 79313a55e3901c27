"""A matrix of uncoupled blocks, against a dense solve."""

from mpi4py import MPI

import numpy as np
import pytest

from fem_epi.solvers.blocks import BlockDiagonal


@pytest.mark.parametrize("coupled", [False, True])
def test_large_blocks_solve_the_whole_matrix(monkeypatch, coupled):
    monkeypatch.setattr("fem_epi.solvers.blocks._LARGE", 0)
    random = np.random.default_rng(0)
    labels = random.integers(3, size=60)
    pattern = (random.random((60, 60)) < 0.15) & ((labels == labels[:, None]) | coupled)
    dense, rhs = pattern * random.random((60, 60)) + 20 * np.eye(60), random.random(60)
    matrix = BlockDiagonal(*np.nonzero(dense), labels, MPI.COMM_SELF)
    matrix.fill(dense[np.nonzero(dense)])
    assert matrix.solve(rhs) == pytest.approx(np.linalg.solve(dense, rhs))
    assert matrix.solve(rhs, transpose=True) == pytest.approx(np.linalg.solve(dense.T, rhs))
    assert matrix.apply(rhs) == pytest.approx(dense @ rhs)
