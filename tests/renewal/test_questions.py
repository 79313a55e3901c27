"""Ducasse's (2021) results on the general renewal equation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")


def bell(x, y, scale=0.15):
    return np.exp(-((x - y) ** 2).sum(axis=0) / (2 * scale**2)) / (2 * np.pi * scale**2) ** (len(x) / 2)


def recovery(x):
    return 1 + 0.5 * np.cos(2 * np.pi * x + 1)


def from_sir(age, x, y):
    people = 1 + 0.3 * np.cos(4 * np.pi * y[0])
    return (2 + np.cos(2 * np.pi * x[0])) * people * np.exp(-recovery(y[0]) * age) * bell(x, y)


def drifting_heat(age, x, y):
    return np.exp(-((x[0] - y[0] + 2 * age) ** 2) / (4 * age) - age / 2) / np.sqrt(4 * np.pi * age)


SIR = fe.Renewal(kernel=from_sir, reach=1.1, max_age=30)
COUNTEREXAMPLE = fe.Renewal(kernel=drifting_heat, reach=60, max_age=28, forcing="max(1 - x**2, 0)**3")
UNIFORM = fe.Renewal(kernel=lambda age, x, y: 2 * np.exp(-age) * bell(x, y), reach=1.1, max_age=30)


def cell(size=0.1):
    return fe.periodic_cell((0, 1), size=size)


def named(places):
    return {str(x): [x] for x in places}


@pytest.mark.parallel
def test_the_sir_kernel_has_the_sir_threshold_speed_and_limit():
    analysis = fe.analyse_renewal(SIR, cell(0.025), probes=named([0, 0.25, 0.5, 0.75]))
    front = analysis.directions[0]
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2.38357810796, 1.32374824652), rel=1e-5)
    assert front.front_speed == pytest.approx(0.331027109242, rel=1e-5)
    assert front.tail_decay == pytest.approx(5.87824906916, rel=1e-3)
    assert [*analysis.probes.values()] == pytest.approx(
        [2.5282014, 2.3146054, 1.0112469, 1.1748185], rel=1e-5
    )
    assert not analysis.notes


@pytest.mark.parallel
def test_the_renewal_form_follows_the_sir_form():
    y = np.linspace(-4, 4, 161)[:, None]

    def forcing(x, t):
        infectious = 0.05 * np.exp(-((y / 0.5) ** 2)) * -np.expm1(-recovery(y) * t) / recovery(y)
        return (2 + np.cos(2 * np.pi * x[0])) * 0.05 * (bell(x[None, :1], y[None]) * infectious).sum(axis=0)

    ring = fe.periodic_cell((-4, 4), size=0.05)
    result = fe.simulate_renewal(replace(SIR, forcing=forcing), ring, 6, times=[3], probes=named([0, 1]))
    susceptible = 1.3 * np.exp(-np.array([*result.probes.values()]))
    expected = [[1.3, 0.277810446206, 0.114205576542], [1.3, 0.990078566327, 0.233360741102]]
    assert susceptible == pytest.approx(np.array(expected), rel=2e-4)


def test_the_multiplier_falls_with_the_speed_and_diverges_with_the_decay():
    system = System(Problem(replace(SIR, reach=2), cell(0.05), fe.Initial()))
    growth = Growth(Linearised(system, system.start))

    def multiplier(decay, speed):
        return growth.reproduction(np.array([decay]), decay * speed).value

    by_speed = [multiplier(5.87825, speed) for speed in (0, 0.2, 0.331027, 1)]
    assert np.all(np.diff(by_speed) < 0)
    assert by_speed[2] == pytest.approx(1, rel=1e-4)
    by_decay = [multiplier(decay, 0.4) for decay in (6, 12, 24, 40)]
    assert np.all(np.diff(by_decay) > 0)
    assert by_decay[0] < 1 < 1e6 < by_decay[-1]


def test_the_counterexample_is_above_the_threshold_which_then_does_not_decide():
    analysis = fe.analyse_renewal(COUNTEREXAMPLE, cell(0.25), angles=[0, 180], probes=named([0]))
    speeds = [direction.front_speed for direction in analysis.directions]
    assert (analysis.R0, analysis.probes["0"]) == pytest.approx((2, 1.59362426004), rel=1e-5)
    assert speeds == pytest.approx([math.sqrt(2) - 2, math.sqrt(2) + 2], rel=1e-4)
    assert "no longer decides" in analysis.notes[0]


@pytest.mark.parametrize(
    ("radius", "expected"), [(1, 0.424748813), (2, 0.548589067), (5, 0.635624160), (10, 0.657417103)]
)
def test_the_counterexample_stays_below_two_thirds_between_walls(radius, expected):
    analysis = fe.analyse_renewal(COUNTEREXAMPLE, fe.box((-radius, radius), size=0.25))
    assert math.isclose(analysis.R0, expected, rel_tol=1e-4)


def test_the_counterexample_spreads_downstream_only():
    places = [-10, -3, 0, 2, 4, 5]
    analysis = fe.analyse_renewal(COUNTEREXAMPLE, fe.box((-20, 12), size=0.125), probes=named(places))
    *near, first, second = analysis.probes.values()
    assert near == pytest.approx([1.03354292736, 0.52828100707, 1.27639616699, 0.0129451714911], rel=1e-4)
    assert math.log(first / second) == pytest.approx(1.70710678119, rel=1e-3)


def test_u_rises_to_its_limit():
    domain, probes = fe.box((-14, 6), size=0.25), named([-10, -3, 0, 2])
    result = fe.simulate_renewal(COUNTEREXAMPLE, domain, 25, times=range(25), probes=probes)
    u = np.array([*result.probes.values()])
    assert np.diff(u).min() > -1e-6
    limit = fe.analyse_renewal(COUNTEREXAMPLE, domain, probes=probes).probes
    assert u[:, -1] == pytest.approx([*limit.values()], rel=1e-3)


def latent(age, x, y):
    return 1.5 * (1 < age < 2.345) * bell(x, y)


def test_jumps_in_age_and_another_response_give_the_closed_forms():
    model = fe.Renewal(kernel=latent, reach=1.1, max_age=10, response=lambda u: 2 * u / (1 + u))
    analysis = fe.analyse_renewal(model, cell(), probes=named([0.3]))
    growth = brentq(lambda k: 3 * (math.exp(-k) - math.exp(-2.345 * k)) / k - 1, 0.1, 5)
    assert (analysis.R0, analysis.growth_rate, analysis.probes["0.3"]) == pytest.approx(
        (4.035, growth, 3.035), rel=1e-4
    )


def test_a_simulated_front_has_the_least_speed_and_nothing_lights_ahead():
    model = replace(UNIFORM, max_age=12, forcing="where(x < 0.5, 0.5, 0)")
    speed = fe.analyse_renewal(model, cell()).directions[0].front_speed
    times, probes = np.arange(50, 80, 0.5), named([17, 22, 39])
    result = fe.simulate_renewal(model, fe.box((0, 40), size=0.125), 80, times=times, probes=probes)
    first, second = (np.interp(0.5, result.probes[name], result.times) for name in ("17", "22"))
    assert 5 / (second - first) == pytest.approx(speed, rel=0.02)
    assert abs(result.probes["39"]).max() < 1e-30


def uniform_error(seed=0.01, end=4, **options):
    """With an exponential kernel, w = u - f obeys w' = 2 g(u) - w."""
    exact = solve_ivp(lambda _, w: -2 * np.expm1(-w - seed) - w, (0, end), [0], rtol=1e-12, atol=1e-14 * seed)
    model = replace(UNIFORM, forcing=seed, age_step=options.pop("age_step", None))
    result = fe.simulate_renewal(model, cell(0.04), end, probes=named([0]), solver=fe.Solver(**options))
    return result.probes["0"][-1] / (exact.y[0, -1] + seed) - 1


def test_a_tiny_seed_is_followed_as_closely():
    assert abs(uniform_error(1e-40, 20)) < 1e-3


def test_stepping_is_of_fourth_order():
    errors = [uniform_error(step=step) for step in (0.1, 0.05, 0.025)]
    assert math.log2((errors[0] - errors[1]) / (errors[1] - errors[2])) == pytest.approx(4, abs=0.4)


def test_age_is_resolved_to_at_least_fourth_order():
    errors = [uniform_error(age_step=width, step=0.02) for width in (4, 2, 1)]
    assert math.log2((errors[0] - errors[1]) / (errors[1] - errors[2])) > 4


def test_a_kernel_in_the_plane_has_the_same_speed_in_every_direction():
    model = fe.Renewal(
        kernel=lambda age, x, y: 2.5 * 0.8 * np.exp(-0.8 * age) * bell(x, y, 0.3), reach=1.8, max_age=15
    )
    domain = fe.periodic_cell((0, 0.6), (0, 0.6), size=0.2)
    analysis = fe.analyse_renewal(model, domain, angles=[30], solver=fe.Solver(degree=1))
    oblique = analysis.directions[0]
    assert (oblique.front_speed, oblique.spreading_speed) == pytest.approx([0.730673883121] * 2, rel=5e-3)


def test_below_the_threshold_there_is_a_statement_and_no_speed():
    analysis = fe.analyse_renewal(
        replace(UNIFORM, response=lambda u: 0.4 * np.tanh(u)), cell(0.04), probes=named([0])
    )
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((0.8, -0.2), rel=1e-5)
    assert (analysis.directions, analysis.probes["0"]) == ([], 0)
    assert "fades" in analysis.notes[0]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kernel": 3}, "model.kernel is 3"),
        ({"kernel": lambda age, x, y: (age - 1) * bell(x, y)}, "model.kernel.* at least zero"),
        ({"kernel": lambda age, x, y: 0}, "model.kernel is zero"),
        ({"max_age": math.inf}, "model.max_age must be a finite"),
        ({"age_step": 1e-4}, "model.age_step"),
        ({"forcing": -1}, "model.forcing"),
        ({"response": np.exp}, "model.response is 1 at u = 0"),
        ({"response": lambda u: u**2 / (1 + u**2)}, "model.response must rise"),
        ({"response": np.sqrt}, "model.response must rise"),
    ],
)
def test_a_bad_equation_is_refused_with_its_cause(changes, message):
    with pytest.raises(fe.InputError, match=message):
        fe.analyse_renewal(replace(UNIFORM, **changes), cell())


@pytest.mark.parallel
def test_a_response_that_fails_during_a_run_is_named():
    model = replace(UNIFORM, forcing="0.1*x", response=lambda u: np.where(u < 0.5, u, np.nan))
    with pytest.raises(fe.InputError, match=r"model\.response is nan at u = 0\.5"):
        fe.simulate_renewal(model, cell(), 20)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_age": 3}, r"loses 4\.98% of its mass beyond max_age"),
        ({"reach": 0.3}, "beyond reach"),
        ({"response": lambda u: 1 - np.exp(-u)}, "rounds to zero"),
    ],
)
def test_a_cut_that_changes_the_answer_is_warned_of(changes, message):
    with pytest.warns(fe.ResultWarning, match=message):
        fe.simulate_renewal(replace(UNIFORM, **changes), cell(0.02), 0.1)


def test_a_brief_forcing_between_outputs_starts_an_epidemic():
    """While u is small, an impulse of mass m at time s grows as 2 m exp(t - s)."""
    model = replace(UNIFORM, forcing="1e-6*exp(-pi*((t - 1.234)/0.001)**2)")
    result = fe.simulate_renewal(model, cell(), 3, probes=named([0.5]))
    assert result.probes["0.5"][-1] == pytest.approx(2e-9 * math.exp(3 - 1.234), rel=2e-3)
