"""Flows and currents along the roads, and kernels in flows, against their dispersion relations."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import fem_epi as fe
from fem_epi.errors import recorded_warnings

RATES = {
    "transmission": 2,
    "recovery": 1,
    "diffusion": 1,
    "road_diffusion": 6,
    "road_entry": 1.5,
    "road_exit": 1,
}
EDGE = [[(0, 0), (1, 0)]]
PLANE = fe.half_plane(x=(0, 4), height=2, size=1)


def own_model(*transitions, susceptible=0, **settings):
    compartments = {
        "S": fe.Compartment(susceptible),
        "I": fe.Compartment(1, fe.Road("T", 6, 1.5, 1)),
        "R": fe.Compartment(),
    }
    plain = [fe.Transition("S", "I", "2*S*I"), fe.Transition("I", "R", "I")]
    return fe.Compartments(
        compartments=compartments, infected=["I"], transitions=[*plain, *transitions], **settings
    )


def strip_speed(width, current=0.0, recovery=0.0, infection=0.0):
    """Of exp(k t - a x) cosh(b (width - y)), where b may be imaginary."""

    def speed(a):
        def excess(square):
            b = np.sqrt(square + 0j)
            returning = 1.5 * (1 + infection) / (1.5 + (b * np.tanh(b * width)).real)
            return 6 * a * a + current * a - 1 - recovery + returning - (1 + a * a + square)

        least = -((1.2 / width) ** 2)
        return (1 + a * a + (brentq(excess, least, 99) if excess(least) > 0 else least)) / a

    return minimize_scalar(speed, bounds=(0.05, 2), method="bounded", options={"xatol": 1e-9}).fun


def strip(width):
    return fe.periodic_cell((0, 1), (0, width), periodic=["x"], roads=EDGE, size=0.5)


def test_a_current_and_recovery_on_the_road_give_the_speeds_of_the_dispersion_relation():
    model = fe.SIRT(**RATES, road_drift=[1.5, 7], road_recovery=0.4)
    for domain, width, slack in ((strip(3), 3, 2e-4), (PLANE, 1e5, 1e-6)):
        fronts = fe.analyse(model, domain, fe.Initial(S=1), angles=[0, 180]).directions
        exact = [strip_speed(width, current, 0.4) for current in (1.5, -1.5)]
        assert [front.spreading_speed for front in fronts] == pytest.approx(exact, rel=slack)


def test_the_half_plane_with_a_vanishing_current_has_the_closed_forms_answers():
    plain, nearly = (
        fe.analyse(fe.SIRT(**RATES, road_drift=drift), PLANE, fe.Initial(S=1), angles=[0, 20, 50, 90, 170])
        for drift in (None, [1e-6, 0])
    )
    assert nearly.half_plane is None and nearly.final.tail_decay == pytest.approx(
        plain.final.tail_decay, rel=1e-5
    )
    for first, second in zip(plain.directions, nearly.directions, strict=True):
        assert vars(second) == pytest.approx(vars(first), rel=1e-4)


def test_travellers_who_infect_speed_the_front_up():
    model = own_model(fe.Transition("S", "I", "0.8*S*T"))
    analysis = fe.analyse(model, strip(3), fe.Initial(S=1))
    assert analysis.directions[0].front_speed == pytest.approx(strip_speed(3, infection=0.8), rel=2e-4)
    assert "flows along the road infect" in fe.analyse(model, PLANE, fe.Initial(S=1)).notes[0]
    with recorded_warnings() as warnings:
        fe.simulate(model, strip(3), fe.Initial(S=1, I=0.01), 0.1)
    assert any("takes people from S, which does not move" in text for text in warnings)


@pytest.mark.parallel
def test_travellers_who_recover_join_the_field_beside_the_road():
    model = fe.SIRT(**RATES | {"transmission": 0}, road_recovery=1, mixing="frequency")
    domain = fe.box((0, 2), (0, 2), size=0.5, roads=[[(0, 1), (2, 1)], [(1, 0), (1, 2)]])
    result = fe.simulate(model, domain, fe.Initial(S="1 + 9*x", I=1, T=0.5), 2)
    assert result.totals["R"][-1] == pytest.approx(6 * (1 - np.exp(-2)), rel=1e-4)
    assert result.summary["population_drift"] < 1e-12


def test_the_final_state_with_recovery_on_the_road_is_where_a_run_ends():
    model, domain = fe.SIRT(**RATES, road_recovery=3), fe.box((0, 1), (0, 2), size=0.5, roads=EDGE)
    start = fe.Initial(S=1, I=0.01)
    ending = fe.simulate(model, domain, start, 90, solver=fe.Solver(tolerance=1e-6)).totals["infections"][-1]
    assert fe.analyse(model, domain, start).final.infections == pytest.approx(ending, rel=1e-4)


def test_a_road_flow_reads_the_field_and_its_own_parameters():
    """Each length of road gains x S (t < 1) travellers, and S is kept at 2."""
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), "I": fe.Compartment(road=fe.Road("T", 0, 0, 0))},
        infected=["I"],
        parameters={"k": "3*x"},
        transitions=[fe.Transition(None, "T", "k*S*(t < 1)")],
    )
    result = fe.simulate(model, fe.box((0, 1), (0, 1), size=0.5, roads=EDGE), fe.Initial(S=2), 2)
    assert [result.totals[name][-1] for name in ("T", "infections")] == pytest.approx([3, 3], rel=1e-9)
    assert result.summary["population_drift"] < 1e-12


@pytest.mark.parametrize("mixing", ["density", "frequency"])
def test_a_kernel_in_a_flow_is_the_built_in_kernel_model(mixing):
    kernel, force = fe.Kernel("gaussian", 0.5), "near(I)/near(N)" if mixing == "frequency" else "near(I)"
    own = fe.Compartments(
        compartments=dict.fromkeys("SIR", fe.Compartment()),
        infected=["I"],
        kernels={"near": kernel},
        transitions=[fe.Transition("S", "I", f"2.5*S*{force}"), fe.Transition("I", "R", "I")],
        mixing=mixing,
    )
    models = own, fe.KernelSIR(transmission=2.5, recovery=1, kernel=kernel, mixing=mixing)
    start = fe.Initial(S="1 + x/4", outbreaks=[fe.Outbreak(at=[1], cases=0.01, radius=0.5)])
    first, second = (fe.simulate(model, fe.box((0, 4), size=0.25), start, 3).totals["R"] for model in models)
    assert first == pytest.approx(second, rel=1e-8)
    exact = minimize_scalar(lambda q: (2.5 * np.exp(q * q / 8) - 1) / q, bounds=(0.1, 9)).fun
    analysis = fe.analyse(own, fe.periodic_cell((0, 1), size=0.125), fe.Initial(S=1))
    assert analysis.directions[0].front_speed == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (("S", "I", "S*(near(I) + T)"), "mixes places: T makes it a flow along the roads"),
        (("S", "I", "S*(I + T)"), "mixes places: .* Write one transition for the field"),
        (("S", "I", "S*near(T)"), "T lives on the roads"),
        (("S", "I", "S*near(2*I)"), "must apply the kernel near to one compartment"),
        (("S", "I", "S*neer(I)"), "unknown kernel or function 'neer'. Did you mean 'near'"),
        (("S", "I", "S*I"), "model.kernels.near is used nowhere"),
        (("T", "R", "I"), "drains T even when T is empty"),
    ],
)
def test_a_flow_that_mixes_places_or_misuses_a_kernel_is_refused(transition, message):
    with pytest.raises(fe.InputError, match=message):
        own_model(fe.Transition(*transition), kernels={"near": fe.Kernel("gaussian", 0.5)})


@pytest.mark.parametrize(
    ("movement", "reason"),
    [
        ({"diffusion": 1, "drift": [1, 0.1]}, "drift crosses its edge"),
        ({"diffusion": [[1, 0.1], [0.1, 1]]}, "oblique to its edge"),
        ({"diffusion": 1, "walls": "absorbing"}, "walls that absorb u"),
    ],
)
def test_the_half_plane_declines_what_its_dispersion_relation_leaves_out(movement, reason):
    births = [fe.Transition(None, "u", "u")]
    model = fe.Compartments(
        compartments={"u": fe.Compartment(**movement)}, infected=["u"], transitions=births
    )
    analysis = fe.analyse(model, PLANE, fe.Initial())
    assert analysis.growth_rate is None and reason in analysis.notes[0]
