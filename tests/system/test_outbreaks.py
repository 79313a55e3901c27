import numpy as np
import pytest

import fem_epi as fe

STILL = fe.SIR(transmission=0, recovery=0, diffusion=0)


def sown(domain, people=1, **keys):
    start = fe.Initial(S=people, outbreaks=[fe.Outbreak(**{"cases": 7, "radius": 1} | keys)])
    return fe.simulate(STILL, domain, start, 2, output=fe.Output(every=1))


@pytest.mark.parallel
def test_an_outbreak_is_the_population_times_a_gaussian():
    nodes, density = sown(fe.box((-10, 10), size=0.2), "exp(x/2)", at=[1]).nodal()["I"]
    expected = 7 * np.exp(-((nodes.x[:, 0] - 1.5) ** 2) / 2) / np.sqrt(2 * np.pi)
    np.testing.assert_allclose(density, expected, atol=1e-9)


def test_a_later_outbreak_adds_exactly_its_cases_at_its_time():
    result = sown(fe.box((0, 4), (0, 4), size=1), at=(0, 1), time=1)
    np.testing.assert_allclose(result.totals["I"], [0, 7, 7], rtol=1e-13)
    assert result.summary["population_drift"] < 1e-13


def test_no_trace_of_an_outbreak_lies_far_away():
    assert sown(fe.box((0, 30), size=0.5), at=[0]).at([12])["I"] == 0


@pytest.mark.parametrize("radius", [0.1, 0.4, 3])
def test_an_outbreak_wraps_round_a_cell(radius):
    nodes, density = sown(fe.periodic_cell((0, 1), size=0.02), at=[0.05], radius=radius).nodal()["I"]
    modes = np.arange(1, 30)[:, None] * 2 * np.pi
    expected = 1 + 2 * (np.exp(-((modes * radius) ** 2) / 2) * np.cos(modes * (nodes.x[:, 0] - 0.05))).sum(
        axis=0
    )
    np.testing.assert_allclose(density, 7 * expected, atol=1e-8)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"at": [33]}, r"outbreaks\[0\]\.at lies 3 outside"),
        ({"at": [1, 2]}, r"must be \[x\]"),
        ({"at": [29]}, "where nobody lives"),
        ({"at": [1], "radius": 0}, "radius must be above zero"),
        ({"at": [1], "compartment": "E"}, "Choose from: S, I, R"),
        ({"at": [1], "time": -1}, "before time 0"),
    ],
)
def test_a_bad_outbreak_is_refused(keys, message):
    with pytest.raises(fe.InputError, match=message):
        sown(fe.box((0, 30), size=0.5), "x < 5", **keys)
