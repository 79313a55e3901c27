"""Users' own models, against the built-in ones and against ordinary differential equations."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_epi as fe
from fem_epi import Compartment, Road, Transition

QUIET = fe.Output(fields=False, pictures=False)
INFECTION, RECOVERY = Transition("S", "I", "beta*S*I"), Transition("I", "R", "gamma*I")


def sir(*transitions, **changes):
    settings = {
        "compartments": {"S": Compartment(), "I": Compartment(diffusion=1), "R": Compartment()},
        "parameters": {"beta": 2, "gamma": 1},
        "infected": ["I"],
        "transitions": [INFECTION, RECOVERY, *transitions],
    }
    return fe.Compartments(**settings | changes)


def well_mixed(model, end, *, interventions=(), **densities):
    options = {"output": QUIET, "solver": fe.Solver(tolerance=1e-7), "interventions": interventions}
    return fe.simulate(model, fe.box((0, 1), size=0.25), fe.Initial(**densities), end, **options)


@pytest.mark.parallel
@pytest.mark.parametrize(("mixing", "flow"), [("density", "beta*S*I"), ("frequency", "beta*S*I/N")])
def test_sirt_written_as_compartments_is_sirt(mixing, flow):
    domain = fe.box((0, 8), (0, 6), size=1, roads=[[(0, 3), (8, 3)], [(5, 0), (5, 6)]])
    start = fe.Initial(S="1 + 0.3*sin(x + y)", outbreaks=[fe.Outbreak(at=(2, 2), cases=0.1, radius=1)])
    rates = {"road_diffusion": 10, "road_entry": 1, "road_exit": 2}
    built_in = fe.SIRT(mixing=mixing, transmission="2 - 0.1*y", recovery=1, diffusion=1, **rates)
    own = sir(
        mixing=mixing,
        compartments={"S": Compartment(), "I": Compartment(1, Road("T", 10, 1, 2)), "R": Compartment()},
        parameters={"beta": "2 - 0.1*y", "gamma": 1},
        transitions=[Transition("S", "I", flow), RECOVERY],
    )
    expected, computed = (
        fe.simulate(
            model, domain, start, 4, output=QUIET, interventions=[fe.Intervention(start=2, multiply=by)]
        )
        for model, by in (
            (built_in, {"transmission": 0.5, "road_entry": 0.2}),
            (own, {"beta": 0.5, "road_entry": 0.2}),
        )
    )
    assert list(computed.totals) == list(expected.totals)
    assert expected.totals["T"][-1] > 1e-3
    for name, (_, values) in expected.nodal().items():
        np.testing.assert_allclose(computed.nodal()[name][1], values, rtol=1e-8, atol=1e-12)


def test_births_deaths_and_seasons_follow_their_equations():
    model = sir(
        Transition(target="S", flow="mu*N"),
        *(Transition(source=name, flow=f"mu*{name}") for name in "SIR"),
        Transition(source="I", flow="0.3*I*(1 + sin(2*pi*t))"),
        Transition("R", "S", "R/(2 + R)"),
        parameters={"beta": "2 + cos(t)", "gamma": 1, "mu": 0.2},
    )

    def rates(t, state):
        S, I, R, _ = state
        new, waning = (2 + np.cos(t)) * S * I, R / (2 + R)
        dying = 0.3 * I * (1 + np.sin(2 * np.pi * t))
        return 0.2 * (1.1 - S) - new + waning, new - 1.2 * I - dying, I - 0.2 * R - waning, new

    expected = solve_ivp(rates, (0, 5), [1, 0.1, 0, 0], rtol=1e-11, atol=1e-13).y[:, -1]
    result = well_mixed(model, 5, S=1, I=0.1)
    assert [result.totals[name][-1] for name in ("S", "I", "R", "infections")] == pytest.approx(
        expected, 1e-6
    )
    assert result.summary["population_drift"] < 1e-12


def test_a_short_campaign_in_a_flow_is_not_stepped_over():
    campaign = Transition("S", "R", "where(day < t < day + 0.01, 50*x*S, 0)")
    result = well_mixed(sir(campaign, parameters={"beta": 0.01, "gamma": 0.02, "day": 33.3}), 100, S=1)
    assert result.at([0.5])["S"] == pytest.approx(np.exp(-0.25), rel=1e-6)


def test_a_relapse_can_be_left_out_of_the_infections():
    result = well_mixed(sir(Transition("R", "I", "0.5*R", new_infections=False)), 3, S=1, R=0.5)
    assert result.totals["infections"][-1] == pytest.approx(1 - result.totals["S"][-1], rel=1e-10)


def test_an_intervention_scales_a_parameter_in_flows_and_movement():
    moving = {"S": Compartment(), "I": Compartment(diffusion="gamma"), "R": Compartment()}
    model = sir(compartments=moving, parameters={"beta": 2, "gamma": 0.1})
    result = fe.simulate(
        model,
        fe.box((0, np.pi), size=0.1),
        fe.Initial(I="1 + cos(x)"),
        2,
        output=QUIET,
        interventions=[fe.Intervention(start=1, multiply={"gamma": 3})],
    )
    assert result.at([0])["I"] == pytest.approx(np.exp(-0.4) + np.exp(-0.8), rel=1e-4)


def test_outbreaks_go_to_the_first_of_the_infected():
    model = sir(compartments=dict.fromkeys("SEIR", Compartment()), infected=["I", "E"])
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=[0.5], cases=0.1, radius=1)])
    totals = fe.simulate(model, fe.box((0, 1), size=0.25), start, 0.1, output=QUIET).totals
    assert (totals["I"][0], totals["E"][0]) == pytest.approx((0.1, 0))


def test_a_negative_infected_density_infects_nobody_and_still_recovers():
    from fem_epi.system.problem import Problem
    from fem_epi.system.system import System

    system = System(Problem(sir(), fe.box((0, 1), size=0.5), fe.Initial(S=1)))
    state, change = system.layout.views(system.start), system.layout.views(np.zeros_like(system.start))
    state["I"][:] = -0.5
    system.explicit_rates(0.0, state, change)
    assert np.all(change["S"] == 0)
    assert np.all(change["I"] == 0.5)


@pytest.mark.parametrize("flow", ["beta*S*(I/N)", "beta*S*I/(S + I + R)", "beta*S*I + 0.1*S*sqrt(R)*I**1.5"])
def test_empty_land_gives_no_infection_and_no_failure(flow):
    model = sir(transitions=[Transition("S", "I", flow), RECOVERY])
    start = fe.Initial(S="x < 2", I="0.1*max(0, 1 - x)**4")
    result = fe.simulate(model, fe.box((0, 6), size=0.25), start, 1, output=QUIET)
    assert result.at([4])["S"] == 0
    assert result.totals["infections"][-1] > 0.01


def test_the_deepest_flow_can_be_differentiated():
    from fem_epi.system.problem import Problem
    from fem_epi.system.system import System

    flow = "S*I*" + "abs(" + "(1/" * 37 + "S" + ")" * 38
    system = System(Problem(sir(Transition("S", "I", flow)), fe.box((0, 1), size=0.5), fe.Initial(S=2)))
    partials = system.flows.partials(system.flows.values(0.0, system.layout.views(system.start)))
    np.testing.assert_allclose(partials[2]["I"], 1)


ROADS = {"S": Compartment(), "I": Compartment(road=Road("T", 1, 1, 1)), "R": Compartment()}


@pytest.mark.parametrize(
    ("transitions", "changes", "message"),
    [
        ([Transition("S", "I", "betta*S*I")], {}, "unknown name 'betta'. Did you mean 'beta'?"),
        (
            [Transition("S", "I", "beta*I")],
            {},
            "transitions[2].flow = 'beta*I' drains S even when S is empty",
        ),
        ([Transition("R", None, "where(t > 40, 1, 0)")], {}, "drains R"),
        ([Transition("R", "S", 0.1)], {}, "drains R"),
        (
            [],
            {"parameters": {"beta": -2, "gamma": 1}},
            "transitions[0].flow = 'beta*S*I' is never above zero",
        ),
        ([Transition("S", "E", "S")], {}, "transitions[2].target is 'E'"),
        ([Transition("S", "S", "S")], {}, "from S to itself"),
        ([Transition(flow="1")], {}, "neither a source nor a target"),
        ([Transition("S", "R")], {}, "transitions[2].flow is missing"),
        ([Transition("S", "R", ["S"])], {}, "transitions[2].flow must be a finite number"),
        ([Transition("S", "R", "S", new_infections=True)], {}, "does not enter model.infected"),
        ([Transition("S", "I", "S*(I + T)")], {"compartments": ROADS}, "mixes places"),
        ([Transition("S", "R", "__import__('os')")], {}, "is not a plain formula"),
        ([Transition("S", "R", "S+" * 41 + "S")], {}, "the limit is 40"),
        ([RECOVERY] * 1000, {}, "the limit is 1,000"),
        ([], {"infected": "I"}, "must list the infected"),
        ([], {"infected": ["i"]}, "Did you mean 'I'?"),
        ([], {"infected": ["I", "I"]}, "names I twice"),
        ([], {"parameters": {"N": 1}}, "'N' is reserved"),
        ([], {"parameters": {"lambda": 1}}, "'lambda' is reserved"),
        ([], {"parameters": {"S": 1}}, "'S' is used twice"),
        (
            [],
            {"parameters": {"beta": "delta", "gamma": 1}},
            "model.parameters.beta = 'delta' uses the unknown",
        ),
        ([], {"compartments": {"time": Compartment()}}, "'time' is reserved"),
        ([], {"compartments": {"<b>": Compartment()}}, "cannot have the name '<b>'"),
        ([], {"compartments": ROADS | {"T": Compartment()}}, "I.road: the name 'T' is used twice"),
        (
            [],
            {"compartments": ROADS | {"R": Compartment(-1)}},
            "compartments.R.diffusion must be zero or more",
        ),
        ([], {"compartments": ["S", "I", "R"]}, "must be a table of compartments"),
    ],
)
def test_a_faulty_model_is_refused_by_name(transitions, changes, message):
    with pytest.raises(fe.InputError, match=re.escape(message)):
        sir(*transitions, **changes)


def test_a_division_by_a_zero_parameter_names_the_flow():
    model = sir(Transition("R", "S", "R/period"), parameters={"beta": 2, "gamma": 1, "period": 0})
    with pytest.raises(fe.InputError, match=r"transitions\[2\].flow is not a finite number"):
        well_mixed(model, 1, S=1)


def test_an_unused_parameter_is_reported():
    with pytest.warns(fe.ResultWarning, match="parameters.sigma is used nowhere"):
        well_mixed(replace(sir(), parameters={"beta": 2, "gamma": 1, "sigma": 3}), 1, S=1)
