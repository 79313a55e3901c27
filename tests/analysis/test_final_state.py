"""The final state against long runs, and the theorems of Berestycki, Roquejoffre and Rossi (2020)."""

import numpy as np
import pytest
from islands import islands

import fem_epi as fe
from fem_epi.fem.points import Points

FIELD = {"transmission": 0.6, "recovery": 0.4, "diffusion": 0.5}
ROAD = {"road_diffusion": 5.0, "road_entry": 0.7, "road_exit": 1.5}
V_STAR, S_FINAL = 4.70239895354, 0.119040418585
LINE = fe.box(x=(0, 6), size=0.25)
SOURCE = fe.Initial(S=2, I="exp(-x**2 - y**2)")
# A quarter of the plane round a source on the road, which symmetry makes the whole.
QUARTER = fe.box(x=(0, 30), y=(0, 12), roads=[[(0, 0), (30, 0)]], size=0.8)


def integral(analysis, points):
    """v, the infected integrated over time, from S = S0 exp(-beta v)."""
    nodes, left = analysis.nodal["final_S"]
    return Points(nodes, np.array(points, float))(-np.log(left / 2) / 0.6)


def own(flows, infected, names, diffusion=0.3):
    compartments = {name: fe.Compartment(diffusion=diffusion * (name in infected)) for name in names}
    transitions = [fe.Transition(source=s, target=t, flow=flow) for s, t, flow in flows]
    return fe.Compartments(compartments=compartments, infected=list(infected), transitions=transitions)


BRANCHING = [
    ("S", "E", "0.7*S*(I + 0.5*A)"),
    ("S", "A", "0.3*S*(I + 0.5*A)"),
    ("V", "E", "0.2*V*I"),
    ("E", "I", "2*E"),
    ("I", "R", "0.6*I"),
    ("I", None, "0.2*I"),
    ("A", "R", "A"),
]
AGED = {"transmission": "(1 + x/6)*age*exp(-age/4)", "recovery": "1 + 0.1*age"}
ENDINGS = {
    "frequency": (
        fe.SIR(transmission="1 + x/3", recovery=1, diffusion=0.3, mixing="frequency"),
        {"S": "0.2 + x**2"},
    ),
    "kernel": (fe.KernelSIR(transmission=1, recovery="1 + x/6", kernel=fe.Kernel("laplace", 0.5)), {"S": 3}),
    "age": (
        fe.InfectionAge(**AGED, kernel=fe.Kernel("gaussian", 0.6)),
        {"S": 4, "I": "0.1*age*exp(-x - 2*age)"},
    ),
    "branching": (own(BRANCHING, "EIA", "SVEIAR"), {"S": 2, "V": "x/3"}),
}


@pytest.mark.parametrize("case", ENDINGS)
def test_the_final_state_is_the_end_of_a_long_run(case):
    model, densities = ENDINGS[case]
    start = fe.Initial(**densities, outbreaks=[fe.Outbreak(at=[2], cases=0.3, radius=0.5, time=1)])
    run = fe.simulate(model, LINE, start, 25 if case == "age" else 70, solver=fe.Solver(tolerance=1e-5))
    final = fe.analyse(model, LINE, start, probes={"here": [1.1]}).final
    assert final.infections == pytest.approx(run.totals["infections"][-1], rel=1e-4)
    left = run.at([1.1])
    assert final.probes["here"]["S"] == pytest.approx(left["S"] + left.get("V", 0), rel=1e-3)


@pytest.mark.parallel
def test_the_final_state_with_roads_is_the_end_of_a_long_run():
    model = fe.SIRT(**FIELD | ROAD | {"transmission": "0.2 + 0.1*x"})
    box = fe.box(x=(0, 4), y=(0, 4), roads=[[(0, 1), (4, 3)]], size=0.8)
    start = fe.Initial(S=2, I="exp(-x**2 - y**2)", T=0.1)
    run = fe.simulate(model, box, start, 60, solver=fe.Solver(tolerance=1e-6))
    assert fe.analyse(model, box, start).final.infections == pytest.approx(
        run.totals["infections"][-1], rel=1e-5
    )


def test_far_from_the_outbreak_the_road_leaves_no_mark():
    """Theorems 3.1, 3.2, 3.4 and 3.5, in a run: v tends to v*, and the integral of T to nu v* / mu."""
    strip = fe.box(x=(0, 40), y=(0, 2), roads=[[(0, 0), (40, 0)]], size=1)
    output = fe.Output(every=0.5, probes={"far": (34, 0)})
    run = fe.simulate(fe.SIRT(**FIELD, **ROAD), strip, SOURCE, 70, output=output)
    totals = [np.trapezoid(run.probes["far"][name], run.times) for name in "IT"]
    assert totals == pytest.approx([V_STAR, 0.7 * V_STAR / 1.5], rel=1e-3)


def test_the_steady_tail_decays_at_the_predicted_rate():
    """Theorems 4.1 and 5.1. A point source adds a power of the distance, which the fit takes out."""
    x = np.linspace(6, 16, 11)
    for model, rate in ((fe.SIR(**FIELD), 0.810648812802), (fe.SIRT(**FIELD, **ROAD), 0.322608400229)):
        excess = integral(fe.analyse(model, QUARTER, SOURCE), np.column_stack([x, 0 * x])) - V_STAR
        fitted = np.linalg.lstsq(np.column_stack([-x, np.log(x), x**0]), np.log(excess))[0]
        assert fitted[0] == pytest.approx(rate, rel=0.02)


def test_without_a_road_infections_fall_with_distance_and_with_diffusion():
    """Theorem 5.1(i) and Proposition 5.2."""
    ray = np.outer(np.linspace(0, 9, 19), [0.8, 0.6])
    analyses = [fe.analyse(fe.SIR(**FIELD | {"diffusion": d}), QUARTER, SOURCE) for d in (0.5, 1, 2)]
    profiles = np.array([integral(analysis, ray) for analysis in analyses])
    assert (np.diff(profiles, axis=1) < 0).all()
    assert (np.diff(profiles[:, 0]) < 0).all()


def test_a_road_lowers_infections_at_the_source_and_raises_them_further_on():
    """Theorem 4.2."""
    with_road, alone = (
        fe.analyse(model, QUARTER, SOURCE) for model in (fe.SIRT(**FIELD, **ROAD), fe.SIR(**FIELD))
    )
    nodes, effect = with_road.nodal["road_effect"]
    near, far = Points(nodes, np.array([[0.0, 0], [8, 0]]))(effect)
    assert near < 0 < far
    assert effect == pytest.approx(with_road.nodal["infections"][1] - alone.nodal["infections"][1], abs=1e-9)
    assert with_road.final.roads.infections_without == pytest.approx(alone.final.infections)
    assert min(with_road.final.roads.share_raised, with_road.final.roads.share_lowered) > 0.01


@pytest.mark.parallel
@pytest.mark.parametrize(
    "model", [fe.SIR(**FIELD), fe.KernelSIR(transmission=2, recovery=0.4, kernel=fe.Kernel("tophat", 0.5))]
)
def test_an_island_that_nobody_reaches_is_spared(comm, model):
    start = fe.Initial(S=2, I="where(x < 0.5, 1e-30, 0)")
    analysis = fe.analyse(model, islands(comm, 2), start, probes={"hit": (0.5, 0.5), "spared": (2.5, 0.5)})
    assert analysis.final.probes["hit"]["S"] < 1.001 * S_FINAL
    assert analysis.final.probes["spared"]["S"] == pytest.approx(2, rel=1e-14)


def test_a_tiny_seed_below_the_threshold_infects_its_geometric_sum():
    model = fe.SIR(transmission=0.75, recovery=1, diffusion=1)
    analysis = fe.analyse(
        model, LINE, fe.Initial(S=1, outbreaks=[fe.Outbreak(at=[1], cases=1e-25, radius=1)])
    )
    assert analysis.final.infections == pytest.approx(3e-25, rel=1e-8, abs=0)


def test_just_above_the_threshold_a_front_still_infects():
    model = fe.SIR(transmission=1.0001, recovery=1, diffusion=1)
    analysis = fe.analyse(model, fe.periodic_cell(x=(0, 1), size=0.25), fe.Initial(S=1))
    assert analysis.final.attack_rate == pytest.approx(2e-4, rel=1e-3)


SIR = [("S", "I", "2*S*I"), ("I", "R", "I")]


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (own([*SIR, ("R", "S", "0.1*R")], "I", "SIR"), "from R to S"),
        (own([*SIR, (None, "S", "1"), ("S", None, "S")], "I", "SIR"), "born into S"),
        (own([("S", "I", "2*S*I/(1 + I)"), SIR[1]], "I", "SIR"), "is not S times"),
        (own([SIR[0], ("I", "R", "I + I**2")], "I", "SIR"), "in proportion"),
        (own([*SIR, ("S", "J", "3*S*J"), ("J", "R", "2*J")], "IJ", "SIJR"), "compete"),
        (fe.SIR(transmission=2, recovery=1, diffusion=1, susceptible_diffusion=1), "move"),
    ],
)
def test_an_end_that_depends_on_the_course_is_declined(model, reason):
    analysis = fe.analyse(model, LINE, fe.Initial(S=1, I=0.01))
    # Where immunity wanes, those who are infected at the start become susceptible too.
    assert pytest.approx(2.02 if "R to S" in reason else 2) == analysis.R0
    assert analysis.final is None and reason in analysis.notes[-1]
