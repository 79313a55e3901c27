"""Thresholds, speeds and final states of users' own models, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar
from ufl import as_matrix, as_vector, dot, grad

import fem_epi as fe
from fem_epi import Compartment, Transition

LINE = fe.periodic_cell((0, 1), size=0.25)
BETA, SIGMA, GAMMA, S0 = 0.6, 0.8, 0.4, 2.0


def seir(*transitions, exposed=0.5, infection="beta*S*I", **changes):
    moving = {"E": Compartment(exposed), "I": Compartment(0.5)}
    return fe.Compartments(
        compartments={"S": Compartment(), **moving, "R": Compartment()},
        infected=["E", "I"],
        parameters={"beta": BETA, "sigma": SIGMA, "gamma": GAMMA},
        transitions=[
            Transition("S", "E", infection),
            Transition("E", "I", "sigma*E"),
            Transition("I", "R", "gamma*I"),
            *transitions,
        ],
        **changes,
    )


def growth(decay, exposed):
    matrix = [[exposed * decay**2 - SIGMA, BETA * S0], [SIGMA, 0.5 * decay**2 - GAMMA]]
    return np.linalg.eigvals(matrix).max()


@pytest.mark.parallel
@pytest.mark.parametrize("exposed", [0.0, 0.5, 3.0])
def test_seir_has_its_closed_form_threshold_speed_and_final_size(exposed):
    analysis = fe.analyse(seir(exposed=exposed), LINE, fe.Initial(S=S0))
    least = minimize_scalar(lambda q: growth(q, exposed) / q, bounds=(0.05, 10))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((3, growth(0, exposed)), rel=1e-8)
    assert analysis.directions[0].front_speed == pytest.approx(least.fun, rel=1e-6)
    left = brentq(lambda s: s - np.exp(3 * (s - 1)), 0, 0.5)
    assert pytest.approx(S0 * left, rel=1e-6) == analysis.final.S


@pytest.mark.parametrize(
    "infection", ["2*beta*S*I/N", "2*beta*S*I/(S + E + I + R)", "where(I > 0, beta*S*I, 0)"]
)
def test_the_threshold_does_not_depend_on_how_a_flow_is_written(infection):
    assert pytest.approx(3, rel=1e-8) == fe.analyse(seir(infection=infection), LINE, fe.Initial(S=S0)).R0


def test_births_and_deaths_set_the_state_that_infection_invades():
    deaths = [Transition(name, None, f"0.1*{name}") for name in "SEIR"]
    analysis = fe.analyse(seir(Transition(None, "S", 0.3), *deaths), LINE, fe.Initial(S=1))
    assert pytest.approx(BETA * 3 * SIGMA / (SIGMA + 0.1) / (GAMMA + 0.1), rel=1e-7) == analysis.R0
    assert analysis.final is None


def test_waning_immunity_has_no_final_state_and_says_why():
    analysis = fe.analyse(seir(Transition("R", "S", "0.1*R")), LINE, fe.Initial(S=S0))
    assert analysis.final is None
    assert any("from R to S" in note for note in analysis.notes)


@pytest.mark.parallel
def test_drift_and_anisotropy_give_each_direction_its_speed():
    tensor, wind = np.array([[1.0, 0.3], [0.3, 0.5]]), np.array([0.4, -0.2])

    def term(u, v, on):
        return dot(as_matrix(tensor) * grad(u.I) - as_vector(wind) * u.I, grad(v.I)) * on.field

    model = fe.SIR(transmission=2, recovery=1, diffusion=0, terms=[term])
    analysis = fe.analyse(
        model, fe.periodic_cell((0, 1), (0, 1), size=0.5), fe.Initial(S=1), angles=[30, 200]
    )
    for direction in analysis.directions:
        normal = np.array([np.cos(np.radians(direction.angle)), np.sin(np.radians(direction.angle))])
        assert direction.front_speed == pytest.approx(
            2 * np.sqrt(normal @ tensor @ normal) + wind @ normal, 1e-6
        )


@pytest.mark.parametrize(
    ("model", "pushed"),
    [
        (seir(infection="beta*S*I*(1 + 5*I)"), True),
        (seir(Transition("I", "R", "I/(1 + 9*I)")), True),
        (seir(infection="beta*S*I/(1 + I)"), False),
        (seir(Transition("I", "R", "I**2"), mixing="frequency", infection="beta*S*I/N"), False),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_flow_that_can_push_the_front_is_reported(model, pushed):
    said = " ".join(fe.analyse(model, LINE, fe.Initial(S=S0)).warnings)
    assert ("only lower bounds" in said) == pushed
