from mpi4py import MPI

import numpy as np
import pytest
from junctions import START, sirt, town

import fem_epi as fe
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

pytestmark = pytest.mark.parallel


def movement(model, domain):
    system = System(Problem(model, domain, START))
    return system, ImplicitMovement(system, ("I", "T"))


@pytest.mark.parametrize(
    ("changes", "symmetric"),
    [
        ({}, True),
        ({"road_exit": "1 + x"}, False),
        ({"road_entry": 0}, False),
        ({"mixing": "frequency"}, True),
    ],
)
def test_a_solve_inverts_the_product_at_every_shift(changes, symmetric):
    system, implicit = movement(sirt(**changes), town())
    known = np.random.default_rng(1).uniform(-1, 1, (1, len(system.movement.mass(("I", "T")))))
    for shift in (0.01, 3.0, 400.0):
        given, found = shift * known, np.empty_like(known)
        implicit.add_product(0.0, known, given)
        implicit.solve(0.0, shift, given, found)
        assert np.abs(found - known).max() < 1e-8
    assert implicit.is_symmetric() == symmetric


def test_tiny_values_far_from_a_source_are_as_on_one_rank():
    totals = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        system, implicit = movement(sirt(), fe.half_plane((0, 90), 3, size=1, comm=comm))
        x = np.concatenate([system.field.x[:, 0], system.road.x[:, 0]])
        found = np.empty((1, len(x)))
        implicit.solve(0.0, 8.0, 1.0 * (x[None] < 2), found)
        totals.append(
            [comm.allreduce(found[0, (low < x) & (x < low + 5)].sum()) for low in (20.1, 50.1, 80.1)]
        )
    assert 0 < totals[1][-1] < 1e-30
    np.testing.assert_allclose(*totals, rtol=1e-6)


def test_more_ranks_than_cells():
    model = fe.SIR(transmission=0, recovery=0, diffusion=1)
    result = fe.simulate(model, fe.box((0, 1), size=0.5), fe.Initial(I="x"), 5)
    assert result.at([0.1])["I"] == pytest.approx(0.5, rel=1e-5)
