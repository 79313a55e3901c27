"""The state about which a model is linearised is the one that its population reaches."""

import math

import pytest
from own_models import own_model

import fem_epi as fe

BOX, LINE = fe.box(x=(0, 1), size=0.5), fe.periodic_cell(x=(0, 1), size=0.25)
SIS = own_model("I", [("S", "I", "1.25*S*I"), ("I", "S", "I")], {"S": 1, "I": 1})
INFECTION = [("S", "I", "2*S*I"), ("I", None, "I")]


@pytest.mark.parallel
@pytest.mark.parametrize("domain", [fe.box(x=(0, 1), size=0.25), LINE])
def test_a_closed_population_gets_its_infected_back(domain):
    analysis = fe.analyse(SIS, domain, fe.Initial(S=0.7, I="0.3*(1 + cos(2*pi*x))"))
    assert (analysis.R0, analysis.disease_free["S"]) == pytest.approx((1.25, 1), rel=1e-8)


def test_a_local_outbreak_adds_nobody_to_an_endless_medium():
    assert pytest.approx(0.875) == fe.analyse(SIS, LINE, fe.Initial(S=0.7, I="0.3*exp(-x**2)")).R0


def test_births_that_balance_deaths_keep_the_head_count_with_vertical_transmission():
    flows = [(None, "S", "0.1*(S + R + 0.6*I)"), (None, "I", "0.04*I"), ("S", "I", "S*I"), ("I", "R", "I")]
    model = own_model("I", [*flows, *((name, None, f"0.1*{name}") for name in "SIR")])
    analysis = fe.analyse(model, BOX, fe.Initial(S=1, I=0.5, R=1.5))
    assert pytest.approx((3 + 0.04) / 1.1, rel=1e-6) == analysis.R0


def allee(unit=1.0):
    hosts = [(None, "S", f"1.3*S*S/{unit}"), ("S", None, f"0.3*S + S*(S/{unit})**2")]
    return own_model("I", [*hosts, ("S", "I", f"2*S*I/{unit}"), ("I", None, "I")])


@pytest.mark.parametrize(
    ("start", "unit", "reached"), [(0.31, 1, 1), (0.3000001, 1e-9, 1), (0.2999, 1e7, 0), (0.29, 1e-6, 0)]
)
def test_hosts_leave_an_unstable_state_on_the_side_where_they_start(start, unit, reached):
    analysis = fe.analyse(allee(unit), BOX, fe.Initial(S=start * unit))
    assert pytest.approx(2 * reached, abs=1e-8) == analysis.R0


def test_a_start_on_an_unstable_state_is_reported():
    with pytest.warns(fe.ResultWarning, match="unstable"):
        assert pytest.approx(0.6) == fe.analyse(allee(), BOX, fe.Initial(S=0.3)).R0


def test_a_trace_of_hosts_grows_and_empty_land_stays_empty():
    model = own_model("I", [(None, "S", "S*(1 - S)"), *INFECTION])
    start = fe.Initial(S="where(x < 0.3, 0.9, where(x < 0.8, 1e-20, 0))")
    _, hosts = fe.analyse(model, BOX, start).nodal["disease_free_S"]
    assert sorted(hosts) == pytest.approx([0, 1, 1, 1, 1], abs=1e-9)


def test_an_end_that_depends_on_the_way_there_is_followed_closely():
    model = own_model("I", [("S", "V", "3*S*M"), ("M", None, "2*M"), *INFECTION])
    analysis = fe.analyse(model, BOX, fe.Initial(S=1, M=1))
    assert pytest.approx(2 * math.exp(-1.5), rel=1e-3) == analysis.R0


def test_slow_births_are_not_hidden_by_fast_movement_or_by_a_count_of_the_dead():
    model = own_model("I", [(None, "S", "3e-6"), ("S", "D", "1e-6*S"), *INFECTION], {"S": 10})
    analysis = fe.analyse(model, BOX, fe.Initial(S=2.99))
    assert pytest.approx(6, rel=1e-3) == analysis.R0
    assert list(analysis.disease_free) == ["S"]


def test_hosts_on_a_limit_cycle_have_no_state_of_rest(monkeypatch):
    monkeypatch.setattr("fem_epi.solvers.rest.MOST_STEPS", 150)
    eaten = "S*P/(1 + S)"
    predators = [(None, "S", "S*(1 - S/4)"), ("S", "P", eaten), ("P", None, "0.5*P")]
    analysis = fe.analyse(own_model("I", [*predators, *INFECTION]), BOX, fe.Initial(S=1.01, P=1.5))
    assert analysis.R0 is None and "never comes to rest" in str(analysis)


@pytest.mark.parametrize("start", [fe.Initial(u=0.01), fe.Initial()])
def test_one_species_has_fishers_speed(start):
    model = own_model("u", [(None, "u", "3*u"), ("u", None, "u*u")], {"u": 2})
    analysis = fe.analyse(model, LINE, start)
    assert (analysis.growth_rate, analysis.directions[0].front_speed) == pytest.approx((3, 2 * math.sqrt(6)))
    assert not analysis.warnings


def test_net_births_that_are_negative_count_as_deaths():
    model = own_model("u", [(None, "u", "u*(cos(2*pi*x) - 0.5 - u)")], {"u": 1})
    analysis = fe.analyse(model, fe.periodic_cell(x=(0, 1), size=0.1), fe.Initial())
    assert analysis.growth_rate == pytest.approx(-0.5 + 1 / (8 * math.pi**2), rel=1e-3)
    assert 0 < analysis.R0 < 1


@pytest.mark.parametrize("start", [0.1, 0.29, 1.0])
def test_hosts_that_die_out_at_hostile_walls_leave_no_threshold_to_pass(start):
    hostile = fe.Compartment(diffusion=1, walls="absorbing")
    transitions = [fe.Transition(*flow) for flow in INFECTION]
    compartments = {"S": hostile, "I": hostile, "R": fe.Compartment()}
    model = fe.Compartments(compartments=compartments, infected=["I"], transitions=transitions)
    analysis = fe.analyse(model, fe.box((0, 8), size=0.5), fe.Initial(S=start))
    assert 0 <= analysis.R0 < 1e-8
    assert analysis.growth_rate == pytest.approx(-1 - (math.pi / 8) ** 2, rel=1e-5)
