"""Campaigns and culls, against closed forms."""

import numpy as np
import pytest
from shapely import box

import fem_epi as fe
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

LINE = fe.box((0, 1), size=0.5)
QUIET = fe.SIR(transmission=0, recovery=0, diffusion=1)
ROADS = fe.SIRT(transmission=0, recovery=0, diffusion=1, road_diffusion=1, road_entry=0, road_exit=0)
AGES = fe.InfectionAge(transmission=0, recovery=0, max_age=2, kernel=fe.Kernel("gaussian", 1))
SQUARE = fe.box((0, 2), (0, 2), size=0.5, roads=[[(0, 1), (2, 1)]])


def campaign(source, target, share, **timing):
    return fe.Intervention(transfer={"source": source, "target": target, "share": share}, **timing)


def test_rounds_come_from_the_start_until_just_before_the_end():
    rounds = [campaign("S", "R", 0.2, start=-0.1, every=0.3, end=1.1), campaign("I", None, 0.5, start=2)]
    result = fe.simulate(QUIET, LINE, fe.Initial(S=1, I=1), 2, interventions=rounds)
    assert [result.totals[name][-1] for name in "SIR"] == pytest.approx([0.8**3, 0.5, 1 - 0.8**3])
    assert result.summary["population_drift"] < 1e-12 and result.totals["infections"][-1] == 0


@pytest.mark.parallel
def test_a_cull_within_a_polygon_and_one_on_the_roads():
    culls = [campaign("S", None, 0.5, start=1, within=box(0, 0, 1, 2)), campaign("T", "R", 0.25, start=0)]
    result = fe.simulate(ROADS, SQUARE, fe.Initial(S=1, T=2), 2, interventions=culls)
    assert [result.totals[name][-1] for name in "STR"] == pytest.approx([3, 3, 1])
    assert result.summary["population_drift"] < 1e-12


def test_those_who_enter_an_age_start_at_zero_and_those_who_stay_keep_theirs():
    rounds = [campaign("S", "I", 0.5, start=0.5), campaign("I", None, 0.2, start=1)]
    output = fe.Output(times=[1.9, 2.1, 2.6])
    result = fe.simulate(AGES, LINE, fe.Initial(S=1, I=1), 2.6, interventions=rounds, output=output)
    assert result.totals["I"][-3:] == pytest.approx([1.2, 0.4, 0], abs=1e-12)


def test_a_campaign_protects_for_the_period():
    model = fe.Protection(
        transmission=0, recovery=1, diffusion=1, protection_rate=0, protection_period=2, renewal_share=0
    )
    rounds, output = [campaign("S", "P", 0.6, start=1)], fe.Output(times=[2.7, 3.3])
    result = fe.simulate(model, LINE, fe.Initial(S=1), 3.3, interventions=rounds, output=output)
    assert result.totals["S"][-2:] == pytest.approx([0.4, 1], abs=1e-3)


@pytest.mark.parametrize(("model", "ends"), [(AGES, ("I", "R")), (AGES, ("S", "I")), (ROADS, ("T", None))])
def test_a_round_has_the_right_transpose(model, ends):
    rounds = [campaign(*ends, 0.3, start=0.7, within=box(0, 0, 1.2, 2))]
    system = System(Problem(model, SQUARE, fe.Initial(S=1), interventions=rounds))
    (event,) = [event for event in system.events(1) if event.time == 0.7]
    before = np.random.default_rng(0).uniform(size=(2, system.layout.size))
    state, adjoint = before.copy()
    event.apply(system.layout.views(state))
    event.apply_transpose(system.layout.views(adjoint))
    assert not np.array_equal(state, before[0])
    assert before[1] @ state == pytest.approx(adjoint @ before[0], rel=1e-12)


def test_the_analysis_takes_a_campaign_at_time_zero_and_declines_a_later_one():
    model, start = fe.SIR(transmission=3, recovery=1, diffusion=1), fe.Initial(S=1, I=0.01)
    at_once, later = (
        fe.analyse(model, LINE, start, interventions=[campaign("S", "R", 0.4, start=time)]) for time in (0, 1)
    )
    same = fe.analyse(model, LINE, fe.Initial(S=0.6, I=0.01))
    assert pytest.approx([1.8, same.final.infections]) == [at_once.R0, at_once.final.infections]
    assert later.R0 is None and "interventions[0]" in later.notes[0]


def test_pulse_vaccination_has_the_threshold_of_the_mean_susceptible():
    """Between rounds S = 1 - a exp(-t / 2), with a such that a round takes S back to where it began."""
    flows = [(None, "S", 0.5), ("S", None, "S/2"), ("S", "I", "3*S*I"), ("I", None, "I")]
    model = fe.Compartments(
        compartments=dict.fromkeys("SI", fe.Compartment()),
        infected=["I"],
        transitions=[fe.Transition(*flow) for flow in flows],
    )
    rounds = [campaign("S", None, 0.4, start=1, every=2)]
    analysis = fe.analyse(model, LINE, fe.Initial(S=1), interventions=rounds, period=2)
    lack = 0.4 / (1 - 0.6 / np.e)
    assert pytest.approx(3 * (1 - lack * (1 - 1 / np.e)), rel=1e-3) == analysis.R0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transfer": {"source": "S", "share": 20}}, "not a percentage"),
        ({"transfer": {"source": "S", "to": "R", "share": 0.2}}, "transfer.to is not a known key"),
        ({"transfer": {"source": "s", "share": 0.2}}, "Did you mean 'S'"),
        ({"transfer": {"source": "S", "target": "T", "share": 0.2}}, "lives on the roads"),
        ({"transfer": {"source": "S", "share": 0.2}, "end": 3}, "Add every, or remove end"),
        ({"transfer": {"source": "S", "share": 0.2}, "start": -1}, "before time 0"),
        ({"transfer": {"source": "S", "share": 0.2}, "every": 1e-9}, "more than 100,000 rounds"),
        ({"multiply": {"recovery": 2}, "every": 1}, "repeats a transfer alone"),
        ({}, "multiply must name coefficients"),
    ],
)
def test_a_bad_campaign_is_refused(settings, message):
    with pytest.raises(fe.InputError, match=message):
        fe.simulate(ROADS, SQUARE, fe.Initial(S=1), 1, interventions=[fe.Intervention(**settings)])


@pytest.mark.parametrize("unit", [1, 0.1, 0.7, 1 / 52])
def test_rounds_at_one_time_act_in_the_order_of_the_list(unit):
    """Their times differ by rounding. Each third round of the first falls on one of the second."""
    rounds = [campaign("S", "I", 0.1, every=unit), campaign("I", None, 1, every=3 * unit)]
    output = fe.Output(every=3 * unit)
    result = fe.simulate(QUIET, LINE, fe.Initial(S=1), 30 * unit, interventions=rounds, output=output)
    assert result.totals["I"] == pytest.approx(0, abs=1e-12)
    result = fe.simulate(QUIET, LINE, fe.Initial(S=1), 30 * unit, interventions=rounds[::-1], output=output)
    assert result.totals["I"] == pytest.approx(0.1 * 0.9 ** np.arange(0, 31, 3))


def test_an_outbreak_precedes_a_round_at_its_time():
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(0.5,), cases=1, radius=1, time=2.1)])
    result = fe.simulate(QUIET, LINE, start, 2.5, interventions=[campaign("I", None, 0.5, every=0.7)])
    assert result.totals["I"][-1] == pytest.approx(0.5)


def test_a_campaign_that_began_earlier_may_have_a_round_at_time_0():
    rounds = [campaign("S", "R", 0.5, start=-0.3, every=0.1)]
    result = fe.simulate(QUIET, LINE, fe.Initial(S=1), 0.05, interventions=rounds)
    assert result.totals["S"] == pytest.approx(0.5)
