"""The sparse factor against dense linear algebra, on patterns that no mesh would give."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array

import fem_epi as fe
from fem_epi.solvers import compiled
from fem_epi.solvers.local_factor import LocalFactor


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 140), st.floats(0, 1), st.floats(0, 1), st.booleans(), st.integers(0, 1000))
def test_it_leaves_the_schur_complement_and_solves_both_ways(size, density, outside, symmetric, seed):
    random = np.random.default_rng(seed)
    pattern = random.uniform(size=(size, size)) < density**4
    pattern |= pattern.T | np.eye(size, dtype=bool)
    dense = pattern * random.uniform(-1, 1, (size, size))
    dense = dense + dense.T if symmetric else dense
    diagonal, inner = np.abs(dense).sum(axis=1) + 1, random.uniform(size=size) >= outside**3
    graph, border = csr_array(pattern), np.flatnonzero(~inner)
    factor = LocalFactor(graph.indptr, graph.indices, inner, border)
    added = factor.factorise(graph.indices, dense[pattern], None if symmetric else dense.T[pattern], diagonal)
    whole = dense + np.diag(diagonal)
    eliminated = np.linalg.solve(whole[inner][:, inner], whole[inner][:, border])
    np.testing.assert_allclose(added, -whole[border][:, inner] @ eliminated, atol=1e-12)
    assert factor.definite == symmetric
    for transpose in (False, True):
        known, solution = random.uniform(size=size), np.zeros(size)
        rhs, left = (whole.T if transpose else whole) @ known, whole[border][:, border] + added
        condensed = rhs[border] + factor.condense(rhs, transpose)
        np.testing.assert_allclose(condensed, (left.T if transpose else left) @ known[border], atol=1e-11)
        factor.expand(known[border], solution, transpose)
        np.testing.assert_allclose(solution, known * inner, atol=1e-12)


def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(fe.SolverError, match=r"no-such-compiler.*doctor"):
        compiled._compile(tmp_path / "routines.so")
