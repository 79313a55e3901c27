import json
import math

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.results.accuracy import relative_error

pytestmark = pytest.mark.filterwarnings("ignore:(domain.size|solver.step) is too")
ENDS, MIXED = fe.Output(times=[], fields=False, pictures=False), fe.box((0, 1), size=1)


def assert_honest(stated, value, exact):
    true = abs(value / exact - 1)
    assert true > 1e-6, "the problem is solved too well to show anything"
    assert true / 1.5 < stated < true * 1.5


def check_infections(model, domain, start, end, exact, **solver):
    result = fe.simulate(model, domain, start, end, output=ENDS, solver=fe.Solver(verify=True, **solver))
    assert_honest(result.summary["accuracy"]["infections"], result.totals["infections"][-1], exact)


# u = exp(cos x) is the eigenfunction of u'' + (3 + cos x - sin^2 x) u, with the eigenvalue 3.
TRANSMISSION, SHAPE = "4 + cos(x) - sin(x)**2", "1e-12*exp(cos(x))"
SEEDS = 1e-12 * math.pi * 1.2660658777520082  # over (0, pi), by Bessel's I0(1)
INFECTIONS = SEEDS * (math.exp(3) - 1) * 4 / 3  # by time 1: the growth, and those who recovered at rate 1


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_the_mesh_or_the_element_limits_it(degree):
    model, start = fe.SIR(transmission=TRANSMISSION, recovery=1, diffusion=1), fe.Initial(S=1, I=SHAPE)
    check_infections(model, fe.box((0, np.pi), size=1.1), start, 1, INFECTIONS, degree=degree, tolerance=1e-6)


def test_a_repeated_cell_is_refined_with_its_seams():
    model, start = fe.SIR(transmission=TRANSMISSION, recovery=1, diffusion=1), fe.Initial(S=1, I=SHAPE)
    cell = fe.periodic_cell((0, 2 * np.pi), (0, 2), size=1.5, repeat=(2, 1), roads=[[[0, 0], [6, 0]]])
    check_infections(model, cell, start, 1, 8 * INFECTIONS, degree=1)


@pytest.mark.parallel
def test_a_users_mesh_keeps_its_functions(comm):
    own = mesh.create_rectangle(comm, [[0, 0], [np.pi, 1]], [4, 2])
    one, x = fem.Function(fem.functionspace(own, ("DG", 0))), ufl.SpatialCoordinate(own)[0]
    one.x.array[:] = 1
    rate = fem.Constant(own, 4.0) * one + ufl.cos(x) - ufl.sin(x) ** 2
    model = fe.SIR(transmission=rate, recovery=1, diffusion=1)
    check_infections(model, fe.Domain(own), fe.Initial(S=1, I=SHAPE), 1, INFECTIONS, degree=1)


@pytest.mark.parametrize(
    "solver",
    [
        {"tolerance": 0.03},
        {"step": 1.0},
        {"step": 0.1, "petsc": "-ts_type beuler"},
        {"step": 50.0, "petsc": "-ts_type ssp"},
    ],
)
def test_the_time_step_limits_it(solver):
    times = [1, 2, 3] if solver.get("step") == 50 else []
    exact = solve_ivp(
        lambda t, y: [-2 * y[0] * y[1], 2 * y[0] * y[1] - y[1]], (0, 4), [1, 1e-3], rtol=1e-11, atol=0
    )
    model, start = fe.SIR(transmission=2, recovery=1, diffusion=0), fe.Initial(S=1, I=1e-3)
    result = fe.simulate(
        model, MIXED, start, 4, output=fe.Output(times=times), solver=fe.Solver(verify=True, **solver)
    )
    assert_honest(
        result.summary["accuracy"]["infections"], result.totals["infections"][-1], 1 - exact.y[0, -1]
    )


def test_the_age_step_limits_it():
    """Infectiousness a exp(-a) is that of two stages, each left at rate 1."""
    kernel = fe.Kernel(shape="gaussian", scale=1)
    model = fe.InfectionAge(transmission="9*age*exp(-age)", recovery=0, max_age=24, kernel=kernel)
    rates = solve_ivp(
        lambda t, y: [9 * y[1] - y[0], y[0] - y[1], 9 * y[1]], (0, 2), [1, 0, 0], rtol=1e-11, atol=1e-14
    )
    exact = 1e-12 * rates.y[2, -1]
    cell = fe.periodic_cell((0, 1), size=0.5)
    check_infections(model, cell, fe.Initial(S=1, I=1e-12), 2, exact, age_step=3, step=0.1)


def test_a_singular_rate_gets_no_figure(folder):
    model = fe.SIR(transmission="0.01/(x + 1e-30)*(x > 0)", recovery=0, diffusion=10)
    with pytest.warns(fe.ResultWarning, match="no convergence.*infections went"):
        fe.simulate(
            model,
            MIXED,
            fe.Initial(S=1, I=1e-3),
            1,
            output=ENDS,
            solver=fe.Solver(verify=True),
            folder=folder,
        )
    assert json.loads((folder / "summary.json").read_text())["accuracy"]["infections"] is None


def test_a_refinement_that_is_too_large_keeps_the_result():
    model, solver = fe.SIR(transmission=2, recovery=1, diffusion=1), fe.Solver(verify=True, max_unknowns=6)
    with pytest.warns(fe.ResultWarning, match="no figure.*max_unknowns"):
        result = fe.simulate(model, MIXED, fe.Initial(S=1, I=1e-3), 1, solver=solver)
    assert result.times[-1] == 1 and set(result.summary["accuracy"].values()) == {None}


@pytest.mark.parallel
def test_an_analysis_states_its_errors():
    model = fe.SIR(transmission=TRANSMISSION, recovery=1, diffusion=1)
    analysis = fe.analyse(model, fe.box((0, np.pi), size=1.1), fe.Initial(S=1), solver=fe.Solver(verify=True))
    assert_honest(analysis.facts()["accuracy"]["growth_rate"], analysis.growth_rate, 3)
    assert "Estimated error, from solving more finely: R0 0." in str(analysis)


def test_a_speed_on_the_half_plane_has_its_kernels_error():
    model = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel(shape="tophat", scale=2))
    domain = fe.half_plane((0, 1e4), 1e4, size=1)
    analysis = fe.analyse(model, domain, fe.Initial(S=1), solver=fe.Solver(verify=True, degree=1))
    q = brentq(
        lambda q: (speed := lambda q: (2 * model.kernel.moment([q, 0]) - 1) / q)(q + 1e-6) - speed(q - 1e-6),
        0.1,
        3,
    )
    exact = (2 * model.kernel.moment([q, 0]) - 1) / q
    assert_honest(analysis.accuracy["front_speed"], analysis.directions[0].front_speed, exact)


@pytest.mark.parametrize(
    ("values", "error"),
    [
        ([1.1, 1.05, 1.025], 0.1),
        ([1.004, 1.0], 0.004),
        ([1.1, 1.0], None),
        ([1, 2, 3, 4], None),
        ([1, 2, 1, 2], None),
        ([1.08, 1.08, 1.01, 1.0], 0.082),
        ([0, 0], 0),
        ([math.inf, math.inf], 0),
        ([1, math.nan], None),
    ],
)
def test_the_error_of_a_sequence(values, error):
    assert relative_error(values) == (error and pytest.approx(error, rel=0.01))
