from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import pytest
from junctions import START, sirt, town
from ufl import dot, grad

import fem_epi as fe
from fem_epi.parallel import total
from fem_epi.solvers import implicit as implicit_module
from fem_epi.solvers.implicit import ImplicitMovement
from fem_epi.system import changing_matrix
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
        for multiply, solve in (
            (implicit.add_product, implicit.solve),
            (implicit.add_transposed_product, implicit.solve_transpose),
        ):
            given = shift * known
            multiply(0.0, known, given)
            solve(0.0, shift, given, given)
            assert np.abs(given - known).max() < 1e-8
    assert implicit.is_symmetric() == symmetric
    other, forwards, backwards = np.cos(7 * known), np.empty_like(known), np.empty_like(known)
    implicit.solve(0.0, 3.0, known, forwards)
    implicit.solve_transpose(0.0, 3.0, other, backwards)
    assert total(system.comm, other * forwards) == pytest.approx(
        total(system.comm, backwards * known), rel=1e-9
    )


@pytest.mark.parametrize(
    ("changes", "assembles"),
    [
        ({"diffusion": "(1 + x) * (1 + 0.5*sin(t))", "road_entry": "2 + cos(t)"}, False),
        ({"diffusion": "1 + 0.5*sin(t + x)", "mixing": "frequency"}, True),
        ({"road_exit": "1 + x*sin(t)**2", "road_diffusion": "t"}, True),  # symmetric at first, and zero
    ],
)
def test_movement_that_changes_is_at_every_time_as_if_assembled_afresh(monkeypatch, changes, assembles):
    system, implicit = movement(sirt(**changes), town())
    known = np.random.default_rng(1).uniform(-1, 1, (1, len(system.movement.mass(("I", "T")))))
    assembled, assemble = [], changing_matrix._Block._assemble
    monkeypatch.setattr(
        changing_matrix._Block, "_assemble", lambda *given: assembled.append(assemble(*given))
    )
    for time in (0.0, 0.7, 2.0, 0.0):
        given = 3 * known + system.movement.operator(time, ("I", "T")).apply(known[0])
        implicit.solve(time, 3.0, given, given)
        assert np.abs(given - known).max() < 1e-10
    assert bool(assembled) == assembles


@pytest.mark.parametrize(
    "changes",
    [
        {"diffusion": "1 + 0.5*sin(t + x)", "mixing": "frequency"},
        {"road_exit": "(1 + x) * (2 + sin(t))", "road_diffusion": "1e3 * (1 + t)"},
    ],
)
def test_a_small_change_keeps_the_factors_and_loses_no_accuracy(changes):
    system, implicit = movement(sirt(**changes), town())
    known = np.random.default_rng(1).uniform(-1, 1, (1, len(system.movement.mass(("I", "T")))))
    for time, factorisations in ((0.0, 1), (1e-5, 1), (0.02, 1), (0.05, 1), (1.0, 2)):
        operator = system.movement.operator(time, ("I", "T"))
        for act, solve in (
            (operator.apply, implicit.solve),
            (operator.apply_transpose, implicit.solve_transpose),
        ):
            given = 3 * known + act(known[0])
            solve(time, 3.0, given, given)
            assert np.abs(given - known).max() < 1e-6
        assert implicit.factorisations == factorisations


@pytest.mark.parametrize("diffusion", ["1 + 0.5*sin(t)", "1 + 30*sin(t)**2 * (x > 70)"])
def test_movement_that_changes_ignites_nothing_ahead_of_a_front(monkeypatch, diffusion):
    """Values far ahead keep their digits, also where movement changes only there, unseen by any norm."""
    model, start = fe.SIR(transmission=2, recovery=1, diffusion=diffusion), fe.Initial(S=1, I="0.1*(x < 2)")
    corrected = fe.simulate(model, fe.box((0, 100), size=1), start, 6)
    monkeypatch.setattr(implicit_module, "_MOST_CORRECTIONS", 0)
    direct = fe.simulate(model, fe.box((0, 100), size=1), start, 6)
    assert corrected.summary["factorisations"] < direct.summary["factorisations"]
    for x in (20, 50, 90):
        assert corrected.at([x])["I"] == pytest.approx(direct.at([x])["I"], rel=1e-5, abs=0)
    assert abs(corrected.at([90])["I"]) < 1e-40


def test_a_coefficient_that_is_not_a_factor_of_its_term_is_assembled():
    @dataclass(frozen=True, kw_only=True)
    class Offset(fe.SIR):
        def movement(self, u, v, on):
            yield (1 + self.diffusion) * dot(grad(u.I), grad(v.I)) * on.field

    model, domain = Offset(transmission=0, recovery=0, diffusion="1 + 2*t"), fe.box((0, np.pi), size=0.1)
    result = fe.simulate(model, domain, fe.Initial(I="1 + cos(x)"), 1, solver=fe.Solver(tolerance=1e-6))
    assert result.at([0.0])["I"] - 1 == pytest.approx(np.exp(-3), rel=1e-4)


def test_tiny_values_far_from_a_source_are_as_on_one_rank():
    totals = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        system, implicit = movement(sirt(), fe.half_plane((0, 90), 3, size=1, comm=comm))
        x = np.concatenate([system.field.x[:, 0], system.road.x[:, 0]])
        solution = np.empty((1, len(x)))
        implicit.solve(0.0, 8.0, 1.0 * (x[None] < 2), solution)
        totals.append(
            [comm.allreduce(solution[0, (low < x) & (x < low + 5)].sum()) for low in (20.1, 50.1, 80.1)]
        )
    assert 0 < totals[1][-1] < 1e-30
    np.testing.assert_allclose(*totals, rtol=1e-6)


def test_more_ranks_than_cells():
    model = fe.SIR(transmission=0, recovery=0, diffusion=1)
    result = fe.simulate(model, fe.box((0, 1), size=0.5), fe.Initial(I="x"), 5)
    assert result.at([0.1])["I"] == pytest.approx(0.5, rel=1e-5)
