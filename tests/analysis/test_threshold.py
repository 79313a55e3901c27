"""R0, the growth rate and their eigenfunctions."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from islands import islands

import fem_epi as fe
from fem_epi.solvers.principal import PrincipalEigensolver

LINE = fe.periodic_cell(x=(0, 1), size=0.05)
START = fe.Initial(S=1)
ROADS = [[(0, 6), (12, 6)], [(6, 0), (6, 12)], [(9, 6), (9, 12)]]


def own(flows, infected=("I",), names="SIR", diffusion=0.1):
    compartments = {name: fe.Compartment(diffusion=diffusion * (name in infected)) for name in names}
    transitions = [fe.Transition(source=s, target=t, flow=flow) for s, t, flow in flows]
    return fe.Compartments(compartments=compartments, infected=list(infected), transitions=transitions)


@pytest.mark.parametrize(("degree", "sizes"), [(1, (1 / 16, 1 / 32, 1 / 64)), (2, (1 / 8, 1 / 16, 1 / 32))])
def test_eigenvalues_converge_at_twice_the_elements_degree(degree, sizes):
    model = fe.SIR(transmission="1.5 + cos(2*pi*x + 1)", recovery=1, diffusion=0.05)
    cells = [fe.periodic_cell(x=(0, 1), size=size) for size in sizes]
    rates = [fe.analyse(model, cell, START, solver=fe.Solver(degree=degree)).growth_rate for cell in cells]
    errors = np.abs(np.array(rates) - 0.7300776396)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2 * degree, abs=0.25)


@pytest.mark.parallel
def test_every_number_of_ranks_gives_one_threshold(comm):
    model = fe.SIRT(
        transmission="0.6*(1 + 0.8*sin(x/2)*cos(y/3))",
        recovery=0.4,
        diffusion=0.5,
        road_diffusion=8,
        road_entry=0.7,
        road_exit=1.5,
    )
    box = fe.box(x=(0, 12), y=(0, 12), roads=ROADS, size=1)
    shared, alone = (fe.analyse(model, box, fe.Initial(S=2), comm=ranks) for ranks in (comm, MPI.COMM_SELF))
    assert (shared.R0, shared.growth_rate) == pytest.approx((alone.R0, alone.growth_rate), rel=1e-9)
    assert (shared.R0, shared.growth_rate) == pytest.approx((4.031142, 1.379958), rel=1e-3)
    assert shared.eps.getConverged() > 0
    assert not shared.directions and "bounded" in shared.notes[0]


def test_dividing_transmission_by_R0_puts_a_model_on_the_threshold():
    def analysed(factor):
        model = fe.SIR(
            transmission=f"{factor!r}*(2 + sin(2*pi*x))",
            recovery="1 + x*(1 - x)",
            diffusion=0.02,
            mixing="frequency",
        )
        return fe.analyse(model, LINE, fe.Initial(S="1.1 + cos(2*pi*x)"))

    critical = analysed(1 / analysed(1).R0)
    assert critical.growth_rate == pytest.approx(0, abs=1e-8)
    assert not critical.directions and "on the threshold" in str(critical)


@pytest.mark.parametrize("kind", ["diffusion", "kernel"])
def test_the_sensitivity_is_the_gain_from_faster_recovery(kind):
    def analysed(extra):
        rates = {"transmission": "2 + cos(5*x)", "recovery": f"1 + {extra}*x**2", "mixing": "frequency"}
        kernel = fe.Kernel("gaussian", 0.2, [0.05])
        model = fe.KernelSIR(**rates, kernel=kernel) if kind == "kernel" else fe.SIR(**rates, diffusion=0.05)
        return fe.analyse(model, fe.box(x=(0, 1), size=0.05), fe.Initial(S="1 + 3*x"))

    nodes, sensitivity = analysed(0).nodal["sensitivity"]
    gain = (analysed(-1e-3).growth_rate - analysed(1e-3).growth_rate) / 2e-3
    assert nodes.integrate(sensitivity * nodes.x[:, 0] ** 2) == pytest.approx(gain, rel=1e-4)


@pytest.mark.parallel
def test_each_island_has_its_own_threshold(comm):
    model = fe.SIR(transmission=1, recovery="where(x < 3.5, 1, 6)", diffusion=1)
    analysis = fe.analyse(model, islands(comm, 3), fe.Initial(S="where(x < 1.5, 0.5, where(x < 3.5, 2, 3))"))
    facts = np.array(
        [(piece.people, piece.centre[0], piece.R0, piece.growth_rate) for piece in analysis.pieces]
    )
    assert facts == pytest.approx(np.array([(3, 4.5, 0.5, -3), (2, 2.5, 2, 1), (0.5, 0.5, 0.5, -0.5)]))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2, 1))
    assert analysis.nodal["eigenfunction_I"][1] == pytest.approx(1)


def test_the_least_populous_islands_are_listed_as_one():
    model = fe.SIR(transmission=1, recovery=1, diffusion=1)
    analysis = fe.analyse(model, islands(MPI.COMM_SELF, 14), fe.Initial(S="1 + x"))
    assert [piece.area for piece in analysis.pieces] == pytest.approx([1] * 11 + [3])


def test_an_eigenvector_that_changes_sign_is_refused():
    with pytest.raises(fe.SolverError, match="changes sign"):
        PrincipalEigensolver(MPI.COMM_SELF, 2)(lambda x: np.array([[2, -1], [-1.5, 1]]) @ x)


def test_a_solver_that_does_not_converge_says_so():
    model = fe.SIR(transmission="2 + sin(7*x)", recovery=1, diffusion=1e-3)
    with pytest.raises(fe.SolverError, match="did not converge"):
        fe.analyse(model, LINE, START, solver=fe.Solver(petsc="-eps_max_it 1 -eps_ncv 3"))


def test_a_mesh_that_misses_the_eigenfunction_is_reported():
    model = fe.SIR(transmission="1.5 + cos(2*pi*x)", recovery=1, diffusion=1e-3)
    with pytest.warns(fe.ResultWarning, match="too coarse"):
        fe.analyse(model, fe.box(x=(0, 1), size=0.25), START)


def test_hosts_and_vectors_take_turns():
    flows = [("S", "I", "3*S*V"), ("U", "V", "2*U*I"), ("I", "R", "I"), ("V", None, "0.5*V")]
    analysis = fe.analyse(own(flows, ("I", "V"), "SIRUV"), LINE, fe.Initial(S=1, U=1))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((math.sqrt(12), (math.sqrt(24.25) - 1.5) / 2))


@pytest.mark.parallel
def test_the_threshold_is_that_of_the_state_at_rest():
    spread = fe.SIR(transmission=1, recovery=1, diffusion=0.01, susceptible_diffusion=1e-3)
    analysis = fe.analyse(spread, LINE, fe.Initial(S="2 + sin(2*pi*x)"))
    assert pytest.approx(2, rel=1e-6) == analysis.R0
    assert "not at rest" in analysis.notes[0]
    logistic = own([(None, "S", "S*(1 - S/5)"), ("S", "I", "S*I"), ("I", "R", "2*I")])
    assert pytest.approx(2.5, rel=1e-6) == fe.analyse(logistic, LINE, fe.Initial(S=0.01)).R0


def test_a_lasting_intervention_is_a_constant_rate():
    model, lasting = (
        fe.SIR(transmission=3, recovery=1, diffusion=1),
        fe.Intervention(multiply={"transmission": 0.5}),
    )
    assert pytest.approx(1.5) == fe.analyse(model, LINE, START, interventions=[lasting]).R0


def test_the_extremes_of_R0():
    none = fe.analyse(fe.SIR(transmission=0, recovery=2, diffusion=1), LINE, START)
    assert (none.R0, none.growth_rate, none.final.S) == pytest.approx((0, -2, 1))
    endless = fe.analyse(fe.SIR(transmission=1, recovery=0, diffusion=1), LINE, START)
    assert (endless.R0, endless.directions[0].front_speed) == pytest.approx((math.inf, 2))


@pytest.mark.parametrize(
    ("model", "interventions", "reason"),
    [
        (fe.SIR(transmission="2 + sin(t)", recovery=1, diffusion=1), [], "changes in time"),
        (
            fe.SIR(transmission=2, recovery=1, diffusion=1),
            [fe.Intervention(start=3, multiply={"recovery": 2})],
            "changes in time",
        ),
        (own([("S", "I", "S*I + 0.01*S"), ("I", "R", "I")]), [], "no disease-free state"),
        (own([("S", "I", "S*sqrt(I)"), ("I", "R", "I")]), [], "no linearisation"),
        (own([(None, "S", "S"), ("S", "I", "S*I"), ("I", "R", "I")]), [], "never comes to rest"),
    ],
)
def test_a_threshold_that_does_not_exist_gets_a_statement(model, interventions, reason):
    analysis = fe.analyse(model, LINE, START, interventions=interventions)
    assert (
        analysis.R0 is None
        and analysis.growth_rate is None
        and analysis.final is None
        and not analysis.directions
    )
    assert reason in str(analysis)


@pytest.mark.parametrize(
    ("centre", "width", "missed"), [(5.25, 0.05, True), (5, 0.03, True), (5.25, 2, False)]
)
@pytest.mark.filterwarnings("ignore")
def test_a_hot_spot_that_the_nodes_miss_or_overweigh_is_reported(centre, width, missed):
    model = fe.SIR(transmission=f"0.8 + 20*(abs(x - {centre}) < {width})", recovery=1, diffusion=1)
    said = " ".join(fe.analyse(model, fe.box(x=(0, 10), size=1), START).warnings)
    assert ("model.transmission has a feature" in said) == missed


def test_the_options_that_the_message_advises_work():
    model = fe.SIR(transmission="2 + sin(2*pi*x)", recovery=1, diffusion=0.1)
    plain, longer = (
        fe.analyse(model, LINE, START, solver=fe.Solver(petsc=options))
        for options in ("", "-eps_ncv 80 -eps_max_it 2000")
    )
    assert abs(longer.R0 / plain.R0 - 1) < 1e-8
