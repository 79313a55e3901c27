"""The same epidemic, with lengths, times and people each multiplied by a factor."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fem_epi as fe


def roads(m, s, n):
    rates = {"diffusion": m * m / s, "road_diffusion": 5 * m * m / s, "road_entry": m / s, "road_exit": 1 / s}
    model = fe.SIRT(transmission=f"{2 / s}*(1 + 0.5*cos(t/{s}))", recovery=1 / s, mixing="frequency", **rates)
    return model, fe.box((0, 4 * m), (0, 2 * m), size=m, roads=[[[0, 0], [4 * m, 0]]]), n / m**2


def ages(m, s, n):
    transmission = f"{4 * m / s / n}*age/{s}*(age < {2.3 * s})"
    model = fe.InfectionAge(transmission=transmission, recovery=0.5 / s, kernel=fe.Kernel("laplace", m))
    return model, fe.box((0, 4 * m), size=0.5 * m), n / m


def function_of_age(m, s, n):
    def transmission(age):
        return 4 * m / s / n * np.exp(-(((age / s - 1) / 0.3) ** 2))

    kernel = fe.CustomKernel(lambda x, y: np.exp(-(((x[0] - y[0]) / m) ** 2)) / m, reach=6 * m)
    model = fe.InfectionAge(transmission=transmission, recovery=0.5 / s, kernel=kernel)
    return model, fe.periodic_cell((0, 2 * m), size=0.5 * m, repeat=2), n / m


def protection(m, s, n):
    rates = {"recovery": 1 / s, "protection_rate": 0.3 / s, "protection_period": s, "renewal_share": 0.5}
    model = fe.Protection(transmission=3 * m / s / n, diffusion=m * m / s, saturation=m / n, **rates)
    return model, fe.box((0, 4 * m), size=m), n / m


@cache
def outcome(problem, m=1.0, s=1.0, n=1.0):
    model, domain, density = problem(m, s, n)
    place = [m] * domain.dimension
    start = fe.Initial(S=density, outbreaks=[fe.Outbreak(at=place, cases=0.01 * n, radius=m, time=0.5 * s)])
    closure = [fe.Intervention(start=2 * s, multiply={"transmission": 0.8})]
    result = fe.simulate(model, domain, start, 4 * s, interventions=closure, output=fe.Output(every=s))
    assert not result.summary["warnings"]
    arrival = np.nanmean(result.nodal()["arrival_time"][1])
    return [*result.totals["infections"] / n, *result.totals["I"] / n], arrival / s, result.summary["steps"]


@pytest.mark.parametrize("units", [(1e6, 3.15e7, 1e-15), (1e-7, 1e-6, 1e12)])
@pytest.mark.parametrize("problem", [roads, ages, function_of_age, protection])
def test_no_result_depends_on_the_units(problem, units):
    (totals, arrival, steps), (expected, expected_arrival, usual) = outcome(problem, *units), outcome(problem)
    np.testing.assert_allclose(totals, expected, rtol=5e-4)
    assert arrival == pytest.approx(expected_arrival, rel=0.01)
    assert steps < 1.3 * usual


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_pathogen_has_its_own_unit(unit):
    flows = [("S", "E", f"S*B/(B + {unit})"), ("E", "I", "2*E"), ("I", "R", "I"), ("B", None, "3*B")]
    transitions = [fe.Transition(*flow) for flow in flows]
    transitions.append(fe.Transition(None, "B", f"{9 * unit}*I", new_infections=False))
    compartments = {name: fe.Compartment() for name in "SEIRB"}
    model = fe.Compartments(compartments=compartments, infected=["E", "I", "B"], transitions=transitions)

    def rates(t, y):
        force = y[0] * y[3] / (y[3] + 1)
        return [-force, force - 2 * y[1], 2 * y[1] - y[2], 9 * y[2] - 3 * y[3]]

    result = fe.simulate(
        model, fe.box((0, 1), size=0.3), fe.Initial(S=1, E=1e-3), 20, output=fe.Output(every=0.5)
    )
    exact = solve_ivp(rates, (0, 20), [1, 1e-3, 0, 0], t_eval=result.times, rtol=1e-11, atol=1e-16).y
    np.testing.assert_allclose(result.totals["I"], exact[2], rtol=1e-3)
    np.testing.assert_allclose(result.totals["B"] / unit, exact[3], rtol=1e-3)
    assert result.summary["steps"] < 100 and not result.summary["warnings"]


def countryside(reference=None, density="0.5 + 20000*exp(-(x/3)**2)", **output):
    model = fe.SIR(transmission=2, recovery=1, diffusion=1, mixing="frequency", reference_density=reference)
    start = fe.Initial(S=density, outbreaks=[fe.Outbreak(at=[1], cases=1, radius=1)])
    return fe.simulate(model, fe.box((0, 30), size=1), start, 50, output=fe.Output(times=[], **output))


def test_the_floor_is_reported_with_a_cure_that_works():
    with pytest.warns(fe.ResultWarning, match="reference_density.*of the land.*lower it to 50,"):
        assert countryside().at([25])["S"] > 0.49
    assert countryside(50).at([25])["S"] == pytest.approx(0.5 * 0.2031879, rel=2e-3)  # s = exp(2 (s - 1))


def test_a_little_sparse_land_is_reported_only_where_it_is_looked_at():
    density = "where(x < 27, 1000, 0.1)"
    assert not countryside(density=density).summary["warnings"]
    with pytest.warns(fe.ResultWarning, match="reference_density.*at the probe hamlet"):
        countryside(density=density, probes={"town": [3], "hamlet": [29]})


def test_shedding_counts_as_infection_only_with_a_warning():
    def run(**choice):
        flows = [fe.Transition("S", "I", "0*S*B"), fe.Transition(None, "B", "10*I", **choice)]
        model = fe.Compartments(
            compartments=dict.fromkeys("SIB", fe.Compartment()), infected=["I", "B"], transitions=flows
        )
        return fe.simulate(model, fe.box((0, 1), size=1), fe.Initial(S=1, I=1), 1).totals["infections"][-1]

    with pytest.warns(fe.ResultWarning, match=r"transitions\[1\].*new_infections = false"):
        assert run() == pytest.approx(10)
    assert run(new_infections=False) == 0
