"""Profiles in even media, against the papers' theorems and values computed by collocation."""

import csv
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import k1

import fem_epi as fe

LINE = fe.periodic_cell((0, 1), size=0.25)
GAUSSIAN = fe.Kernel("gaussian", 1)
SIR = fe.SIR(transmission=2, recovery=1, diffusion=1)
PROTECTION = fe.Protection(
    transmission=0.5,
    recovery=0.1,
    saturation=0.1,
    diffusion=0.2,
    susceptible_diffusion=0.3,
    protected_diffusion=0.3,
    protection_rate=0.2,
    protection_period=1,
    renewal_share=0.1,
)
AGED = fe.InfectionAge(transmission=0.8, recovery="2/(4 - age)", max_age=4, kernel=GAUSSIAN)
KAPPA = 1 + 0.2 / 0.9


@cache
def wave_of(model, speed="minimal", people=1.0, domain=LINE, angle=0):
    return fe.analyse(model, domain, fe.Initial(S=people), wave=speed, angles=[angle]).wave


def curve(wave, name):
    return lambda z: wave.at(np.ravel(z))[name].reshape(np.shape(z))


def escaping(R0):
    """The share that is never infected."""
    return np.exp(-brentq(lambda u: u + R0 * np.expm1(-u), (R0 - 1) / R0, R0 + 1, xtol=1e-15))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("speed", "S", "R", "peak"),
    [("minimal", 0.0141201531, 1.204964271, 0.5110424913), (0.8, 0.01167246322, 1.207955878, 0.5346181333)],
)
def test_the_protection_wave_matches_collocation(speed, S, R, peak):
    wave = wave_of(PROTECTION, speed)
    assert (wave.behind["S"], wave.behind["R"], wave.peaks["I"]) == pytest.approx((S, R, peak), rel=2e-5)
    assert wave.behind["P"] == pytest.approx((KAPPA - 1) * S, rel=2e-5)  # Remark 2
    assert np.all(np.diff(wave.columns["S"]) > 0)  # the paper's Figure 2 says otherwise
    assert wave.at([0])["S"] == pytest.approx((1 + S) / 2, rel=1e-6)


def test_the_susceptible_behind_a_protection_wave_need_the_factor_kappa():
    wave = wave_of(PROTECTION)
    z, S, I = (wave.columns[name] for name in "zSI")
    infections = simpson(0.5 * S * I / (1 + 0.1 * I), x=z) / wave.speed
    assert wave.speed == pytest.approx(2 * np.sqrt(0.2 * 0.4), rel=1e-7)
    assert wave.behind["S"] == pytest.approx(1 - infections / KAPPA, abs=1e-6)
    assert 1 - infections == pytest.approx(-0.205, abs=1e-3)  # as Theorem 3.8 prints it


def test_the_leading_edge_decays_at_the_smaller_root():
    wave, smaller = wave_of(PROTECTION, 0.8), np.roots([0.2, -0.8, 0.4]).min()
    near, far = wave.at([25, 26])["I"]
    assert (wave.tail_decay, np.log(near / far)) == pytest.approx((smaller, smaller), rel=1e-4)


@pytest.mark.parametrize(("model", "people"), [(PROTECTION, 1.0), (AGED, 2.0)])
def test_the_slowest_wave_has_a_linear_factor_in_its_tail(model, people):
    wave = wave_of(model, people=people)
    z = np.array([14, 16, 18]) / wave.tail_decay
    first, second = np.diff(wave.at(z)["I"] * np.exp(wave.tail_decay * z))
    assert first > 0.05 * wave.at(z[:1])["I"][0] * np.exp(14)
    assert second == pytest.approx(first, rel=5e-3)


def test_the_front_by_age_solves_the_papers_integral_equation():
    wave = wave_of(AGED, people=2.0)
    S, z = curve(wave, "S"), np.array([-6.0, -3, -1, 1, 3, 6])
    expected = [0.4734767036, 0.7038663133, 0.9905821316, 1.3583063, 1.687340247, 1.934323745]
    assert S(z) == pytest.approx(expected, rel=1e-4)
    assert np.all(np.diff(wave.columns["S"]) > 0)
    ages, (steps, masses) = np.linspace(0, 4, 81), np.polynomial.hermite_e.hermegauss(30)
    survival, later = (1 - ages / 4) ** 2, z[:, None] + wave.speed * ages
    met = (1 - S(later[..., None] - steps) / 2) @ masses / masses.sum()
    assert S(z) / 2 == pytest.approx(np.exp(-2 * simpson(0.8 * survival * met, x=ages)), rel=1e-4)
    # Those of age i were infected when the front stood c i further back. Theorem 1.4 prints no such shift.
    entering = wave.speed * (S(later + 1e-4) - S(later - 1e-4)) / 2e-4
    assert curve(wave, "I")(z) == pytest.approx(simpson(entering * survival, x=ages), rel=1e-4)


def test_a_faster_front_by_age_decays_at_the_smaller_root():
    wave = wave_of(fe.InfectionAge(transmission=1, recovery=0.8, kernel=GAUSSIAN), 4.0, 2.0)
    root = brentq(lambda decay: 2 * np.exp(decay**2 / 2) - 0.8 - 4 * decay, 0, 0.8)
    assert wave.tail_decay == pytest.approx(root, rel=1e-7)
    assert wave.at([-6, -1, 3])["S"] == pytest.approx([0.5663376186, 0.9941421971, 1.451925493], rel=1e-4)


@pytest.mark.parametrize("R0", [1.01, 2, 12])
def test_the_sir_wave_follows_its_ordinary_differential_equation(R0):
    """Shot from behind, for v = int I dt: v'' + c v' + 1 - exp(-R0 v) - v = 0."""
    wave, end = wave_of(replace(SIR, transmission=R0)), 1 - escaping(R0)
    c, length = 2 * np.sqrt(R0 - 1), 1 / np.sqrt(R0 - 1)
    away = np.roots([1, c, R0 * (1 - end) - 1]).max()
    shot = solve_ivp(
        lambda _, v: (v[1], v[0] + np.expm1(-R0 * v[0]) - c * v[1]),
        (0, 30 / away + 30 * length),
        (end * (1 - 1e-6), -1e-6 * end * away),
        "DOP853",
        events=lambda _, v: np.exp(-R0 * v[0]) - (1 - end / 2),
        dense_output=True,
        rtol=1e-10,
        atol=1e-16,
    )
    z = length * np.array([-6, -2, 1, 5])
    v, slope = shot.sol(shot.t_events[0][0] + z)
    assert 1 - wave.at(z)["S"] == pytest.approx(-np.expm1(-R0 * v), rel=3e-5)
    assert wave.at(z)["I"] == pytest.approx(-c * slope, rel=3e-5)


@pytest.mark.parametrize(
    ("kernel", "domain", "angle", "along"),
    [
        (fe.Kernel("tophat", 1, [0.3]), LINE, 180, (-1.3, 0.7, lambda s: 0.5 + 0 * s)),
        (
            fe.Kernel("laplace", 1),
            fe.periodic_cell((0, 1), (0, 1), size=0.5),
            30,
            (-40, 40, lambda s: np.abs(s) * k1(np.abs(s)) / np.pi),
        ),
    ],
)
def test_a_kernel_wave_feels_the_steps_along_its_normal(kernel, domain, angle, along):
    wave = wave_of(fe.KernelSIR(transmission=3, recovery=1, kernel=kernel), domain=domain, angle=angle)
    S, I = (CubicSpline(wave.columns["z"], wave.columns[name]) for name in "SI")
    steps, z = np.linspace(*along[:2], 4000), np.array([-2.0, 0, 3])
    met = simpson(along[2](steps) * I(np.minimum(z[:, None] - steps, I.x[-1])), x=steps)
    assert wave.speed * S(z, 1) == pytest.approx(3 * S(z) * met, rel=1e-4)
    assert wave.behind["S"] == pytest.approx(escaping(3), rel=1e-6)


def test_a_wave_does_not_depend_on_units_or_mixing():
    large = wave_of(fe.SIR(transmission=2e-3, recovery=1e-3, diffusion=1e3, mixing="frequency"), people=1e6)
    z = np.array([-5.0, 0, 8])
    assert large.at(1e3 * z)["I"] == pytest.approx(1e6 * wave_of(SIR).at(z)["I"], rel=1e-5)


def test_fast_susceptible_people_are_drawn_in_from_far_ahead():
    wave = wave_of(replace(SIR, susceptible_diffusion=100))
    z, S, I = (wave.columns[name] for name in "zSI")
    near, far = 1 - wave.at([200, 250])["S"]
    assert np.log(near / far) == pytest.approx(50 * wave.speed / 100, rel=1e-4)
    assert simpson(2 * S * I, x=z) == pytest.approx(wave.speed * (1 - wave.behind["S"]), rel=1e-5)


def test_a_users_model_with_waning_immunity_leaves_its_endemic_state_behind():
    flows = [("S", "I", "3*S*I"), ("I", "R", "I"), ("R", "S", "0.5*R")]
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment(diffusion=1), "R": fe.Compartment()},
        infected=["I"],
        transitions=[fe.Transition(*flow) for flow in flows],
    )
    wave = fe.analyse(model, LINE, fe.Initial(S=1), wave=4).wave
    assert wave.behind == pytest.approx({"S": 1 / 3, "I": 2 / 9, "R": 4 / 9}, rel=1e-5)


ROADS = fe.SIRT(transmission=2, recovery=1, diffusion=1, road_diffusion=5, road_entry=1, road_exit=1)
PLANE = fe.periodic_cell((0, 1), (0, 1), size=0.5, roads=[[(0, 0.5), (1, 0.5)]])


@pytest.mark.parametrize(
    ("model", "domain", "speed", "statement"),
    [
        (PROTECTION, LINE, 0.56568, "exists at the speed 0.56568: the minimal speed is 0.56568542"),
        (replace(PROTECTION, transmission=0.08), LINE, 1, "R0 is 0.8"),
        (replace(SIR, transmission=1), LINE, "minimal", "R0 is 1"),
        (replace(SIR, diffusion=0), LINE, 1, "no front moves"),
        (SIR, fe.box((0, 1), size=0.5), 3, "bounded"),
        (ROADS, PLANE, 9, "travel on roads"),
        (replace(SIR, diffusion="1 + 0.1*sin(2*pi*y)"), PLANE, 9, "unless it is 1-D"),
        (
            replace(SIR, recovery="1 + 0.1*sin(2*pi*x)"),
            fe.periodic_cell((0, 1), size=1e-3),
            9,
            "the limit is",
        ),
        (
            fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel("gaussian", 1, [-4])),
            LINE,
            "minimal",
            "drift",
        ),
    ],
)
def test_where_there_is_no_profile_the_reason_is_stated(model, domain, speed, statement):
    analysis = fe.analyse(model, domain, fe.Initial(S=1), wave=speed)
    assert analysis.wave is None
    assert any(statement in note and "wave" in note for note in analysis.notes)


@pytest.mark.parallel
def test_a_wave_is_written_with_the_susceptible_halfway_down_at_zero(folder):
    fe.analyse(SIR, LINE, fe.Initial(S=1), wave=2.5, folder=folder)
    facts = json.loads((folder / "analysis.json").read_text())["wave"]
    rows = list(csv.DictReader((folder / "wave.csv").read_text().splitlines()))
    assert list(rows[0]) == ["z", "S", "I", "R"]
    assert (facts["speed"], facts["tail_decay"], facts["behind"]["S"]) == pytest.approx(
        (2.5, 0.5, escaping(2))
    )
    assert [float(row["S"]) for row in rows if row["z"] == "0"] == pytest.approx([(1 + escaping(2)) / 2])
    assert max(float(row["I"]) for row in rows) == pytest.approx(facts["peak_I"], rel=1e-3)
    assert (folder / "wave.png").stat().st_size
