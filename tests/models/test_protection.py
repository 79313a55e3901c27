"""Adimy, Chekroun and Kuniya's (2022) results, the method of steps, and spectral collocation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from age_references import protection
from programs import ROOT

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

PAPER = fe.Protection(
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
STILL = replace(PAPER, diffusion=0, susceptible_diffusion=0, protected_diffusion=0)
MIXED = fe.periodic_cell((0, 1), size=0.5)
BUMP = fe.Initial(S=1, I="0.1*exp(-(x/2)**2)")


def run(model, start, end, *, domain=MIXED, times=(), **options):
    output = fe.Output(times=times, fields=False, pictures=False)
    return fe.simulate(model, domain, start, end, output=output, **options)


def speed(model, susceptible=1.0):
    return fe.analyse(model, MIXED, fe.Initial(S=susceptible)).directions[0].front_speed


@pytest.mark.parallel
def test_an_outbreak_matches_spectral_collocation():
    result = run(PAPER, BUMP, 10, domain=fe.periodic_cell((-20, 20), size=0.33), times=[5])
    expected = {
        "S": [38.21365221, 34.0196335],
        "I": [1.967223499, 5.257932432],
        "P": [8.568273074, 7.690685354],
    }
    for name, values in expected.items():
        assert result.totals[name][1:] == pytest.approx(values, rel=1e-4)
    assert result.summary["population_drift"] < 1e-12


def test_a_mixed_epidemic_ends_with_the_protected_in_balance():
    """Remark 2, and kappa (S0 - S) + I0 = R."""
    model = replace(STILL, transmission=1, recovery=0.5, protection_period=2.5, renewal_share=0.3)
    result = run(model, fe.Initial(S=1, I=0.05), 70)
    end = result.at([0])
    assert result.age_profile([0]).density == pytest.approx(0.2 * end["S"] / 0.7, rel=1e-6)
    assert (1 + 0.2 * 2.5 / 0.7) * (1 - end["S"]) + 0.05 == pytest.approx(end["R"], rel=1e-6)
    assert end["S"] == pytest.approx(protection(model, 0.05, [70], step=0.005)[0][0], rel=1e-4)


def test_nobody_returns_before_the_period_is_over():
    model = replace(STILL, transmission=0, protection_period=2)
    result = run(model, fe.Initial(S=1, P=0), 2.2, times=[1, 1.8])
    assert result.totals["S"][:-1] == pytest.approx(
        np.exp(-0.2 * result.times[:-1]), rel=fe.Solver().tolerance
    )
    assert result.totals["S"][-1] == pytest.approx(math.exp(-0.44) + 0.9 * 0.04 * math.exp(-0.04), rel=1e-4)


def test_a_campaign_comes_back_one_period_later():
    campaign, times = fe.Intervention(start=0.2, end=0.5, multiply={"protection_rate": 4}), [1.1, 1.35, 1.6]
    result = run(STILL, fe.Initial(S=1, I=0.1), 1.6, times=times, interventions=[campaign])
    expected = protection(STILL, 0.1, times, rate=lambda t: 0.8 if 0.2 < t < 0.5 else 0.2)
    assert np.array([result.totals["S"][1:], result.totals["I"][1:]]) == pytest.approx(expected, rel=2e-4)


def test_the_protected_diffuse_as_they_age():
    model = replace(STILL, protection_rate=0, protected_diffusion=0.3, protection_period=4)
    start = fe.Initial(P="(1 + cos(x + 1))*exp(-8*(age - 1.5)**2)")
    ring, solver = fe.periodic_cell((0, 2 * math.pi), size=0.3), fe.Solver(age_step=0.2)
    profile = run(model, start, 1, domain=ring, solver=solver).age_profile([0])
    exact = (1 + math.cos(1) * math.exp(-0.3)) * np.exp(-8 * (profile.ages - 2.5) ** 2)
    assert profile.density == pytest.approx(exact, abs=3e-3)


def test_frequency_mixing_keeps_an_uneven_population_at_rest_in_the_plane():
    model, start = replace(PAPER, mixing="frequency"), fe.Initial(S="10 + 9*sin(x)*cos(y)")
    plane = fe.box((0, 4), (0, 2), size=0.7)
    nodes, people = run(model, start, 1, domain=plane).nodal()["S"]
    assert people == pytest.approx(10 + 9 * np.sin(nodes.x[:, 0]) * np.cos(nodes.x[:, 1]), rel=1e-10)
    assert pytest.approx(5 / (1 + 0.2 / 0.9), rel=1e-7) == fe.analyse(model, plane, start).R0


def test_the_papers_example_has_its_threshold_and_speed():
    analysis = fe.analyse(PAPER, MIXED, fe.Initial(S=1))
    (front,) = analysis.directions
    assert (analysis.R0, front.front_speed) == pytest.approx((5, 0.565685424949), rel=1e-7)
    assert front.tail_decay == pytest.approx(math.sqrt(2), rel=1e-4)
    assert analysis.disease_free["P"] == pytest.approx(2 / 9)
    fading = fe.analyse(replace(PAPER, transmission=0.08), MIXED, fe.Initial(S=1))
    assert pytest.approx(0.8) == fading.R0 and not fading.directions


@pytest.mark.parametrize(
    ("key", "rises"),
    [("diffusion", 1), ("transmission", 1), ("recovery", 0), ("protection_rate", 0), ("renewal_share", 0)],
)
def test_the_speed_moves_with_each_parameter_as_proposition_1_says(key, rises):
    model = replace(PAPER, **{key: 1.2 * getattr(PAPER, key)})
    front_speed = speed(model, (1 - model.renewal_share) * (2 / 9) / model.protection_rate)
    assert abs(front_speed - 0.565685) > 1e-3 and (front_speed > 0.565685) == rises


@pytest.mark.parallel
def test_an_uneven_protection_rate_gives_the_disease_free_state_of_fourier_collocation():
    from scipy.linalg import expm, null_space

    x, waves = np.arange(32) / 8, 2 * np.pi * np.fft.fftfreq(32, 1 / 8)
    laplacian, one = (
        np.fft.ifft(-(waves[:, None] ** 2) * np.fft.fft(np.eye(32), axis=0), axis=0).real,
        np.eye(32),
    )
    rate, carried = 0.5 + 0.4 * np.cos(np.pi * x / 2 + 1), expm(2 * 0.3 * laplacian)
    entering = np.linalg.solve(one - 0.1 * carried, np.diag(rate))
    (shape,) = null_space(0.05 * laplacian - np.diag(rate) + 0.9 * carried @ entering, 1e-10).T
    susceptible = shape * (1 + 2 * 0.5 / 0.9) / np.mean(shape + 2 * entering @ shape)
    cases = np.linalg.solve(0.1 * one - 0.2 * laplacian, np.diag(0.5 * susceptible))
    model = replace(
        PAPER, protection_rate="0.5 + 0.4*cos(pi*x/2 + 1)", protection_period=2, susceptible_diffusion=0.05
    )
    analysis = fe.analyse(model, fe.periodic_cell((0, 4), size=0.08), fe.Initial(S=1))
    assert analysis.disease_free["S"] == pytest.approx(susceptible.mean(), rel=1e-5)
    assert pytest.approx(np.linalg.eigvals(cases).real.max(), rel=1e-5) == analysis.R0


def test_a_front_moves_at_the_least_speed():
    model = replace(PAPER, protection_period=2, protection_rate=0.1, protected_diffusion=0.1)
    result = run(model, BUMP, 115, domain=fe.box((0, 75), size=0.7), times=[110])
    behind = result.at([20])["R"]
    assert np.diff(result.totals["infections"][1:])[0] / 5 / behind == pytest.approx(0.565685, rel=0.02)


@pytest.mark.parametrize(
    ("change", "start", "message"),
    [
        ({"renewal_share": 1.5}, {}, "model.renewal_share reaches 1.5"),
        ({"renewal_share": 1}, {}, "P has no equilibrium"),
        ({"renewal_share": "0.5 + t"}, {}, "model.renewal_share reaches .* at time"),
        ({"protection_period": 0}, {}, "model.protection_period reaches 0"),
        ({"protection_period": 1e6}, {}, "model.protection_period needs .* cells"),
        ({"protection_period": "1 + x"}, {"P": "age"}, "initial.P can use age only"),
        ({"recovery": "age"}, {}, "model.recovery .* unknown name 'age'"),
        ({}, {"outbreaks": [fe.Outbreak(at=[0], cases=1, radius=1, compartment="P")]}, "cannot join P"),
    ],
)
def test_bad_input_is_refused_by_its_key(change, start, message):
    with pytest.raises(fe.InputError, match=message):
        run(replace(STILL, **change), fe.Initial(S=1, **start), 1)


@pytest.mark.slow
def test_a_local_campaign_on_a_map_conserves_people_and_protects_only_there():
    from shapely import box

    data = ROOT / "meshes" / "northern_italy"
    model = replace(
        STILL, mixing="frequency", protection_rate=0.01, protection_period=30, protected_diffusion=1
    )
    start = fe.Initial(S=fe.HeadCounts(data / "cities.csv", column="population", smoothing=40))
    west = fe.Intervention(multiply={"protection_rate": 5}, within=box(6, 43, 9.5, 48))
    result = run(
        model, start, 1, domain=fe.map_domain(data / "outline.geojson", size=50), interventions=[west]
    )
    turin, verona = (result.at({"lon": lon, "lat": 45.2}) for lon in (7.7, 11))
    assert verona["S"] / (verona["S"] + verona["P"]) == pytest.approx(0.75, rel=1e-5)
    assert turin["S"] / (turin["S"] + turin["P"]) == pytest.approx(0.15 + 0.6 * math.exp(-0.05), rel=1e-4)
    assert result.summary["population_drift"] < 1e-12
