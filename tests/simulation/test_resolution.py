import re
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from ufl import as_matrix, dot, grad

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("ignore::fem_epi.ResultWarning")


def reported_width(model, domain, end=0.01, start=None, **keywords):
    """The front's width that the run warns of, or None."""
    start = start or fe.Initial(S=1, I=1e-9)
    with warnings.catch_warnings(action="ignore"):
        result = fe.simulate(model, domain, start, end, output=fe.Output(times=[]), **keywords)
    widths = re.findall(r"where it is (\S+) wide", " ".join(result.summary["warnings"]))
    return float(widths[0]) if widths else None


def seir(diffusion, **keywords):
    compartments = {name: fe.Compartment(diffusion if name == "I" else 0) for name in "SEIR"}
    flows = [("S", "E", "160*S*I"), ("E", "I", "13*E"), ("I", "R", "73*I")]
    transitions = [fe.Transition(*flow) for flow in flows]
    return fe.Compartments(
        compartments=compartments, infected=["E", "I"], transitions=transitions, **keywords
    )


def latent_width(drift):
    def speed(q):
        return np.linalg.eigvals([[-13, 160], [13, -73 + 200 * q**2 - drift * q]]).real.max() / q

    return 1 / minimize_scalar(speed, bounds=(0.05, 5)).x


@pytest.mark.parallel
@pytest.mark.parametrize("drift", [0, 60])
def test_a_latent_period_narrows_the_front(drift):
    terms = [lambda u, v, on: -drift * u.I * v.I.dx(0) * on.field] * bool(drift)
    model, width = seir(200, terms=terms), latent_width(drift)
    assert reported_width(model, fe.box((0, 1200), size=12)) == pytest.approx(width, rel=0.05)
    assert reported_width(model, fe.box((0, 1200), size=2.7 * width)) is None


@pytest.mark.parametrize("domain", [fe.box, fe.periodic_cell])
def test_the_narrowest_direction_counts(domain):
    def slanted(u, v, on):
        return dot(as_matrix([[0.505, 0.495], [0.495, 0.505]]) * grad(u.I), grad(v.I)) * on.field

    model = fe.SIR(transmission=2, recovery=1, diffusion=0, terms=[slanted])
    assert reported_width(model, domain((0, 12), (0, 12), size=0.8)) == pytest.approx(0.1, rel=0.1)


def test_a_season_is_judged_when_it_comes():
    model = fe.SIR(transmission="0.3*(1 - 0.7*cos(2*pi*t/365))", recovery=0.1, diffusion=0.05)
    start, domain = fe.Initial(S=1, I=1e-40), fe.box((0, 30), size=1.5)
    assert reported_width(model, domain, 60, start) is None
    assert np.sqrt(0.05 / 0.41) < reported_width(model, domain, 200, start) <= 0.5


def test_a_hot_spot_counts_though_few_live_there():
    model = fe.SIR(transmission="1.01 + 24.99*(abs(x - 50) < 1)", recovery=1, diffusion=1)
    assert reported_width(model, fe.box((0, 100), size=1)) == pytest.approx(0.2, rel=0.05)


def test_diffusion_that_falls_later_is_judged():
    model = fe.SIR(transmission=2, recovery=1, diffusion=1)
    curfew = [fe.Intervention(start=1, multiply={"diffusion": 0.01})]
    assert reported_width(model, fe.box((0, 9), size=1), 2, interventions=curfew) == pytest.approx(0.1)


def test_frequency_mixing_has_the_same_front_in_town_and_country():
    model = fe.SIR(transmission=2, recovery=1, diffusion=1, mixing="frequency")
    start = fe.Initial(S="1 + 50*(sin(x) > 0)", I=1e-9)
    assert reported_width(model, fe.box((0, 100), size=2), start=start) is None
    assert reported_width(model, fe.box((0, 100), size=5), start=start) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    ("moves", "width"),
    [
        (fe.Compartment("0.01*(S + I)"), 0.1),
        (fe.Compartment([[1, 0], [0, 0.01]]), 0.1),
        (fe.Compartment(1, drift=[0.5, 0]), None),
    ],
)
def test_the_model_language_is_covered(moves, width):
    transitions = [fe.Transition("S", "I", "2*S*I"), fe.Transition("I", None, "I")]
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": moves}, infected=["I"], transitions=transitions
    )
    assert reported_width(model, fe.box((0, 8), (0, 8), size=1)) == (width and pytest.approx(width, rel=0.06))


@pytest.mark.parametrize(("weight", "width"), [(0, 0.1), (1, None)])
def test_a_kernel_widens_the_front_of_slow_diffusion(weight, width):
    transitions = [
        fe.Transition("S", "I", f"2*S*({weight}*near(I) + {1 - weight}*I)"),
        fe.Transition("I", None, "I"),
    ]
    compartments, kernels = (
        {"S": fe.Compartment(), "I": fe.Compartment(0.01)},
        {"near": fe.Kernel("gaussian", 1)},
    )
    model = fe.Compartments(
        compartments=compartments, infected=["I"], transitions=transitions, kernels=kernels
    )
    assert reported_width(model, fe.box((0, 40), size=1)) == (width and pytest.approx(width, rel=0.06))


def test_a_hot_spot_between_the_nodes_is_reported():
    model = fe.SIR(transmission="0.8 + 20*(abs(x - 5.25) < 0.05)", recovery=1, diffusion=1)
    with pytest.warns(fe.ResultWarning, match="transmission has a feature that is narrower than a cell"):
        fe.simulate(model, fe.box((0, 10), size=1), fe.Initial(S=1, I=1e-3), 0.1)


SPOT = "0.8 + 20*(abs(x - 5.25) < 0.05)"


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("flow", "parameters", "hosts", "subject"),
    [
        (f"({SPOT})*S*I", {}, 1, "the flow from S to I"),
        ("b*S*I", {"b": SPOT.replace("x - 5.25", "z"), "z": "x - 5.25"}, 1, "model.parameters.b"),
        ("S*I", {}, SPOT, "initial.S"),
        ("(1 + x/10)*S*I*exp(-((t - 3 - 5*x)/0.3)**2)", {}, "1 + (x < 4.3)", None),
    ],
)
def test_a_hot_spot_is_reported_wherever_it_is_written(flow, parameters, hosts, subject):
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment(1)},
        infected=["I"],
        transitions=[fe.Transition("S", "I", flow), fe.Transition("I", None, "I")],
        parameters=parameters,
    )
    result = fe.simulate(model, fe.box((0, 10), size=1), fe.Initial(S=hosts, I=1e-3), 0.01)
    narrow = [text for text in result.summary["warnings"] if "narrower than a cell" in text]
    assert [f"{subject} has a feature" in text for text in narrow] == [True] * bool(subject)
