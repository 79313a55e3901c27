"""Seasonal thresholds and speeds, against closed forms and monodromy matrices from SciPy's integrator."""

import math

import numpy as np
import pytest
from own_models import own_model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.analysis.seasons.repetition import check_rates
from fem_epi.solvers.fixed_steps import STAGE_TIMES, fixed_step
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

BOX, LINE, START = fe.box(x=(0, 1), size=0.5), fe.periodic_cell(x=(0, 1), size=0.25), fe.Initial(S=1)
SEASON = "(1 + 0.9*cos(2*pi*t/8))"


def floquet(matrix, period):
    size = len(matrix(0))
    course = solve_ivp(
        lambda t, x: (np.array(matrix(t)) @ x.reshape(size, size)).ravel(),
        (0, period),
        np.eye(size).ravel(),
        "DOP853",
        rtol=1e-9,
        atol=1e-30,
    )
    return math.log(np.abs(np.linalg.eigvals(course.y[:, -1].reshape(size, size))).max()) / period


def test_the_fixed_steps_have_order_four():
    class Decay:
        def __init__(self, factor):
            self.solve, self.apply = lambda x: x / factor, lambda x: x * factor

    def error(count):
        x, length = np.ones(1), 1 / count
        for start in np.arange(count) * length:
            t = start + length * STAGE_TIMES
            x = fixed_step(x, length, lambda s, t=t: Decay(1 + t[s] * length / 4), lambda s, x, _: x)
        return abs(x[0] - math.exp(0.5))

    assert math.log2(error(8) / error(16)) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(("time", "people"), [(1, 1), pytest.param(1e6, 1e-9, marks=pytest.mark.slow)])
def test_a_latent_period_lowers_R0_below_that_of_the_mean_rates(time, people):
    force = f"2*(1 + 0.9*cos(2*pi*t/{8 * time}))*S*I/{time * people}"
    model = own_model(
        "E I", [("S", "E", force), ("E", "I", f"0.7*E/{time}"), ("I", "R", f"I/{time}")], {"I": 1}
    )
    analysis = fe.analyse(model, LINE, fe.Initial(S=people), period=8 * time)
    figures = analysis.R0, analysis.growth_rate * time, analysis.directions[0].front_speed * math.sqrt(time)
    assert figures == pytest.approx((1.819013662, 0.2810487665, 0.7416814603), rel=1e-4)
    assert analysis.final is None and not analysis.warnings


@pytest.mark.parallel
def test_a_season_that_moves_is_a_steady_one_with_a_drift():
    cell, rates = fe.periodic_cell(x=(0, 4), size=0.5), {"recovery": 1, "diffusion": 0.5}
    solver = fe.Solver(tolerance=1e-3)
    moving = fe.SIR(transmission="0.7 + 0.6*cos(2*pi*(x - 2*t)/4)", **rates)
    steady = fe.analyse(fe.SIR(transmission="0.7 + 0.6*cos(2*pi*x/4)", drift=[-2], **rates), cell, START)
    seasonal = fe.analyse(moving, cell, START, period=2, solver=solver)
    assert pytest.approx((steady.R0, steady.growth_rate), rel=1e-3) == (seasonal.R0, seasonal.growth_rate)
    assert seasonal.nodal["eigenfunction_I"][1].min(initial=1) > 0


def test_hosts_who_take_many_periods_to_settle():
    births, season = "0.01*(1 + cos(2*pi*t))", "(1 + 0.9*sin(2*pi*t))"
    flows = [(None, "S", births), ("S", "D", "0.01*S"), ("S", "I", f"3*{season}*S*I"), ("I", "D", "1.5*I")]
    analysis = fe.analyse(own_model("I", flows), BOX, fe.Initial(S=0.2), period=1)
    mean = 3 * (1 + 0.45 * 0.01 * 2 * math.pi / (0.01**2 + 4 * math.pi**2))
    assert pytest.approx((mean / 1.5, mean - 1.5), rel=1e-5) == (analysis.R0, analysis.growth_rate)
    assert analysis.disease_free == pytest.approx({"S": 1}, rel=1e-5)


def test_seasonal_hosts_leave_an_unstable_cycle():
    hosts = [(None, "S", "(1 + cos(2*pi*t))*1.3*S*S"), ("S", None, "(1 + cos(2*pi*t))*(0.3*S + S**3)")]
    model = own_model("I", [*hosts, ("S", "I", "2*S*I"), ("I", None, "I")])
    assert pytest.approx(2, rel=1e-4) == fe.analyse(model, BOX, fe.Initial(S=0.301), period=1).R0


@pytest.mark.parallel
def test_pulse_vaccination_has_shulgins_threshold():
    model = own_model(
        "I", [(None, "S", 0.2), ("S", None, "0.2*S"), ("S", "I", "3*S*I"), ("I", None, "1.2*I")]
    )
    campaign = fe.Intervention(transfer={"source": "S", "share": 0.4}, start=5.5, every=2)
    analysis = fe.analyse(model, BOX, START, interventions=[campaign], period=2)
    mean = 1 - 0.4 * math.expm1(0.4) / (0.4 * (math.exp(0.4) - 0.6))
    assert pytest.approx(2.5 * mean, rel=1e-5) == analysis.R0


def test_a_repeated_cull_of_the_infected():
    model, cull = fe.SIR(transmission=3, recovery=1, diffusion=2), {"source": "I", "share": 0.5}
    analysis = fe.analyse(
        model, LINE, START, interventions=[fe.Intervention(transfer=cull, every=1)], period=1
    )
    rate = 2 - math.log(2)
    figures = analysis.R0, analysis.growth_rate, analysis.directions[0].front_speed
    assert figures == pytest.approx((3 / (1 + math.log(2)), rate, 2 * math.sqrt(2 * rate)), rel=1e-4)


@pytest.mark.parametrize(
    ("transmission", "mean"),
    [
        ("0.5 + 100*exp(-(4/pi*sin(pi*(t - 1.23)/4)/0.005)**2)", 0.5 + 0.125 * math.sqrt(math.pi)),
        pytest.param(lambda t: 2.0 * (t % 4 > 0.3), 1.85, marks=pytest.mark.slow),
        ("where(cos(pi*t/2) > 0.5, 0, 3)", 2),
    ],
)
def test_pulses_and_jumps_count_in_full(transmission, mean):
    analysis = fe.analyse(fe.SIR(transmission=transmission, recovery=1, diffusion=0), BOX, START, period=4)
    assert pytest.approx((mean, mean - 1), rel=2e-4) == (analysis.R0, analysis.growth_rate)


@pytest.mark.slow
def test_a_year_of_days_with_vectors():
    def matrix(t, number=1.0):
        bites = 0.3 * (1 + math.cos(2 * math.pi * t / 365)) / number
        return [[-0.15, bites * 1e-6], [bites * 1e6, -0.1]]

    bites = "0.3*(1 + cos(2*pi*t/365))"
    flows = [("S", "I", f"{bites}*1e-6*S*V"), ("U", "V", f"{bites}*U*I"), ("I", "R", "0.15*I")]
    model = own_model("I V", [*flows, ("V", None, "0.1*V")])
    analysis = fe.analyse(model, BOX, fe.Initial(S=1, U=1e6), period=365)
    number = brentq(lambda number: floquet(lambda t: matrix(t, number), 365), 1, 5, xtol=1e-6)
    assert pytest.approx((number, floquet(matrix, 365)), rel=1e-4) == (analysis.R0, analysis.growth_rate)


@pytest.mark.slow
def test_seasonal_diffusion_and_drift_act_by_their_means_in_an_even_medium():
    model = fe.SIR(transmission=2, recovery=1, diffusion="2 + sin(2*pi*t)", drift=["0.5 + cos(2*pi*t)"])
    analysis = fe.analyse(model, LINE, START, period=1, angles=[0, 180])
    speeds = [direction.front_speed for direction in analysis.directions]
    assert speeds == pytest.approx([math.sqrt(8) + 0.5, math.sqrt(8) - 0.5], rel=1e-4)


@pytest.mark.slow
def test_a_seasonal_kernel_model_has_the_speed_of_its_mean():
    def analysed(transmission):
        model = fe.KernelSIR(transmission=transmission, recovery=1, kernel=fe.Kernel("gaussian", 0.4))
        analysis = fe.analyse(model, LINE, START, period=2)
        return analysis.R0, analysis.directions[0].front_speed

    assert analysed("2 + sin(pi*t)") == pytest.approx(analysed(2), rel=1e-4)


@pytest.mark.slow
def test_age_of_infection_with_constant_recovery_is_the_kernel_model():
    rates = {
        "transmission": "2*(1 - cos(4*pi*t))",
        "recovery": "1 + 0.5*sin(4*pi*t)",
        "kernel": fe.Kernel("gaussian", 0.6),
    }
    aged, plain = (
        fe.analyse(kind(**rates), BOX, fe.Initial(S=1, I=0.1), period=0.5, solver=fe.Solver(tolerance=1e-3))
        for kind in (fe.InfectionAge, fe.KernelSIR)
    )
    assert pytest.approx((plain.R0, plain.growth_rate), rel=2e-3) == (aged.R0, aged.growth_rate)


def test_each_strain_has_its_own_season():
    flows = [("S", "A", f"2*{SEASON}*S*A"), ("S", "B", "0.5*S*B"), ("A", "R", "A"), ("B", "R", "B")]
    analysis = fe.analyse(own_model("A B", flows), BOX, START, period=8)
    assert [strain.R0 for strain in analysis.strains] == pytest.approx([2, 0.5], rel=1e-4)


def test_a_table_by_time_must_show_that_it_repeats(tmp_path):
    def analysed(rows):
        (table := tmp_path / f"{rows}.csv").write_text(
            "time,value\n" + "".join(f"{row},{(1, 4, 1)[row % 3]}\n" for row in range(rows))
        )
        series = fe.TimeSeries(file=table, time="time", column="value")
        return fe.analyse(fe.SIR(transmission=series, recovery=1, diffusion=0), BOX, START, period=3)

    assert pytest.approx(2, rel=1e-4) == analysed(7).R0
    with pytest.raises(fe.InputError, match="two periods"):
        analysed(4)


@pytest.mark.parametrize(
    ("transmission", "intervention"),
    [
        ("2 + cos(2*pi*t/8.05)", None),
        (f"2*{SEASON}*exp(-t/5000)", None),
        (f"2*{SEASON}*where(abs(t - 41.3) < 0.1, 0, 1)", None),
        (f"2*{SEASON}", fe.Intervention(multiply={"recovery": 2}, start=900)),
        (2, fe.Intervention(transfer={"source": "S", "share": 0.1}, every=3)),
        (2, fe.Intervention(transfer={"source": "S", "share": 0.1}, every=8, end=800)),
    ],
)
def test_rates_that_do_not_repeat_are_refused(transmission, intervention):
    model, changes = (
        fe.SIR(transmission=transmission, recovery=1, diffusion=1),
        [intervention] * bool(intervention),
    )
    with pytest.raises(fe.InputError, match=r"analysis\.period is 8"):
        fe.analyse(model, BOX, START, period=8, interventions=changes)
    unqualified = fe.analyse(model, BOX, START, interventions=changes)
    assert unqualified.R0 is None and "analysis.period" in str(unqualified)


def test_a_campaign_at_time_0_only_changes_the_start():
    campaign = fe.Intervention(transfer={"source": "S", "target": "R", "share": 0.25})
    model = fe.SIR(transmission=2, recovery=1, diffusion=1)
    analysis = fe.analyse(model, BOX, fe.Initial(S=1, I=1e-9), interventions=[campaign])
    left = brentq(lambda s: s - 0.75 * math.exp(2 * (s - 0.75)), 0, 0.5)
    assert pytest.approx((1.5, left)) == (analysis.R0, analysis.final.S)


def test_campaigns_at_one_time_act_in_the_order_of_the_list():
    """Each case is isolated, released and culled at once, whatever the rounding of the three times."""
    model = fe.Compartments(
        compartments={name: fe.Compartment() for name in "SIQ"},
        infected=["I", "Q"],
        transitions=[fe.Transition("S", "I", "3*S*I"), fe.Transition("Q", None, "Q")],
    )
    rounds = [
        fe.Intervention(start=start, every=0.7, transfer={"source": source, "target": target, "share": share})
        for start, source, target, share in [(0.1, "I", "Q", 1), (0.8, "Q", "I", 1), (0.1, "I", None, 0.5)]
    ]
    analysis = fe.analyse(model, BOX, START, interventions=rounds, period=0.7)
    assert analysis.growth_rate == pytest.approx(3 - math.log(2) / 0.7, rel=1e-4)


def with_flows(infection, *others):
    return fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment()},
        infected=["I"],
        transitions=[fe.Transition("S", "I", infection), fe.Transition("I", None, "I"), *others],
    )


@pytest.mark.parametrize(
    "model",
    [
        with_flows("S*min((2 + t)*I, 0.01)"),
        with_flows("2*S*I", fe.Transition("I", None, "t/10*I + 1e9*I*I")),
        with_flows("2*S*I", fe.Transition(None, "S", "0.01"), fe.Transition("S", None, "min(t*S, 0.02)")),
    ],
)
def test_a_trend_that_shows_only_at_low_densities_is_refused(model):
    with pytest.raises(fe.InputError, match="does not repeat"):
        fe.analyse(model, BOX, START, period=4)


def test_a_season_of_the_hosts_that_a_cap_hides_at_the_start():
    vaccination = fe.Transition("S", None, "0.2*S + min(0.5*(1.5 + cos(pi*t/2))*S, 0.18)")
    model = with_flows("6*S*I", fe.Transition(None, "S", "0.2"), vaccination)

    def rates(t, y):
        return [0.2 - 0.2 * y[0] - min(0.5 * (1.5 + math.cos(math.pi * t / 2)) * y[0], 0.18), y[0]]

    sums = solve_ivp(rates, (0, 124), [1, 0], t_eval=[120, 124], rtol=1e-8, atol=1e-12).y[1]
    assert pytest.approx(6 * (sums[1] - sums[0]) / 4, rel=1e-3) == fe.analyse(model, BOX, START, period=4).R0


def test_hosts_who_start_few_and_reach_fast_rates():
    births, crowding = fe.Transition(None, "S", "3 + 1.5*cos(pi*t/2)"), fe.Transition("S", None, "100*S*S")

    def rates(t, y):
        return [3 + 1.5 * math.cos(math.pi * t / 2) - 100 * y[0] ** 2, y[0]]

    sums = solve_ivp(rates, (0, 8), [0, 0], t_eval=[4, 8], rtol=1e-8, atol=1e-12).y[1]
    analysis = fe.analyse(with_flows("10*S*I", births, crowding), BOX, fe.Initial(S=1e-4), period=4)
    assert pytest.approx(10 * (sums[1] - sums[0]) / 4, rel=1e-4) == analysis.R0


def test_a_flow_that_is_only_rounding_at_the_start_still_repeats():
    model = with_flows("S*I", fe.Transition(None, "S", f"{SEASON}*S - {SEASON}*S*S/2.7"))
    system = System(Problem(model, BOX, fe.Initial(S=2.7)))
    assert check_rates(system, 8, np.linspace(0.1, 7.9, 20).tolist(), system.start) == []
