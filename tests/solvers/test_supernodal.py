"""The one-rank direct solver of the analysis, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.solvers.supernodal import Supernodal


@given(st.integers(1, 60), st.integers(0, 1000))
def test_it_solves_with_any_pattern_and_repeated_entries(size, seed):
    random, own = np.random.default_rng(seed), np.arange(size)
    rows, columns = np.hstack([random.integers(size, size=(2, 3 * size)), [own, own]])
    solver, known = Supernodal(rows, columns, size), random.normal(size=size)
    for _ in range(2):
        values, dense = np.r_[random.uniform(-1, 1, 3 * size), np.full(size, 20.0)], np.zeros((size, size))
        np.add.at(dense, (rows, columns), values)
        solver.fill(values)
        for transpose, matrix in ((False, dense), (True, dense.T)):
            assert solver.apply(known, transpose) == pytest.approx(matrix @ known)
            assert solver.solve(matrix @ known, transpose) == pytest.approx(known)


def test_a_singular_matrix_gives_nan():
    solver = Supernodal(np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1]), 2)
    solver.fill(np.array([1.0, -1, -1, 1]))
    assert np.isnan(solver.solve(np.ones(2))).all()
