"""Ducasse's (2021) results on the SIR model, and values from Fourier collocation and Nystrom's method."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from scipy.special import lambertw

import fem_epi as fe
from fem_epi.parallel import largest, smallest

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

BELL = fe.Kernel("gaussian", 0.15)
UNEVEN = fe.KernelSIR(transmission="2 + cos(2*pi*x)", recovery="1 + 0.5*cos(2*pi*x + 1)", kernel=BELL)
PEOPLE = "1 + 0.3*cos(4*pi*x)"
SPEED, DECAY = 0.331027109242, 5.87824906916
U_AT_QUARTERS = [2.5282014117, 2.31460541647, 1.01124687331, 1.17481854879]
DRIFTING = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel("gaussian", 0.2, [0.3]))
FADING = fe.KernelSIR(transmission="0.7 + 0.3*cos(2*pi*x)", recovery="1 + 0.3*cos(2*pi*x)", kernel=BELL)


def cell(size=0.02, repeat=1):
    return fe.periodic_cell((0, 1), size=size, repeat=repeat)


def run(model, domain, start, end, *, times=(), at=(), **options):
    probes = {str(row): np.atleast_1d(x) for row, x in enumerate(at)}
    output = fe.Output(times=times, probes=probes, fields=False, pictures=False)
    return fe.simulate(model, domain, start, end, output=output, **options)


def probed(result, name):
    """By probe and time."""
    return np.array([probe[name] for probe in result.probes.values()])


def strength(analysis, people):
    """U = -log(S / S0): its least, mean and greatest values."""
    nodes, final = analysis.nodal["final_S"]
    u = -np.log(final / people(*nodes.x.T))
    return smallest(nodes.comm, u), nodes.integrate(u), largest(nodes.comm, u)


def test_a_uniform_medium_has_lamberts_speed():
    model = fe.KernelSIR(transmission=1.25, recovery=0.8, kernel=fe.Kernel("gaussian", 0.3))
    analysis = fe.analyse(model, cell(0.1), fe.Initial(S=1.6))
    s = 0.5 + lambertw(-math.exp(-0.5) / 5).real
    assert analysis.directions[0].front_speed == pytest.approx(
        2 * 0.3 * math.sqrt(2 * s) * math.exp(s), rel=1e-6
    )
    assert (analysis.R0, math.log(1.6 / analysis.final.S)) == pytest.approx((2.5, 2.23161188402), rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("kernel", "expected", "range_of_u", "allowed"),
    [
        (BELL, (2.383578108, 1.323748247, SPEED), (0.935447770, 1.756969507, 2.779714925), 1e-6),
        (
            fe.Kernel("epanechnikov", 0.3),
            (2.418105652, 1.365437558, 0.282664194),
            (0.937905626, 1.752941508, 2.803281960),
            1e-4,
        ),
        (
            fe.CustomKernel(lambda x, y: BELL.density((x - y).T), 1.2),
            (2.383578108, 1.323748247, SPEED),
            (0.935447770, 1.756969507, 2.779714925),
            1e-6,
        ),
    ],
)
def test_a_periodic_medium_matches_collocation(kernel, expected, range_of_u, allowed):
    analysis = fe.analyse(replace(UNEVEN, kernel=kernel), cell(0.01), fe.Initial(S=PEOPLE))
    assert (analysis.R0, analysis.growth_rate, analysis.directions[0].front_speed) == pytest.approx(
        expected, allowed
    )
    assert strength(analysis, lambda x: 1 + 0.3 * np.cos(4 * np.pi * x)) == pytest.approx(range_of_u, 2e-4)


def test_an_outbreak_in_the_plane_is_slower_than_a_planar_front():
    model = fe.KernelSIR(
        transmission="1.5 + 1.1*cos(2*pi*x)",
        recovery="1.5 + 0.4*cos(2*pi*(x + y))",
        kernel=fe.Kernel("gaussian", 0.12),
    )

    def people(x, y):
        return 1 + 0.6 * np.cos(2 * np.pi * x) + 0.2 * np.cos(2 * np.pi * y)

    analysis = fe.analyse(
        model, fe.periodic_cell((0, 1), (0, 1), size=0.06), fe.Initial(S=people), angles=[45]
    )
    oblique = analysis.directions[0]
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((2.06815544952, 1.49393764247), rel=1e-4)
    assert (oblique.front_speed, oblique.spreading_speed) == pytest.approx((0.28019033, 0.22861617), rel=1e-3)
    assert strength(analysis, people) == pytest.approx((0.01579395, 0.78919398, 2.22173973), rel=5e-3)


def test_the_threshold_between_walls_rises_to_the_periodic_one():
    boxes = [fe.box((-radius, radius), size=0.025) for radius in (0.25, 0.5, 1, 2, 4)]
    numbers = [fe.analyse(UNEVEN, box, fe.Initial(S=PEOPLE)).R0 for box in boxes]
    assert numbers == pytest.approx(
        [2.089585707, 2.346421100, 2.368969989, 2.379388586, 2.382491057], rel=1e-5
    )


def test_the_threshold_between_walls_is_a_rayleigh_maximum():
    x, weights = np.polynomial.legendre.leggauss(80)
    first, second = 2 + np.cos(2 * np.pi * x), (1 + 0.3 * np.cos(4 * np.pi * x))
    second /= 1 + 0.5 * np.cos(2 * np.pi * x + 1)
    roots = np.sqrt(first * second * weights)
    form = roots[:, None] * BELL.density((x[:, None] - x)[..., None]) * roots
    analysis = fe.analyse(UNEVEN, fe.box((-1, 1), size=0.025), fe.Initial(S=PEOPLE))
    assert np.linalg.eigvalsh(form)[-1] == pytest.approx(analysis.R0, rel=1e-5)


def test_a_drift_keeps_the_threshold_between_walls_below_one():
    boxes = [fe.box((-radius, radius), size=0.025) for radius in (0.25, 0.5, 1, 2, 4)]
    numbers = [fe.analyse(DRIFTING, box, fe.Initial(S=1)).R0 for box in boxes]
    assert numbers == pytest.approx(
        [0.451503722, 0.570420967, 0.624113596, 0.642191831, 0.647416845], rel=1e-4
    )


def test_a_drift_carries_both_edges_away_and_the_analysis_says_so():
    analysis = fe.analyse(DRIFTING, cell(0.05), fe.Initial(S=1), angles=[0, 180])
    speeds = [direction.front_speed for direction in analysis.directions]
    assert (analysis.R0, *speeds) == pytest.approx((2, 1.47363472698, -0.0539453865753), rel=1e-5)
    assert any("no longer decides" in text for text in analysis.notes + analysis.warnings)


def test_a_heavy_tail_gets_a_statement_and_no_speed():
    kernel = fe.CustomKernel(lambda x, y: (1 + (x[0] - y[0]) ** 2 / 0.04) ** -2 / (0.1 * np.pi), 4)
    with pytest.warns(fe.ResultWarning, match="no exponential moment"):
        analysis = fe.analyse(replace(DRIFTING, kernel=kernel), cell(0.1), fe.Initial(S=1))
    assert all(direction.front_speed is None for direction in analysis.directions)
    assert math.isclose(analysis.R0, 2, rel_tol=1e-3)


@pytest.mark.parallel
def test_a_run_matches_collocation():
    start = fe.Initial(S=PEOPLE, I="0.05*exp(-(x/0.5)**2)")
    result = run(UNEVEN, fe.periodic_cell((-4, 4), size=0.025), start, 6, times=[1, 3], at=[0, 1])
    assert result.totals["I"][1:] == pytest.approx([0.119801705539, 0.329964581418, 0.428427115351], rel=1e-3)
    assert probed(result, "S")[:, -1] == pytest.approx([0.114205576542, 0.233360741102], rel=1e-3)
    assert result.summary["population_drift"] < 1e-12


def test_above_the_threshold_the_far_field_falls_to_the_periodic_limit():
    start, at = fe.Initial(S=PEOPLE, I="1e-6*exp(-(x - 1)**2/0.1)"), 6 + np.arange(4) / 4
    result = run(UNEVEN, cell(0.025, 10), start, 70, times=np.arange(70), at=at)
    u = -np.log(probed(result, "S") / (1 + 0.3 * np.cos(4 * np.pi * at))[:, None])
    assert np.diff(u).min() > -1e-12
    assert u[:, -1] == pytest.approx(U_AT_QUARTERS, rel=1e-3)


def test_below_the_threshold_even_a_large_outbreak_stays_local():
    start = fe.Initial(S="1 + 0.2*cos(2*pi*x)", I="100*exp(-(x - 1)**2/0.1)")
    analysis = fe.analyse(FADING, cell(), fe.Initial(S="1 + 0.2*cos(2*pi*x)"))
    assert (analysis.R0, analysis.growth_rate) == pytest.approx((0.751757413031, -0.274759914464), rel=1e-6)
    near, far = probed(run(FADING, cell(0.05, 12), start, 80, at=[1, 7]), "S")[:, -1]
    assert near < 1e-3
    assert far == pytest.approx(1.2, rel=1e-8)


def speed_between(result, distance):
    """From the times at which S at two probes, whole periods apart, has fallen by a tenth."""
    falls = 1 - probed(result, "S") / probed(result, "S")[:, :1]
    first, second = (np.interp(0.1, fall, result.times) for fall in falls)
    return distance / (second - first)


@pytest.mark.parametrize("seed", ["where(x < 0.5, 0.1, 0)", f"0.1*exp(-{2 * DECAY}*x)"])
def test_no_front_is_slower_than_the_least_speed(seed):
    start, times = fe.Initial(S=PEOPLE, I=seed), np.arange(50, 105, 0.25)
    result = run(UNEVEN, fe.box((0, 38), size=0.05), start, 105, times=times, at=[20, 32])
    assert speed_between(result, 12) == pytest.approx(SPEED, rel=0.02)


def test_a_shallow_tail_makes_a_faster_wave():
    model = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel("laplace", 1))
    start, times = fe.Initial(S=1, I="0.1*exp(-0.2*x)"), np.arange(0, 25, 0.1)
    result = run(model, fe.box((0, 200), size=1), start, 25, times=times, at=[60, 120])
    assert speed_between(result, 60) == pytest.approx((2 / (1 - 0.2**2) - 1) / 0.2, rel=2e-3)


@pytest.mark.parametrize(
    "shape", ["gaussian", pytest.param("laplace", marks=pytest.mark.slow), "tophat", "epanechnikov"]
)
def test_a_front_in_the_plane_has_the_least_speed_and_nothing_lights_ahead(shape):
    scale = {"tophat": 2.2, "epanechnikov": 2.7}.get(shape, 1)
    model = fe.KernelSIR(transmission=2, recovery=1, kernel=fe.Kernel(shape, scale))
    speed = min((2 * model.kernel.moment([q, 0]) - 1) / q for q in np.arange(0.2, 2, 0.001))
    strip = fe.periodic_cell((0, 160 * speed), (0, 3), size=1, periodic=["y"])
    start, at = fe.Initial(S=1, I="where(x < 2, 0.1, 0)"), [[x * speed, 1] for x in (60, 90, 159)]
    solver = fe.Solver(degree=1, tolerance=1e-3)
    result = run(model, strip, start, 100, times=np.arange(55, 100, 0.5), at=at, solver=solver)
    assert result.probes.pop("2")["S"][-1] == pytest.approx(1, abs=1e-12)
    assert speed_between(result, 30 * speed) == pytest.approx(speed, rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("kernel", [fe.Kernel("laplace", 1), fe.Kernel("tophat", 2, [0.5])])
def test_frequency_mixing_gives_one_threshold_and_attack_rate_wherever_people_live(kernel):
    model = fe.KernelSIR(transmission=0.6, recovery=0.2, kernel=kernel, mixing="frequency")
    people = "(10 + 1000*exp(-(x - 3)**2))"
    start, domain = fe.Initial(S=people, I=f"1e-7*{people}"), fe.box((0, 10), size=0.25)
    assert math.isclose(fe.analyse(model, domain, start).R0, 3, rel_tol=1e-6)
    left = probed(run(model, domain, start, 150, at=[0, 3, 9]), "S")
    assert left[:, -1] / left[:, 0] == pytest.approx(-lambertw(-3 * math.exp(-3)).real / 3, rel=1e-3)


def test_empty_land_wider_than_the_kernel_stops_the_epidemic():
    model = fe.KernelSIR(transmission=3, recovery=1, kernel=fe.Kernel("tophat", 1), mixing="frequency")
    start = fe.Initial(S="where(abs(x) < 1, 0, 1)", I="where(x < -3, 0.1, 0)")
    near, far = probed(run(model, fe.box((-4, 4), size=0.1), start, 60, at=[-2, 2]), "S")[:, -1]
    assert (near < 0.1, far) == (True, pytest.approx(1, abs=1e-15))


def test_an_intervention_scales_the_transmission():
    lockdown = fe.Intervention(start=1, multiply={"transmission": 0.25})
    result = run(DRIFTING, cell(0.1), fe.Initial(S=1, I=1e-9), 2, times=[1], interventions=[lockdown])
    assert result.totals["I"] == pytest.approx(1e-9 * np.exp([0, 1, 0.5]), rel=1e-3)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 4)])
def test_the_threshold_between_walls_converges_at_the_rules_order(degree, order):
    def error(size):
        box = fe.box((-0.25, 0.25), size=size, comm=MPI.COMM_SELF)
        return abs(
            fe.analyse(UNEVEN, box, fe.Initial(S=PEOPLE), solver=fe.Solver(degree=degree)).R0 - 2.0895857
        )

    assert math.log2(error(0.05) / error(0.025)) == pytest.approx(order, abs=0.4)


def test_stepping_is_of_fourth_order():
    start = fe.Initial(S=PEOPLE, I="0.05*(1 + sin(2*pi*x))")
    ends = [
        run(UNEVEN, cell(0.1), start, 2, solver=fe.Solver(step=2.0**-k)).totals["S"][-1] for k in (3, 4, 5)
    ]
    assert math.log2((ends[0] - ends[1]) / (ends[1] - ends[2])) == pytest.approx(4, abs=0.4)


def test_a_kernel_must_be_one():
    with pytest.raises(fe.InputError, match=r"model\.kernel is 'gaussian'\. Give a shape and a scale"):
        fe.KernelSIR(transmission=1, recovery=1, kernel="gaussian")
