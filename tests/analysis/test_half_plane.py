"""The half-plane's closed forms against values found by other methods, and against finite elements."""

import math

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.analysis.half_plane.road_and_field import RoadAndField, omega

FIELD = {"transmission": 0.6, "recovery": 0.4, "diffusion": 0.5}
ROAD = {"road_diffusion": 5.0, "road_entry": 0.7, "road_exit": 1.5}
C_SIR = 1.26491106407
PLANE = fe.half_plane(x=(-50, 50), height=30, size=1)
START = fe.Initial(S=2)


def sirt(**changes):
    return fe.SIRT(**FIELD | ROAD | changes)


def strip(height, size=0.5):
    road = [[(0, 0), (2 * size, 0)]]
    return fe.periodic_cell(x=(0, 2 * size), y=(0, height), periodic=["x"], roads=road, size=size)


def test_without_a_road_the_answers_are_kermack_and_mckendricks():
    analysis = fe.analyse(fe.SIR(**FIELD), PLANE, START, angles=[0, 70], probes={"far": (3, 4)})
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((3, 0.8), rel=1e-9)
    assert [direction.spreading_speed for direction in analysis.directions] == pytest.approx(
        [C_SIR] * 2, rel=1e-9
    )
    assert analysis.final.S == analysis.final.probes["far"]["S"] == pytest.approx(0.119040418585, rel=1e-9)
    assert analysis.final.tail_decay == pytest.approx(0.810648812802, rel=1e-8)
    assert analysis.cone_angle == 0


@pytest.mark.parametrize(
    ("ratio", "speed"),
    [(0.5, C_SIR), (1.5, C_SIR), (2, C_SIR), (3, 1.31821922842), (10, 1.9489145921), (1e4, 56.4836629793)],
)
def test_the_road_speeds_an_epidemic_up_just_when_it_is_twice_as_diffusive(ratio, speed):
    (along,) = fe.analyse(sirt(road_diffusion=0.5 * ratio), PLANE, START).directions
    assert (along.spreading_speed, along.front_speed) == pytest.approx((speed, speed), rel=1e-9)


@pytest.mark.parametrize(
    ("road_diffusion", "cone", "speeds"),
    [
        (5, 57.9674847027, [1.9489145921, 1.72560015882, 1.40716054616, 1.29413428233, C_SIR, C_SIR]),
        (
            50,
            80.2239185581,
            [5.6971299151, 3.55456041915, 1.96148459723, 1.54442194179, 1.34710498607, C_SIR],
        ),
    ],
)
def test_the_road_acts_within_a_cone(road_diffusion, cone, speeds):
    analysis = fe.analyse(sirt(road_diffusion=road_diffusion), PLANE, START, angles=[0, 170, 30, 45, 60, 90])
    assert analysis.cone_angle == pytest.approx(cone, rel=1e-8)
    assert [direction.spreading_speed for direction in analysis.directions] == pytest.approx(speeds, rel=1e-8)


def test_an_oblique_front_touches_the_outbreaks_shape():
    rates, rays = RoadAndField(0.8, 0.5, 5, 0.7, 1.5), np.linspace(0, 90, 361)
    reach = np.array([rates.direction(ray).spreading_speed for ray in rays])
    for normal in (10, 40, 50, 57, 75):
        furthest = (reach * np.cos(np.radians(rays - normal))).max()
        assert rates.direction(normal).front_speed == pytest.approx(furthest, rel=1e-5)


@pytest.mark.parametrize(
    ("transmission", "alone", "beside"),
    [(0.6, 0.810648812802, 0.322608400229), (0.1, 0.632455532034, 0.292874078289)],
)
def test_the_road_lengthens_the_steady_tail(transmission, alone, beside):
    analysis = fe.analyse(sirt(transmission=transmission), PLANE, START)
    assert (analysis.half_plane["field_tail_decay"], analysis.final.tail_decay) == pytest.approx(
        (alone, beside)
    )


def test_omega_is_the_limit_of_a_fast_road():
    expected = [0.5, 0.497587767683, 0.414213562373, 0.185666819754, 0.0616848685143]
    assert [omega(number) for number in (0, 0.1, 1, 10, 100)] == pytest.approx(expected, rel=1e-9)
    # The limit needs a fast exchange too, at a fixed ratio of exit to entry.
    facts = fe.analyse(sirt(road_diffusion=5e5, road_entry=700, road_exit=1500), PLANE, START).half_plane
    assert facts["road_speed"] / (C_SIR * 1000) == pytest.approx(facts["omega"], rel=1e-3)


def test_the_dimensionless_groups_fix_the_speed():
    facts = fe.analyse(sirt(), PLANE, START).half_plane
    scaled = RoadAndField(3 - 1, 1, facts["diffusion_ratio"], facts["scaled_entry"], facts["scaled_exit"])
    assert scaled.direction(0).spreading_speed * math.sqrt(0.5 * 0.4) == pytest.approx(1.9489145921)


def test_an_interior_road_matches_widely_spaced_parallel_roads():
    facts = fe.analyse(sirt(), PLANE, START).half_plane
    cell = fe.periodic_cell(x=(0, 1), y=(0, 40), roads=[[(0, 20), (1, 20)]], size=0.5)
    wide = fe.analyse(sirt(), cell, START)
    assert facts["interior_road_speed"] == pytest.approx(1.84084162438, rel=1e-9)
    assert wide.directions[0].front_speed == pytest.approx(1.84084162438, rel=1e-4)
    assert wide.final.tail_decay == pytest.approx(facts["interior_tail_decay"], rel=1e-4)


def test_strips_converge_to_the_half_plane():
    speeds = [fe.analyse(sirt(), strip(height), START).directions[0].front_speed for height in (2, 4, 8, 24)]
    errors = np.abs(np.array(speeds) / 1.9489145921 - 1)
    assert (errors[1:] < errors[:-1] / 3).all()
    assert errors[-1] < 1e-5


def test_a_fading_epidemic_lingers_beside_the_road():
    plane, wide = (fe.analyse(sirt(transmission=0.1), domain, START) for domain in (PLANE, strip(30)))
    assert plane.growth_rate > -0.2
    assert plane.growth_rate == pytest.approx(wide.growth_rate, rel=1e-4)
    assert not plane.directions


def test_frequency_mixing_of_an_even_population_is_the_papers_model():
    model = sirt(transmission=1.2, mixing="frequency", reference_density=4, road_entry=0.35)
    assert fe.analyse(model, PLANE, START).directions[0].spreading_speed == pytest.approx(1.9489145921)


def test_a_kernel_on_the_half_plane_spreads_as_on_the_plane():
    model = fe.KernelSIR(transmission=1, recovery=1, kernel=fe.Kernel("gaussian", 2))
    analysis = fe.analyse(model, PLANE, START, angles=[30, -30])
    decays = np.linspace(0.1, 1, 10001)
    exact = ((2 * np.exp(2 * decays**2) - 1) / decays).min()
    assert analysis.directions[0].spreading_speed == pytest.approx(exact, rel=1e-4)
    assert analysis.directions[1].spreading_speed is None


@pytest.mark.parametrize(
    ("model", "start", "named"),
    [
        (sirt(recovery="0.4 + 0.1*cos(x)"), START, "model.recovery"),
        (sirt(), fe.Initial(S=lambda x: 2 + 0 * x[0]), "initial.S"),
        (
            fe.KernelSIR(transmission=1, recovery=1, kernel=fe.Kernel("gaussian", 2, (0, 1))),
            START,
            "model.kernel",
        ),
    ],
)
def test_an_uneven_half_plane_gets_a_statement(model, start, named):
    analysis = fe.analyse(model, PLANE, start)
    assert analysis.R0 is None
    assert named in str(analysis)


def test_beside_a_road_several_infected_compartments_get_no_speed():
    road = fe.Road(name="T", diffusion=5, entry=1, exit=1)
    moving = {"E": fe.Compartment(diffusion=1), "I": fe.Compartment(diffusion=1, road=road)}
    flows = [("S", "E", "0.6*S*I"), ("E", "I", "E"), ("I", None, "0.4*I")]
    model = fe.Compartments(
        compartments={"S": fe.Compartment(), **moving},
        infected=["E", "I"],
        transitions=[fe.Transition(source=s, target=t, flow=flow) for s, t, flow in flows],
    )
    analysis = fe.analyse(model, PLANE, START)
    assert pytest.approx((3, 0.119040418585)) == (analysis.R0, analysis.final.S)
    assert not analysis.directions and analysis.final.tail_decay is None
    assert "one infected compartment" in analysis.notes[-1]


def test_a_run_in_a_window_matches_spectral_collocation():
    window = fe.half_plane(x=(-16, 16), height=8, size=0.6)
    start = fe.Initial(S=2, I="0.2*exp(-(x**2 + y**2)/2.25)", T="0.7/1.5*0.2*exp(-x**2/2.25)")
    run = fe.simulate(sirt(), window, start, 6, output=fe.Output(every=2, probes={"road": (3, 0)}))
    totals = [
        [508.409310, 496.609121, 466.169021],
        [2.882638, 9.656888, 25.790631],
        [0.399362, 0.870864, 1.760775],
    ]
    assert np.array([run.totals[name][1:] for name in "SIT"]) == pytest.approx(np.array(totals), rel=3e-4)
    on_road = [run.probes["road"][name][-1] for name in "SIT"]
    assert on_road == pytest.approx([1.20169619, 0.32765527, 0.11920981], rel=2e-3)
