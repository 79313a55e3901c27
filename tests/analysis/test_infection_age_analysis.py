"""Faye, Roquejoffre and Zhang's (2023) results, against roots of their dispersion relation."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import fem_epi as fe
from fem_epi.analysis.growth import Growth
from fem_epi.analysis.linearised import Linearised
from fem_epi.system.problem import Problem
from fem_epi.system.system import System

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

CELL = fe.periodic_cell((0, 1), size=0.04)
KERNELS = {"gaussian": 1.0, "laplace": 0.6, "tophat": 1.5}
BELL = fe.Kernel("gaussian", 1.0)
RATES = {
    "constant": ({"transmission": 1, "recovery": 0.8}, 2.5, 0.892644753609),
    "finite": ({"transmission": 0.8, "recovery": "2/(4 - age)", "max_age": 4}, 32 / 15, 0.829655315759),
    "cutoff": ({"transmission": 0.8, "recovery": 0.5, "max_age": 2}, 2.02278578825, 0.802916599362),
    "gamma": ({"transmission": "8*age**2*exp(-2*age)", "recovery": 0.3}, 2.63006492973, 0.908258305152),
}
# The stationary tail's decay, c*, alpha*, and the decay of the front of speed 4.
ROOTS = {
    ("constant", "gaussian"): (1.62192549283, 2.4355796104, 0.849164381954, 0.327555709267),
    ("constant", "laplace"): (1.42557189696, 2.23890262139, 0.850487841604, 0.319015429902),
    ("constant", "tophat"): (2.10748342682, 2.03383125852, 1.06135382015, 0.319341651082),
    ("finite", "gaussian"): (1.42284618887, 2.03262607253, 0.852605067856, 0.26366069869),
    ("finite", "laplace"): (1.32978486872, 1.86920525954, 0.851249779686, 0.259097429647),
    ("finite", "tophat"): (1.80330872223, 1.69675729009, 1.06793897395, 0.259379482858),
    ("cutoff", "gaussian"): (1.35620988193, 2.08400291933, 0.863749369733, 0.272986882317),
    ("cutoff", "laplace"): (1.29243793972, 1.91984250657, 0.85821011296, 0.267891698342),
    ("cutoff", "tophat"): (1.70538007772, 1.73790224748, 1.08507845463, 0.268190679019),
    ("gamma", "gaussian"): (1.68627979975, 1.44010080548, 1.10871782374, 0.225452923849),
    ("gamma", "laplace"): (1.45173592046, 1.38403058095, 1.00072838274, 0.223516759505),
    ("gamma", "tophat"): (2.20971051475, 1.17057142953, 1.49797992023, 0.223660481693),
}


def model_of(rates, shape="gaussian"):
    return fe.InfectionAge(**RATES[rates][0], kernel=fe.Kernel(shape, KERNELS[shape]))


@pytest.mark.parametrize(("rates", "shape"), ROOTS)
def test_a_uniform_medium_has_the_roots_of_the_dispersion_relation(rates, shape):
    (_, threshold, attack), (tail, speed, decay, slow_decay) = RATES[rates], ROOTS[rates, shape]
    analysis = fe.analyse(model_of(rates, shape), CELL, fe.Initial(S=2))
    (front,) = analysis.directions
    assert (analysis.R0, analysis.final.attack_rate) == pytest.approx((threshold, attack), rel=1e-6)
    assert (front.front_speed, analysis.final.tail_decay) == pytest.approx((speed, tail), rel=1e-5)
    assert front.tail_decay == pytest.approx(decay, rel=1e-3)
    system = System(Problem(model_of(rates, shape), CELL, fe.Initial(S=2)))
    growth = Growth(Linearised(system, system.start))
    assert growth.growth(np.array([slow_decay])).value == pytest.approx(4 * slow_decay, rel=1e-5)


@pytest.mark.parametrize(
    ("shape", "tail"), [("gaussian", 0.969539714757), ("laplace", 1.02062072616), ("tophat", 1.17131781075)]
)
def test_below_the_threshold_an_outbreak_fades(shape, tail):
    analysis = fe.analyse(model_of("constant", shape), CELL, fe.Initial(S=0.5))
    assert (analysis.R0, analysis.growth_rate, analysis.final.tail_decay) == pytest.approx(
        (0.625, -0.3, tail), rel=1e-5
    )
    assert not analysis.directions


def test_a_fading_outbreak_with_a_maximal_age_falls_faster_than_recovery():
    rate = brentq(lambda k: 0.08 * -math.expm1(-2 * (k + 0.5)) / (k + 0.5) - 1, -5, -0.6)
    assert fe.analyse(model_of("cutoff"), CELL, fe.Initial(S=0.1)).growth_rate == pytest.approx(
        rate, rel=1e-6
    )


def test_the_stationary_age_profile_is_the_final_size_times_survival():
    """Theorem 1.2."""
    profile = fe.analyse(model_of("finite"), CELL, fe.Initial(S=2)).final.age_profile
    assert profile["I"] == pytest.approx(2 * 0.829655315759 * (1 - profile["age"] / 4) ** 2, abs=1e-6)


@pytest.mark.parametrize("mixing", ["density", "frequency"])
def test_uneven_rates_without_age_give_the_answers_of_kernel_sir(mixing):
    rates = {"transmission": "2 + cos(2*pi*x)", "recovery": "1 + 0.5*cos(2*pi*x + 1)", "mixing": mixing}
    cell, people = fe.periodic_cell((0, 1), size=0.05), fe.Initial(S="1 + 0.3*cos(4*pi*x)")
    aged, plain = (
        (analysis.R0, analysis.growth_rate, analysis.directions[0].front_speed, analysis.final.S)
        for kind in (fe.InfectionAge, fe.KernelSIR)
        for analysis in [fe.analyse(kind(**rates, kernel=fe.Kernel("gaussian", 0.15)), cell, people)]
    )
    assert aged == pytest.approx(plain, rel=1e-6)


@pytest.mark.parallel
def test_the_final_state_between_walls_is_where_a_simulation_ends():
    """Theorem 1.1, with cases of every age at the start."""
    model = fe.InfectionAge(transmission="2*age*exp(-age*(1 + x/4))", recovery="1 + x*age/9", kernel=BELL)
    start = fe.Initial(
        S=1, I="0.2*x*age*exp(-2*age)", outbreaks=[fe.Outbreak(at=[1], cases=0.3, radius=1, time=1)]
    )
    line = fe.box((0, 3), size=0.5)
    result = fe.simulate(model, line, start, 14)
    final = fe.analyse(model, line, start).final
    assert final.infections == pytest.approx(result.totals["infections"][-1], rel=2e-4)


def test_the_stationary_tail_decays_at_the_predicted_rate():
    """Proposition 4.1, on a computed stationary state."""
    start = fe.Initial(S=0.5, I="exp(-x**2)")
    nodes, cases = fe.analyse(model_of("constant"), fe.box((0, 30), size=0.5), start).nodal["infections"]
    far = np.abs(nodes.x[:, 0] - 14) < 3
    assert -np.polyfit(nodes.x[far, 0], np.log(cases[far]), 1)[0] == pytest.approx(0.969539714757, rel=1e-4)


def test_a_generation_interval_gives_the_growth_rate_of_euler_and_lotka():
    shares = np.array([0, 1, 3, 4, 2]) / 10
    table = fe.AgeTable(ages=range(5), values=10 * shares, interpolation="step", total=1)
    model = fe.InfectionAge(transmission=2.5, infectivity=table, recovery=0, kernel=BELL, mixing="frequency")
    analysis = fe.analyse(model, CELL, fe.Initial(S=40))
    rate = brentq(lambda k: 2.5 * shares @ -np.diff(np.exp(-k * np.arange(6))) / k - 1, 0.01, 2)
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2.5, rate), rel=1e-7)


@pytest.mark.parametrize(
    ("transmission", "recovery", "max_age", "expected"),
    [
        ("5*exp(-5*age) + exp(-(age - 400)**2/400)/(20*sqrt(pi))", 0, None, 2),
        ("exp(-((age - 7)/0.05)**2)/(0.05*sqrt(pi))", 0, None, 1),
        ("1/(1 + age)**2", 0, None, 1),
        ("1/(1 + exp(age)) + 0*exp(age)", 0, None, math.log(2)),
        ("1/sqrt(age)", 1, None, math.sqrt(math.pi)),
        (1, "0.5/(4 - age)", 4, 8 / 3),
        ("1/(4 - age)**2", "1/(4 - age)**2", 4, 1),
        ("1e-10*age", 1e-5, None, 1),
    ],
    ids=["relapse", "pulse", "heavy tail", "overflow", "singular", "root", "essential", "seconds"],
)
def test_awkward_profiles_integrate_to_their_threshold(transmission, recovery, max_age, expected):
    model = fe.InfectionAge(transmission=transmission, recovery=recovery, max_age=max_age, kernel=BELL)
    analysis = fe.analyse(model, fe.periodic_cell((0, 1), size=0.5), fe.Initial(S=0.1))
    assert pytest.approx(expected, rel=1e-6) == 10 * analysis.R0
