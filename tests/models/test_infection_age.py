"""Simulations with an age of infection, against characteristics, closed forms and spectral collocation."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from age_references import renewal

import fem_epi as fe

pytestmark = pytest.mark.filterwarnings("error::fem_epi.errors.ResultWarning")

BELL = fe.Kernel("gaussian", 1.0)
PEAKED = fe.InfectionAge(transmission="8*age**2*exp(-2*age)", recovery=0.3, kernel=BELL)
BUMP = "0.1*exp(-(x/2)**2)"
BY_AGE = "where(age < 1, 8/3*sin(pi*age)**4, 0)"
MIXED = fe.periodic_cell((0, 1), size=0.5)


def run(model, start, end, *, domain=MIXED, times=(), at=(), **options):
    probes = {str(row): np.atleast_1d(x) for row, x in enumerate(at)}
    output = fe.Output(times=times, probes=probes, fields=False, pictures=False)
    return fe.simulate(model, domain, start, end, output=output, **options)


@pytest.mark.parallel
def test_an_outbreak_spread_over_age_matches_spectral_collocation():
    line, start = fe.periodic_cell((-20, 20), size=0.33), fe.Initial(S=2, I=f"{BUMP}*{BY_AGE}")
    result = run(PEAKED, start, 10, domain=line, times=[2, 5], at=[0, 4])
    assert result.totals["S"][1:] == pytest.approx([77.51314671, 65.62024174, 41.37350525], rel=1e-4)
    assert result.totals["I"][1:] == pytest.approx([2.195016884, 9.119861434, 14.58368472], rel=1e-4)
    assert [probe["I"][-1] for probe in result.probes.values()] == pytest.approx(
        [0.2770067, 0.4556579], rel=1e-3
    )
    assert result.summary["population_drift"] < 1e-12 and result.summary["worst_undershoot"] < 1e-8


@pytest.mark.parametrize(
    ("rates", "transmission", "survival"),
    [
        ((0.8, 0.5, 2), lambda a: 0.8, lambda a: np.exp(-a / 2) * (a < 2)),
        ((0.8, "0.5/(4 - age)", 4), lambda a: 0.8, lambda a: np.sqrt(np.maximum(1 - a / 4, 0))),
        (("where(age > 2, 1, 0)", 0.3, None), lambda a: a > 2, lambda a: np.exp(-0.3 * a)),
        ((lambda age: float(age > 1.7), 0.3, None), lambda a: a > 1.7, lambda a: np.exp(-0.3 * a)),
        ((0.5, "where(age > 3, 1e7, 0)", None), lambda a: 0.5, lambda a: 1.0 * (a < 3)),
        ((0.5, "4*age**3/81", 100), lambda a: 0.5, lambda a: np.exp(-((a / 3) ** 4))),
        (("age*exp(-age)", 0, None), lambda a: a * np.exp(-a), lambda a: 1 + 0 * a),
        (
            (fe.AgeTable(ages=[0, 1, 2.5, 4], values=[0, 1, 0.5, 0]), 0.1, None),
            lambda a: np.interp(a, [0, 1, 2.5, 4], [0, 1, 0.5, 0]),
            lambda a: np.exp(-a / 10),
        ),
    ],
    ids=["cut off", "blowing up", "latent", "function", "sudden", "weibull", "no recovery", "table"],
)
def test_a_mixed_epidemic_follows_its_characteristics(rates, transmission, survival):
    model = fe.InfectionAge(
        **dict(zip(("transmission", "recovery", "max_age"), rates, strict=True)), kernel=BELL
    )
    result = run(model, fe.Initial(S=2, I=0.01), 5.5, times=[1.5])
    susceptible, infected = renewal(lambda a: transmission(a) * survival(a), survival, 2, 0.01, [1.5, 5.5])
    assert result.totals["infections"][1:] == pytest.approx(2 - susceptible, rel=1e-3, abs=1e-12)
    assert result.totals["I"][1:] == pytest.approx(infected, rel=1e-3)
    assert result.summary["population_drift"] < 1e-12


def test_each_outbreak_recovers_exactly_at_the_maximal_age():
    model = fe.InfectionAge(transmission=0, recovery=0.5, max_age=2, kernel=BELL)
    outbreaks = [
        fe.Outbreak(at=[0.5], cases=cases, radius=1, time=time) for cases, time in [(1, 0), (3, 0.7)]
    ]
    result = run(model, fe.Initial(S=1, outbreaks=outbreaks), 2.701, times=[1.999, 2.001, 2.699])
    first, second = np.exp(-result.times / 2), 3 * np.exp(-(result.times - 0.7) / 2)
    expected = first * (result.times < 2) + second * (result.times > 0.7) * (result.times < 2.7)
    assert result.totals["I"] == pytest.approx(expected, rel=1e-5)
    assert result.totals["R"][-1] == pytest.approx(4, rel=1e-12)


@pytest.mark.parametrize("mixing", ["density", "frequency"])
def test_rates_without_age_give_kernel_sir_in_the_plane(mixing):
    rates = {
        "transmission": "2 + sin(t + x)",
        "recovery": "1 + 0.5*cos(x + y)",
        "kernel": BELL,
        "mixing": mixing,
    }
    start = fe.Initial(S="1 + 0.5*sin(x)", outbreaks=[fe.Outbreak(at=(1, 1), cases=0.1, radius=1, time=0.25)])
    options = {
        "domain": fe.box((0, 4), (0, 2), size=0.8),
        "interventions": [fe.Intervention(start=1, multiply={"transmission": 0.5, "recovery": 1.5})],
        "solver": fe.Solver(step=0.05),
    }
    aged, plain = (run(kind(**rates), start, 2, **options) for kind in (fe.InfectionAge, fe.KernelSIR))
    for name in "SIR":
        assert aged.nodal()[name][1] == pytest.approx(plain.nodal()[name][1], rel=1e-5)


def test_transmission_acts_where_the_susceptible_are_and_infectivity_where_the_infected_are():
    def infections(transmission, infectivity):
        model = fe.InfectionAge(transmission=transmission, infectivity=infectivity, recovery=1, kernel=BELL)
        start, solver = fe.Initial(S=1, I="0.1*(x < 0)"), fe.Solver(step=0.05)
        return run(model, start, 0.5, domain=fe.box((-3, 3), size=0.5), solver=solver).totals["infections"][
            -1
        ]

    assert infections(1, "age*(x > 0)") == 0
    assert infections("(x > 0)*(x + t)*age", 1) == pytest.approx(
        infections("(x > 0)*(x + t)", "age"), rel=1e-6
    )
    assert infections("x > 0", "age") > 1e-3


def test_rates_may_depend_on_age_place_and_time_together():
    model = fe.InfectionAge(transmission=0, recovery="(1 + x)*age*(1 + t)/4", kernel=BELL)
    start = fe.Initial(I="where(age < 2, 1, 0)")
    result = run(model, start, 1, domain=fe.box((0, 1), size=0.5), at=[0, 1])
    for x, probe in enumerate(result.probes.values()):
        # A case that starts at age a has met the hazard (1 + x) (3 a / 2 + 5 / 6) / 4 by time 1.
        slope = (1 + x) * 3 / 8
        assert probe["I"][-1] == pytest.approx(
            math.exp(-(1 + x) * 5 / 24) * -math.expm1(-2 * slope) / slope, rel=1e-4
        )


def test_a_block_of_initial_ages_leaves_at_the_maximal_age():
    model = fe.InfectionAge(transmission=0, recovery=0.2, max_age=3, kernel=BELL)
    result = run(model, fe.Initial(I="1 < age < 2"), 2.5, times=[0.5, 1.5])
    assert result.totals["I"] == pytest.approx([1, 1, 0.5, 0] * np.exp(-0.2 * result.times), abs=1e-3)


def test_initial_cases_far_older_than_new_ones_ever_get_keep_their_rates():
    model = fe.InfectionAge(transmission=0, recovery="where(age < 20, 2, 0.5)", kernel=BELL)
    result = run(model, fe.Initial(I="exp(-(age - 26)**2)"), 1)
    assert result.totals["I"] == pytest.approx(math.sqrt(math.pi) * np.exp([0, -0.5]), rel=1e-4)


def test_the_age_profile_is_past_incidence_times_survival():
    model = fe.InfectionAge(transmission=1, recovery=0.5, kernel=BELL)
    result = run(model, fe.Initial(S=2, I=1e-8), 6)
    profile = result.age_profile([0.3], [0, 0.4, 1.1, 2, 1e3])
    expected = 2e-8 * np.exp(1.5 * (6 - profile.ages) - profile.ages / 2)
    assert profile.density[:-1] == pytest.approx(expected[:-1], rel=5e-3) and np.isnan(profile.density[-1])
    assert profile.cohorts == pytest.approx({6: 1e-8 * math.exp(-3)}, rel=1e-5)
    whole = result.age_profile([0.3], np.linspace(0, profile.oldest, 5000))
    people = np.trapezoid(whole.density, whole.ages) + whole.cohorts[6] + whole.older
    assert people == pytest.approx(result.at([0.3])["I"], rel=1e-4)


def test_the_age_profile_converges_at_fourth_order_and_totals_faster():
    model = fe.InfectionAge(transmission=0, recovery="age/4", max_age=8, kernel=BELL)
    ages = np.linspace(0, 8, 1601)
    exact = np.exp(-2 * (ages - 4) ** 2 - (2 * ages - 1) / 8)
    errors = []
    for width in (0.5, 0.25):
        result = run(
            model, fe.Initial(I="exp(-2*(age - 3)**2)"), 1, solver=fe.Solver(age_step=width, step=0.02)
        )
        errors.append(np.linalg.norm(result.age_profile([0], ages).density - exact))
        assert result.totals["I"][-1] == pytest.approx(np.trapezoid(exact, ages), rel=1e-7)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_steps_converge_at_fourth_order():
    model = replace(PEAKED, max_age=4)
    ends = [
        run(model, fe.Initial(S=2, I=0.1), 2, solver=fe.Solver(age_step=2, step=step)).totals["S"][-1]
        for step in (0.1, 0.05, 0.025)
    ]
    assert math.log2((ends[0] - ends[1]) / (ends[1] - ends[2])) == pytest.approx(4, abs=0.4)


@pytest.mark.parametrize(("degree", "order"), [(1, 2), (2, 4)])
def test_the_mesh_converges_at_its_order_between_walls(degree, order):
    solver, start = fe.Solver(degree=degree, step=0.1, age_step=2), fe.Initial(S=2, I="0.1*exp(-x/2)")
    ends = [
        run(replace(PEAKED, max_age=4), start, 1, domain=fe.box((0, 2), size=size), solver=solver).totals[
            "I"
        ][-1]
        for size in (0.5, 0.25, 0.125)
    ]
    assert math.log2((ends[0] - ends[1]) / (ends[1] - ends[2])) == pytest.approx(order, abs=0.3)


def test_a_tighter_tolerance_narrows_the_cells_in_age():
    def error(tolerance):
        result = run(
            PEAKED, fe.Initial(S=2, I=1e-13), 10, times=[8, 9], solver=fe.Solver(tolerance=tolerance)
        )
        growth = np.diff(np.log(np.diff(result.totals["infections"][1:])))[0]
        return abs(growth - (32 ** (1 / 3) - 2.3))

    assert error(1e-5) < 2e-5 < error(1e-1)


def test_a_larger_outbreak_infects_more_everywhere():
    """Propositions 1.2 and 1.3 of Faye, Roquejoffre and Zhang."""
    line = fe.box((-10, 10), size=0.5)
    small, large = (run(PEAKED, fe.Initial(S=2, I=f"{k}*{BUMP}"), 4, domain=line).nodal() for k in (1, 1.01))
    assert (large["infections"][1] > small["infections"][1]).all() and (small["I"][1] > 0).all()


def test_a_front_moves_at_the_least_speed_and_leaves_the_final_size():
    """Theorems 1.2 and 1.3."""
    model, line = replace(PEAKED, max_age=8), fe.box((0, 105), size=1)
    result = run(model, fe.Initial(S=2, I=BUMP), 65, domain=line, times=[60])
    speed = np.diff(result.totals["infections"][1:])[0] / 5 / (2 * 0.908258305)
    assert speed == pytest.approx(1.440100805, rel=0.02)
    assert result.at([40])["S"] == pytest.approx(0.1834833897, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("alone_first", [True, False])
def test_a_run_resumes_on_another_number_of_ranks(comm, folder, alone_first):
    model = replace(PEAKED, recovery="0.3 + x*age/50", max_age=1.5)
    start = fe.Initial(
        S=2, I=f"{BUMP}*{BY_AGE}", outbreaks=[fe.Outbreak(at=[3], cases=1, radius=1, time=0.2)]
    )
    output = fe.Output(every=1, probes={"a": [2]}, ages=[0, 1], fields=False, pictures=False)

    def leg(end, alone, name):
        if not (alone and comm.rank):
            on = MPI.COMM_SELF if alone else comm
            options = {
                "output": output,
                "folder": folder / name,
                "resume": True,
                "solver": fe.Solver(step=0.05),
            }
            fe.simulate(model, fe.box((0, 8), size=0.5), start, end, comm=on, **options)
        comm.barrier()
        return np.genfromtxt(folder / name / "ages.csv", delimiter=",", skip_header=1)

    leg(1, alone_first, "broken")
    resumed, whole = leg(2, not alone_first, "broken"), leg(2, False, "whole")
    assert resumed == pytest.approx(whole, rel=1e-8, nan_ok=True)
    assert whole[:, 0].tolist() == [0, 0, 1, 1, 1, 2, 2]


@pytest.mark.parametrize(
    ("change", "start", "message"),
    [
        ({"max_age": 0}, {}, "model.max_age must be above zero"),
        ({"recovery": "2/(4 - age)"}, {}, "model.recovery is .* at age = 4"),
        ({"transmission": "1 - age"}, {}, "model.transmission is -.* at age = 1"),
        ({}, {"I": "1 + 0*age"}, "initial.I is a density per unit of age"),
        ({}, {"S": "exp(-age)"}, "initial.S uses age"),
    ],
)
def test_bad_input_is_refused_by_its_key(change, start, message):
    with pytest.raises(fe.InputError, match=message):
        run(replace(PEAKED, **change), fe.Initial(**start), 1)


@pytest.mark.slow
def test_rates_that_outgrow_the_cells_are_reported():
    model = replace(PEAKED, transmission="age*exp(-age)*(0.1 + 100*exp(-(t - 17)**2))")
    with pytest.warns(fe.ResultWarning, match="solver.age_step"):
        run(model, fe.Initial(S=2, I=1e-9), 19)


@pytest.mark.slow
def test_a_jump_in_age_that_moves_with_the_place_is_reported():
    model = replace(PEAKED, transmission="age > 1 + x")
    with pytest.warns(fe.ResultWarning, match="rough in age"):
        fe.analyse(model, fe.box((0, 1), size=0.002), fe.Initial(S=1))
