"""Parameters in the formulas of any model: numbers, formulas, and tables by time and region."""

import numpy as np
import pytest
from patches import squares, written

import fem_epi as fe

KERNEL = fe.Kernel(shape="gaussian", scale=0.3)
FINE = fe.Solver(tolerance=1e-8)


def decay(recovery, parameters, end, domain=None, **options):
    """Without transmission or movement, I = exp(-int recovery dt) at each place."""
    model = fe.SIR(transmission=0, recovery=recovery, diffusion=0, parameters=parameters)
    domain = domain or fe.box((0, 1), size=0.25)
    return fe.simulate(model, domain, fe.Initial(S=1, I=1), end, solver=FINE, **options)


@pytest.mark.parametrize(
    ("kind", "plain", "named"),
    [
        (fe.SIR, {"diffusion": "0.5*exp(-x)"}, {"diffusion": "half*slope"}),
        (fe.KernelSIR, {"kernel": KERNEL}, {"kernel": KERNEL}),
        (
            fe.InfectionAge,
            {"kernel": KERNEL, "max_age": 2, "infectivity": "0.5*age"},
            {"kernel": KERNEL, "max_age": 2, "infectivity": "half*course"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:model.parameters.* is used nowhere")
def test_parameters_stand_for_their_formulas(kind, plain, named):
    line, start = fe.box((0, 1), size=0.1), fe.Initial(S=1, I=0.01)
    parameters = {"k": -1, "slope": "exp(k*x)", "half": 0.5, "course": "age"}
    expected = kind(transmission="3*exp(-x)", recovery=0.5, **plain)
    model = kind(transmission="3*slope", recovery="half", parameters=parameters, **named)
    first, second = (fe.simulate(one, line, start, 2).totals["infections"][-1] for one in (expected, model))
    assert second == pytest.approx(first, rel=1e-9)


def test_an_intervention_on_a_parameter_acts_through_the_formula():
    closure = fe.Intervention(multiply={"k": 3}, start=1)
    result = decay("exp(k)", {"k": -0.5}, 2, interventions=[closure])
    assert result.totals["I"][-1] == pytest.approx(np.exp(-np.exp(-0.5) - np.exp(-1.5)), rel=1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": "b", "b": "2*a"}, "defined by itself"),
        ({"a": -1}, "model.recovery must be zero or more"),
        ({"a": "c"}, "model.parameters.a"),
        ({"a": 1, "recovery": 1}, "used twice"),
    ],
)
def test_wrong_parameters_are_refused(parameters, message):
    with pytest.raises(fe.InputError, match=message):
        fe.SIR(transmission=1, recovery="a", diffusion=0, parameters=parameters)


def test_a_short_pulse_in_a_table_is_not_stepped_over(comm, folder):
    table = written(comm, folder / "pulse.csv", "t,rate\n0,0\n70,0\n70.01,100\n70.02,0\n100,0\n")
    result = decay("pulse", {"pulse": fe.TimeSeries(table, time="t", column="rate")}, 100)
    assert result.totals["I"][-1] == pytest.approx(np.exp(-1), rel=1e-6)


def test_dates_count_in_the_unit_of_time_and_the_last_value_holds(comm, folder):
    table = written(comm, folder / "rates.csv", "date,rate\n2021-01-15,-1\n2021-01-01,0\n")
    series = {"a": fe.TimeSeries(table, time="date", column="rate")}
    with pytest.warns(fe.ResultWarning, match="ends at time 2"):
        result = decay("-a", series, "2021-01-22", start="2021-01-01", unit="week")
    assert result.totals["I"][-1] == pytest.approx(np.exp(-2), rel=1e-6)


@pytest.mark.parallel
def test_a_table_by_region_acts_in_each(comm, folder):
    regions = fe.Regions(squares(comm, folder / "halves.geojson", west=0, east=1))
    table = written(comm, folder / "r.csv", "region,t,rate\neast,0,0\nwest,0,1\neast,2,3\nwest,2,1\n")
    output = fe.Output(regions=regions, probes={"west": (0.2, 0.5), "east": (1.8, 0.5)})
    series = {"a": fe.TimeSeries(table, time="t", column="rate")}
    result = decay("a", series, 2, fe.box((0, 2), (0, 1), size=0.3), output=output)
    assert [result.probes[name]["I"][-1] for name in ("west", "east")] == pytest.approx(
        np.exp([-2, -3]), 1e-5
    )


def test_two_values_at_one_time_are_refused(comm, folder):
    table = written(comm, folder / "twice.csv", "t,rate\n0,1\n1,2\n1,3\n")
    with pytest.raises(fe.InputError, match=r"twice\.csv, lines 3 and 4"):
        decay("a", {"a": fe.TimeSeries(table, time="t", column="rate")}, 1)


@pytest.mark.parallel
def test_the_initial_state_uses_parameters_that_no_intervention_scales():
    model = fe.SIR(
        transmission=0, recovery="k", diffusion=0, parameters={"k": 2, "hosts": "k*(1 + x)*exp(-t)"}
    )
    halved = fe.Intervention(multiply={"k": 0.5})
    start = fe.Initial(S="hosts", I="k/10")
    totals = fe.simulate(
        model, fe.box((0, 1), size=0.25), start, 1, interventions=[halved], solver=FINE
    ).totals
    assert totals["S"][0] == pytest.approx(3)
    assert totals["I"][-1] == pytest.approx(0.2 * np.exp(-1), rel=1e-6)


@pytest.mark.parametrize("domain", [fe.periodic_cell((0, 1), size=0.25), fe.half_plane((0, 4), 2, size=1)])
def test_infected_given_by_a_parameter_return_to_a_closed_population(domain):
    model = fe.Compartments(
        compartments={"S": fe.Compartment(diffusion=1), "I": fe.Compartment(diffusion=1)},
        infected=["I"],
        transitions=[fe.Transition("S", "I", "1.25*S*I"), fe.Transition("I", "S", "I")],
        parameters={"share": 0.3},
    )
    analysis = fe.analyse(model, domain, fe.Initial(S="1 - share", I="share"))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((1.25, 0.25), rel=1e-4)


def test_a_half_plane_needs_known_and_even_initial_parameters():
    model = fe.SIR(transmission=2, recovery=1, diffusion=1, parameters={"hosts": "1 + x**2"})
    domain = fe.half_plane((0, 4), 2, size=1)
    with pytest.raises(fe.InputError, match=r"initial\.S .* Did you mean 'hosts'"):
        fe.analyse(model, domain, fe.Initial(S="host"))
    declined = fe.analyse(model, domain, fe.Initial(S="hosts"))
    assert declined.R0 is None and "hosts may not be" in str(declined)
