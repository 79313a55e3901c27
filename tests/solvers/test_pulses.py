import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_epi as fe
from fem_epi.expressions import Expression
from fem_epi.solvers.bounds import Bounds, Record
from fem_epi.solvers.pulses import Pulses
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

MIXED, ENDS = fe.box((0, 1), size=0.5), fe.Output(times=[])
ROOT_PI = math.sqrt(math.pi)


def growth_exponent(transmission, end=730, **keywords):
    """While few are infected, ln I grows by the integral of transmission less recovery."""
    model = fe.SIR(transmission=transmission, recovery=0.001, diffusion=1, **keywords)
    result = fe.simulate(model, MIXED, fe.Initial(S=1, I=1e-12), end, output=ENDS)
    assert result.summary["steps"] < 400 and not result.summary["warnings"]
    return math.log(result.totals["I"][-1] / 1e-12) + 0.001 * end


@pytest.mark.parametrize(
    ("pulse", "integral"),
    [
        ("30*exp(-((t - 102.3)/0.02)**2)", 0.6 * ROOT_PI),
        ("30*exp(-(t - 102.3)*(t - 102.3)/0.0004)", 0.6 * ROOT_PI),
        ("500*(abs(t - 411.7) < 0.001)", 1),
        ("max(0, 10 - 100*abs(t - 55.5))", 1),
        ("5*tanh((t - 300.1)/0.01) - 5*tanh((t - 300.2)/0.01) + 1e-9", 1 + 730e-9),
        ("0.002*(1 + cos(2*pi*t/365)) + 0.0005*(1 + 400*exp(-((t - 91)/0.05)**2))", 1.825 + 0.01 * ROOT_PI),
        (lambda t: 30 * np.exp(-(((t - 102.3) / 0.002) ** 2)), 0.06 * ROOT_PI),
        (lambda t: 3 * math.exp(-(((t - 102.3) / 0.2) ** 2)), 0.6 * ROOT_PI),
        (lambda t: 1000 if 611.1 < t < 611.101 else 0, 1),
        (lambda t: np.where((t > 20.3) & (t < 20.4), 10, 0), 1),
        (lambda t: 1.0 * (int(t) == 500), 1),
        (lambda x, t: np.interp(t, [70, 71, 72], [0, 1, 0]) + 0 * x[0], 1),
    ],
)
def test_a_pulse_gives_its_integral(pulse, integral):
    assert growth_exponent(pulse) == pytest.approx(integral, abs=1e-3)


def test_a_pulse_in_a_parameter_counts():
    parameters = {"late": "t - 102.3", "k": 30}
    exponent = growth_exponent("k*exp(-(late/0.02)**2)", parameters=parameters)
    assert exponent == pytest.approx(0.6 * ROOT_PI, abs=1e-3)


def campaign(flow, size, **parameters):
    compartments = {name: fe.Compartment() for name in "SIV"}
    transitions = [fe.Transition("S", "V", flow), fe.Transition("S", "I", "1e-9*S*I")]
    model = fe.Compartments(
        compartments=compartments, infected=["I"], transitions=transitions, parameters=parameters
    )
    return fe.simulate(model, fe.box((0, 1), size=size), fe.Initial(S=1, I=1e-30), 365, output=ENDS)


@pytest.mark.parametrize("flow", ["where(abs(t - 100 - 50*x) < 0.5, S, 0)", "S*exp(-pi*(t - 100 - 50*x)**2)"])
def test_a_moving_campaign_reaches_every_node(flow):
    _, vaccinated = campaign(flow, 0.34).nodal()["V"]
    np.testing.assert_allclose(vaccinated, 1 - math.exp(-1), rtol=3e-3)


@pytest.mark.parallel
def test_a_pulse_at_one_node_is_seen():
    result = campaign(
        "rate*S", 0.125, rate=lambda x, t: 10 * ((abs(x[0] - 0.5) < 0.01) & (abs(t - 77) < 0.05))
    )
    assert result.at([0.5])["V"] == pytest.approx(1 - math.exp(-1), rel=3e-3)


def test_a_burst_of_diffusion_flattens_a_cosine():
    model = fe.SIR(transmission=0, recovery=0, diffusion="10*exp(-pi*((t - 33.3)/0.1)**2)")
    result = fe.simulate(model, fe.box((0, np.pi), size=0.2), fe.Initial(I="1 + cos(x)"), 700, output=ENDS)
    assert result.at([0])["I"] == pytest.approx(1 + math.exp(-1), rel=5e-4)


def test_a_fixed_step_that_passes_over_a_pulse_is_reported():
    model = fe.SIR(transmission="3*exp(-((t - 12.2)/0.02)**2)", recovery=0.1, diffusion=1)
    with pytest.warns(fe.ResultWarning, match="too long for a brief change of the rates after time 12"):
        fe.simulate(model, MIXED, fe.Initial(S=1, I=1e-3), 20, solver=fe.Solver(step=1))


def test_smooth_seasons_cost_no_steps():
    seasons = "0.1 + 0.03*sin(t/58 + 9*x) + 0.03*cos(t/58 + 9*x)"
    model = fe.SIR(transmission=seasons, recovery=0.1, diffusion=1)
    system = System(Problem(model, MIXED, fe.Initial(S=1, I=1e-3)))
    for start in range(0, 365, 20):
        assert Pulses(system).safe_step(start, 30, 730, system.start).length == 30


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from(
        [
            "sin(3*t)*cos(t) - t**3 + t**2",
            "abs(t - 1)**0.5/(1 + t*t)",
            "where(0 < t <= 2, exp(-t), tanh(t)) + (t != 1) - (t >= 0.5)",
            "min(t, 1 - t, 0.2)*max(t, -2)/(t - 0.123) + 2**t",
        ]
    ),
    st.floats(-5, 5),
    st.floats(1e-3, 8),
)
def test_bounds_hold_every_value(text, start, length):
    formula = Expression(text, ["t"], "f")
    bounds = formula({"t": Bounds(start, start + length, Record())})
    values = formula({"t": np.linspace(start, start + length, 200)})
    assert bounds.low - 1e-9 <= values.min() and values.max() <= bounds.high + 1e-9


def test_a_burst_within_a_crowded_diffusion_counts():
    compartments = {"S": fe.Compartment(), "I": fe.Compartment("10*S*exp(-pi*((t - 33.3)/0.1)**2)")}
    model = fe.Compartments(compartments=compartments, infected=["I"], transitions=[])
    result = fe.simulate(
        model, fe.box((0, np.pi), size=0.3), fe.Initial(S=1, I="1 + cos(x)"), 700, output=ENDS
    )
    assert result.at([0])["I"] == pytest.approx(1 + math.exp(-1), rel=5e-4)


def test_a_pulse_counts_in_a_rate_that_depends_on_age():
    """Within the pulse, a cohort of age 3 recovers at a rate whose integral is 1."""
    recovery = "age/3*100*exp(-pi*((t - 3)/0.01)**2)"
    model = fe.InfectionAge(transmission=0, recovery=recovery, max_age=20, kernel=fe.Kernel("gaussian", 1))
    result = fe.simulate(model, MIXED, fe.Initial(S=1, I=1), 10, output=ENDS, solver=fe.Solver(age_step=5))
    assert result.totals["I"][-1] == pytest.approx(math.exp(-1), rel=1e-3)
