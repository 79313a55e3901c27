"""Speeds by direction, against closed forms and Fourier collocation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_epi as fe
from fem_epi.analysis.speeds import Speeds, steady_decay, unit

SIRT = {"transmission": 0.6, "recovery": 0.4, "diffusion": 0.5, "road_entry": 0.7, "road_exit": 1.5}


@given(st.floats(0, 360), st.floats(0, 180), st.floats(0, 4), st.floats(-3, 3))
def test_anisotropic_diffusion_spreads_in_an_ellipse(angle, exponent, contrast, log_guess):
    axes = np.array([unit(exponent), unit(exponent + 90)])
    tensor, e = axes.T @ np.diag([10**contrast, 1]) @ axes, unit(angle)
    direction = Speeds(lambda q: 1 + q @ tensor @ q, [True, True], 10**log_guess).direction(angle)
    assert direction.front_speed == pytest.approx(2 * math.sqrt(e @ tensor @ e), rel=1e-7)
    assert direction.tail_decay == pytest.approx(1 / math.sqrt(e @ tensor @ e), rel=3e-4)
    assert direction.spreading_speed == pytest.approx(2 / math.sqrt(e @ np.linalg.solve(tensor, e)), rel=1e-4)
    decay = steady_decay(
        lambda q: 0.5 * math.exp(min(q @ tensor @ q, 50)), angle, [True, True], 10**log_guess
    )
    assert decay == pytest.approx(math.sqrt(math.log(2) * e @ np.linalg.solve(tensor, e)), rel=1e-4)


def test_a_drift_carries_the_outbreak_off():
    speeds = Speeds(lambda q: 1 + q @ q + 3 * q[0], [True, True], 1.0)
    down, across, up = map(speeds.direction, (0, 90, 180))
    assert (down.spreading_speed, across.front_speed, up.front_speed) == pytest.approx((5, 2, -1))
    assert across.spreading_speed is None and up.spreading_speed is None
    assert np.linalg.norm(speeds.outline() - [3, 0], axis=1) == pytest.approx(2, rel=3e-3)


def test_the_least_speed_may_lie_on_a_corner():
    direction = Speeds(lambda q: max(1 + q @ q, 9 * q @ q), [True], 1.0).direction(0)
    assert direction.front_speed == pytest.approx(9 / math.sqrt(8), rel=1e-5)


@pytest.mark.parametrize(
    ("people", "recovery", "diffusion", "expected"),
    [
        (1, 1, 0.05, (0.7300776396, 0.348643501145, 3.80031983254)),
        (
            "1 + 0.3*cos(4*pi*x)",
            "1 + 0.4*cos(2*pi*x + 2)",
            "0.05 + 0.03*cos(2*pi*x + 1)",
            (0.957104470519, 0.331148633689, 4.66827902736),
        ),
    ],
)
@pytest.mark.parallel
def test_a_periodic_line_matches_collocation(people, recovery, diffusion, expected):
    model = fe.SIR(transmission="1.5 + cos(2*pi*x)", recovery=recovery, diffusion=diffusion)
    analysis = fe.analyse(
        model, fe.periodic_cell(x=(0, 1), size=0.02), fe.Initial(S=people), angles=[180, 90]
    )
    back, across = analysis.directions
    assert (analysis.growth_rate, back.front_speed) == pytest.approx(expected[:2], rel=1e-6)
    assert back.tail_decay == pytest.approx(expected[2], rel=1e-4)
    assert across.front_speed is None and "90 degrees" in analysis.notes[0]


def test_a_periodic_plane_matches_collocation():
    model = fe.SIR(
        transmission="1.5 + 1.2*cos(2*pi*x)",
        recovery="1 + 0.5*cos(2*pi*(x + y))",
        diffusion="0.03 + 0.015*cos(2*pi*x)",
    )
    cell = fe.periodic_cell(x=(0, 1), y=(0, 1), size=0.08)
    analysis = fe.analyse(model, cell, fe.Initial(S=1), angles=[0, 30, 45, 90], pictures=True)
    _, fronts, decays, rays = np.transpose(
        [list(vars(direction).values()) for direction in analysis.directions]
    )
    assert analysis.growth_rate == pytest.approx(0.991897177279, rel=1e-4)
    assert fronts == pytest.approx([0.254369059, 0.271966331, 0.300654271, 0.388779017], rel=1e-4)
    assert decays == pytest.approx([5.846616074, 6.047971756, 6.111438084, 4.975328981], rel=3e-4)
    assert rays == pytest.approx([0.254349855, 0.265282054, 0.281524865, 0.388777059], rel=1e-4)
    x, y = analysis.outline.T
    drawn = np.interp([0, 30, 45, 90], np.degrees(np.arctan2(y, x)), np.hypot(x, y), period=360)
    assert drawn == pytest.approx(rays, rel=5e-3)


@pytest.mark.parametrize(
    ("width", "road_diffusion", "in_strip", "parallel"),
    [
        (1, 5, 2.08055522196, [2.07700560618, 1.57706793286, 1.0161642344]),
        (4, 5, 1.96611161664, [1.90713299479, 1.49319573213, 1.20186174122]),
        (1, 0.5, 1.11385895347, [1.1002834142, 1.05425560413, 1.0161642344]),
    ],
)
def test_roads_in_a_cell_match_the_dispersion_relations(width, road_diffusion, in_strip, parallel):
    model, start = fe.SIRT(**SIRT, road_diffusion=road_diffusion), fe.Initial(S=2)
    shape = {"x": (0, 0.5), "y": (0, width), "roads": [[(0, 0), (0.5, 0)]], "size": 0.25}
    strip = fe.analyse(model, fe.periodic_cell(**shape, periodic=["x"]), start)
    plane = fe.analyse(model, fe.periodic_cell(**shape), start, angles=[0, 45, 90])
    assert strip.directions[0].front_speed == pytest.approx(in_strip, rel=1e-5)
    assert [direction.front_speed for direction in plane.directions] == pytest.approx(parallel, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize(("entry", "leave"), [(0, 1.5), (0, 0)])
def test_a_road_that_nobody_takes_changes_no_speed(entry, leave):
    model = fe.SIRT(**SIRT | {"road_entry": entry, "road_exit": leave}, road_diffusion=100)
    cell = fe.periodic_cell(x=(0, 1), y=(0, 1), periodic=["x"], roads=[[(0, 0), (1, 0)]], size=0.3)
    analysis = fe.analyse(model, cell, fe.Initial(S=2))
    assert (analysis.R0, analysis.directions[0].front_speed) == pytest.approx((3, 2 * math.sqrt(0.4)))


def test_a_road_that_nobody_leaves_only_drains_the_field():
    from scipy.optimize import brentq

    model = fe.SIRT(**SIRT | {"road_exit": 0}, road_diffusion=100)
    cell = fe.periodic_cell(x=(0, 0.5), y=(0, 4), periodic=["x"], roads=[[(0, 0), (0.5, 0)]], size=0.25)
    wave = brentq(lambda b: 0.5 * b * math.tan(4 * b) - 0.7, 0, math.pi / 8 - 1e-9)
    speed = fe.analyse(model, cell, fe.Initial(S=2)).directions[0].front_speed
    assert speed == pytest.approx(2 * math.sqrt(0.5 * (0.8 - 0.5 * wave**2)), rel=1e-5)


def test_where_nobody_moves_there_is_no_front():
    model = fe.SIR(transmission=2, recovery=1, diffusion=0)
    analysis = fe.analyse(model, fe.periodic_cell(x=(0, 1), size=0.25), fe.Initial(S=1))
    assert analysis.directions[0].front_speed is None and analysis.final.tail_decay is None
    assert "nothing carries" in analysis.notes[0]


def test_units_change_no_speed():
    metres, seconds = 1e3, 86400.0
    model = fe.SIRT(
        transmission=0.6 * metres**2 / seconds,
        recovery=0.4 / seconds,
        diffusion=0.5 * metres**2 / seconds,
        road_diffusion=5 * metres**2 / seconds,
        road_entry=0.7 * metres / seconds,
        road_exit=1.5 / seconds,
    )
    cell = fe.periodic_cell(x=(0, 500), y=(0, 1000), roads=[[(0, 0), (500, 0)]], size=250)
    analysis = fe.analyse(model, cell, fe.Initial(S=2 / metres**2), angles=[45])
    assert analysis.directions[0].front_speed * seconds / metres == pytest.approx(1.57706793286, rel=1e-5)
    assert analysis.final.S * metres**2 == pytest.approx(0.119040418585)
