"""Drift, directional diffusion and absorbing walls, against closed forms."""

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.errors import recorded_warnings

CELL = fe.periodic_cell((0, 1), (0, 1), size=0.5)


def species(growth=1.0, mixing="density", **movement):
    births = [fe.Transition(target="u", flow="r*u")]
    compartments = {"u": fe.Compartment(**movement)}
    return fe.Compartments(
        compartments=compartments, infected=["u"], transitions=births, parameters={"r": growth}, mixing=mixing
    )


def moments(result, name="u"):
    field = result.system.field
    density = result.system.layout.densities(result.state)[name]
    people = field.integrate(density)
    mean = np.array([field.integrate(density * x) for x in field.x.T]) / people
    steps = (field.x - mean).T
    return people, mean, np.array([[field.integrate(density * a * b) for a in steps] for b in steps]) / people


@pytest.mark.parallel
def test_a_release_moves_with_the_drift_and_spreads_by_the_matrix():
    matrix = np.array([[0.6, 0.2], [0.2, 0.3]])
    model = species(diffusion=matrix.tolist(), drift=[0.8, -0.4])
    start = fe.Initial(outbreaks=[fe.Outbreak(at=(7, 7), cases=3, radius=1)])
    people, mean, spread = moments(fe.simulate(model, fe.box((0, 16), (0, 13), size=1), start, 1))
    assert people == pytest.approx(3 * np.e, rel=1e-4)
    assert mean == pytest.approx([7.8, 6.6], abs=1e-3)
    assert spread == pytest.approx(np.eye(2) + 2 * matrix, abs=5e-3)


@pytest.mark.parametrize("wind", [0.5, 40.0])
def test_speeds_in_a_wind_are_exact_however_coarse_the_cell(wind):
    matrix, drift, angles = np.array([[1, 0.3], [0.3, 0.25]]), np.array([wind, 0.2]), [0, 60, 180]
    model = species(2, diffusion=matrix.tolist(), drift=drift.tolist())
    analysis = fe.analyse(model, CELL, fe.Initial(), angles=angles)
    normals = [np.array([np.cos(angle), np.sin(angle)]) for angle in np.radians(angles)]
    exact = [drift @ normal + 2 * np.sqrt(2 * normal @ matrix @ normal) for normal in normals]
    assert [front.front_speed for front in analysis.directions] == pytest.approx(exact, rel=1e-5)
    assert not analysis.warnings


def test_under_frequency_mixing_the_flux_is_the_drift_times_the_density():
    """At rest, w I = d N (I / N)', so that I is N exp(w x / d)."""
    model = fe.SIR(transmission=0, recovery=0, diffusion=0.5, drift=[1], mixing="frequency")
    result = fe.simulate(model, fe.box((0, 1), size=0.05), fe.Initial(S="1 + 3*x", I="0.1*(1 + 3*x)"), 10)
    assert result.at([1])["I"] / result.at([0])["I"] == pytest.approx(4 * np.exp(2), rel=1e-4)


@pytest.mark.parametrize(("degree", "diffusion"), [(2, 0.002), (2, 0), (1, 0.002)])
def test_a_strong_drift_neither_oscillates_nor_infects_upwind(degree, diffusion):
    model = fe.SIR(transmission=2, recovery=1, diffusion=diffusion, drift=[4, 1])
    start = fe.Initial(S=1, outbreaks=[fe.Outbreak(at=(8, 2.5), cases=0.1, radius=0.6)])
    with recorded_warnings() as warnings:
        result = fe.simulate(
            model, fe.box((0, 12), (0, 6), size=0.5), start, 45, solver=fe.Solver(degree=degree)
        )
    assert result.summary["worst_undershoot"] < 1e-3
    assert result.summary["population_drift"] < 1e-10
    assert abs(result.at((1, 1))["R"]) < 1e-12  # a rounding error would have grown by exp(45)
    assert any("too coarse for model.drift" in text for text in warnings)


@pytest.mark.parallel
def test_people_between_absorbing_walls_decay_as_the_fourier_series_and_are_counted():
    model = species(0, diffusion=1, drift=[1.5], walls="absorbing")
    result = fe.simulate(model, fe.box((0, 2), size=0.1), fe.Initial(u="exp(0.75*x)"), 0.5)
    waves = np.arange(1, 20, 2) * np.pi / 2
    series = 2 / waves * np.sin(waves * 0.7) * np.exp(-(waves**2 + 0.75**2) * 0.5)
    assert result.at([0.7])["u"] == pytest.approx(np.exp(0.75 * 0.7) * series.sum(), rel=3e-4)
    assert abs(result.at([2])["u"]) < 1e-7
    assert result.summary["population_drift"] < 1e-10


@pytest.mark.parametrize("current", [0, 1, 12])
def test_the_growth_rate_in_a_hostile_river(current):
    model = species(40, diffusion=[[1, 0], [0, 0.5]], drift=[current, 0], walls="absorbing")
    analysis = fe.analyse(model, fe.box((0, 8), (0, 3), size=0.3 if current > 1 else 0.5), fe.Initial())
    losses = current**2 / 4 + np.pi**2 * (1 / 64 + 0.5 / 9)
    assert 40 - analysis.growth_rate == pytest.approx(losses, rel=2e-3)
    assert pytest.approx(40 / losses, rel=2e-3) == analysis.R0


def test_a_hostile_strip_slows_its_front():
    strip = fe.periodic_cell((0, 1), (0, 4), periodic=["x"], size=0.5)
    analysis = fe.analyse(species(diffusion=1, walls="absorbing"), strip, fe.Initial())
    assert analysis.directions[0].front_speed == pytest.approx(2 * np.sqrt(1 - np.pi**2 / 16), rel=1e-3)


def test_travellers_are_lost_at_the_ends_of_an_absorbing_road():
    model = species(0, road=fe.Road("T", diffusion=2, entry=0, exit=0, walls="absorbing"))
    domain = fe.box((0, 3), (0, 1), size=0.5, roads=[[(0, 0.5), (3, 0.5)]])
    result = fe.simulate(model, domain, fe.Initial(T="sin(pi*x/3)"), 1)
    assert result.totals["T"][-1] == pytest.approx(6 / np.pi * np.exp(-2 * np.pi**2 / 9), rel=1e-3)
    assert result.summary["population_drift"] < 1e-10


def test_those_lost_at_walls_are_counted_apart_from_births_also_after_a_checkpoint(folder):
    model, line = species(0.5, diffusion=1, walls="absorbing"), fe.box((0, np.pi), size=0.2)
    quiet = fe.Output(fields=False, pictures=False)
    for end in (1, 2):
        result = fe.simulate(
            model, line, fe.Initial(u="sin(x)"), end, output=quiet, folder=folder, resume=end > 1
        )
        # u = exp(-t / 2) sin(x), and each wall takes its slope.
        assert result.summary["lost_at_walls"] == pytest.approx(4 * (1 - np.exp(-end / 2)), rel=1e-4)


def test_an_intervention_stops_the_wind():
    calm = fe.Intervention(start=1, multiply={"drift": 0})
    start = fe.Initial(outbreaks=[fe.Outbreak(at=[8], cases=1, radius=1)])
    model = species(0, diffusion=0.3, drift=[-1.5])
    result = fe.simulate(model, fe.box((0, 16), size=0.4), start, 2, interventions=[calm])
    assert moments(result)[1] == pytest.approx([6.5], abs=1e-4)


@pytest.mark.parametrize(
    ("movement", "message"),
    [
        ({"diffusion": [[1, 0.5], [0, 1]]}, "u.diffusion is .* symmetric and positive"),
        ({"diffusion": [[1, 2], [2, 1]]}, "symmetric and positive"),
        ({"diffusion": [[1, "3*x"], ["3*x", 1]]}, "at x = .* symmetric and positive"),
        ({"diffusion": [1, 2]}, "a matrix of two rows"),
        ({"drift": 0.5}, "u.drift must list"),
        ({"drift": [0.5]}, "does not fit a 2-D domain"),
        ({"drift": ["u", 0]}, "unknown name 'u'"),
        ({"diffusion": 1, "walls": "absorbent"}, "Did you mean 'absorbing'"),
        ({"diffusion": 1, "walls": "absorbing"}, "the domain has no walls"),
        ({"road": fe.Road("T", [[1, 0], [0, 1]], 1, 1)}, "a road has one direction"),
    ],
)
def test_bad_movement_is_refused(movement, message):
    with pytest.raises(fe.InputError, match=message):
        fe.simulate(species(**movement), CELL, fe.Initial(u=1), 0.1)


@pytest.mark.parametrize(("size", "degree", "warns"), [(1.25, 2, True), (0.5, 2, False), (0.4, 1, True)])
def test_a_layer_against_a_wall_that_the_mesh_misses_is_reported(size, degree, warns):
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment(1, drift=[3])},
        infected=["I"],
        transitions=[fe.Transition("S", "I", "2*S*I"), fe.Transition("I", None, "0.5*I")],
    )
    start = fe.Initial(S=1, I="0.01*exp(-(x - 12)**2/4)")
    coarse, fine = (
        fe.simulate(model, fe.box((0, 20), size=cell), start, 6, solver=fe.Solver(degree=order))
        for cell, order in ((size, degree), (0.1, 2))
    )
    assert any("a layer 0.33 wide" in text for text in coarse.summary["warnings"]) == warns
    assert (abs(coarse.totals["I"][-1] / fine.totals["I"][-1] - 1) > 0.01) == warns
