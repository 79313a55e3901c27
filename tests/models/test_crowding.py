"""Diffusion that depends on the compartments, against closed forms."""

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.errors import recorded_warnings


def species(diffusion, growth="0*u", **settings):
    transitions = [fe.Transition(target="u", flow=growth)]
    compartments = {"u": fe.Compartment(diffusion)}
    return fe.Compartments(compartments=compartments, infected=["u"], transitions=transitions, **settings)


def barenblatt(x, time):
    """The solution of u_t = (u u_x)_x that spreads from a point into empty land."""
    return np.maximum(1 - x**2 / (6 * time ** (2 / 3)), 0) / time ** (1 / 3)


@pytest.mark.parametrize("size", [0.1, pytest.param(0.01, marks=pytest.mark.slow)])
def test_a_crowd_spreads_as_barenblatts_solution_and_leaves_the_land_beyond_empty(size):
    start = fe.Initial(u="max(1 - x**2/6, 0)")
    with recorded_warnings():
        result = fe.simulate(species("u"), fe.box((0, 8), size=size), start, 3)
    places = np.array([0, 1.5, 3])
    assert [result.at([x])["u"] for x in places] == pytest.approx(barenblatt(places, 4), rel=size / 50 + 1e-4)
    assert abs(result.at([6])["u"]) < 1e-100
    assert result.summary["population_drift"] < 1e-11


def test_a_fine_mesh_needs_no_more_steps():
    start = fe.Initial(u="1 + 0.9*cos(pi*x)")
    coarse, fine = (
        fe.simulate(species("u**2"), fe.box((0, 1), size=size), start, 0.5) for size in (0.05, 0.002)
    )
    assert fine.summary["steps"] < 1.5 * coarse.summary["steps"] < 60
    assert fine.at([0])["u"] == pytest.approx(coarse.at([0])["u"], rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("mixing", ["density", "frequency"])
def test_a_crowd_that_dies_out_diffuses_ever_more_slowly(mixing):
    """S = 2 exp(-t) does not move, so a wave in I fades as exp(-pi^2 d int S dt)."""
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment("d*S*N/2")},
        infected=["I"],
        parameters={"d": 0.1},
        transitions=[fe.Transition("S", None, "S")],
        mixing=mixing,
    )
    start = fe.Initial(S=2, I="1e-9*(1 + cos(pi*x))")
    slower = fe.Intervention(multiply={"diffusion": 0.5})
    result = fe.simulate(model, fe.box((0, 1), (0, 0.4), size=0.2), start, 1, interventions=[slower])
    exact = 1 + np.exp(-(np.pi**2) * 0.1 * (1 - np.exp(-1)))
    assert result.at((0, 0))["I"] == pytest.approx(1e-9 * exact, rel=5e-4, abs=0)


def test_the_speed_takes_the_diffusion_of_the_state_without_infection():
    model = fe.Compartments(
        compartments={"S": fe.Compartment("S + I"), "I": fe.Compartment("(S + I)/4")},
        infected=["I"],
        transitions=[fe.Transition("S", "I", "S*I"), fe.Transition("I", None, "I")],
    )
    for domain in (fe.periodic_cell((0, 1), size=0.25), fe.half_plane(x=(0, 4), height=2, size=1)):
        with recorded_warnings() as warnings:
            analysis = fe.analyse(model, domain, fe.Initial(S=3))
        assert analysis.directions[0].front_speed == pytest.approx(2 * np.sqrt(0.75 * 2), rel=1e-6)
        assert any("lower bounds" in text for text in warnings)


def test_a_front_that_only_crowding_moves_gets_no_speed():
    analysis = fe.analyse(species("u", "u"), fe.periodic_cell((0, 1), size=0.25), fe.Initial())
    assert analysis.growth_rate == pytest.approx(1)
    assert not any(direction.front_speed for direction in analysis.directions)
    assert any("Simulate" in note and "diffusion" in note for note in analysis.notes)


def test_a_diffusion_that_turns_negative_is_refused():
    with pytest.raises(fe.InputError, match=r"u.diffusion is -.* at x = .*, t = "):
        fe.simulate(species("1 - u", "u"), fe.box((0, 1), size=0.5), fe.Initial(u=0.5), 3)
