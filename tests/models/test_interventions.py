import datetime as dt

import numpy as np
import pytest
import shapely
from junctions import START, sirt, town

import fem_epi as fe

EACH = fe.Output(every=1)


def run(model, *interventions, **keywords):
    return fe.simulate(model, town(), START, 6, interventions=interventions, output=EACH, **keywords)


@pytest.mark.parallel
def test_a_lockdown_matches_finite_volumes():
    lockdown = fe.Intervention(start=3, multiply={"transmission": 0.5, "road_entry": 0.1})
    result = fe.simulate(sirt(), town(0.5), START, 8, interventions=[lockdown], output=EACH)
    np.testing.assert_allclose(
        [result.totals[name][-1] for name in "SIT"], [262.0288, 9.557049, 0.08963147], rtol=5e-4
    )
    assert result.summary["population_drift"] < 1e-12


def test_steps_land_on_each_switch_and_overlaps_multiply():
    slower = fe.Intervention(start=0.37, end=4.11, multiply={"recovery": 0.5})
    faster = fe.Intervention(start=2.93, multiply={"recovery": 3})
    times = []
    result = run(
        sirt(transmission=0, road_entry=0),
        slower,
        faster,
        on_step=times.append,
        solver=fe.Solver(tolerance=1e-7),
    )
    assert {0.37, 2.93, 4.11} < set(times)
    exposure = 0.37 + 0.5 * 2.56 + 1.5 * 1.18 + 3 * 1.89
    assert result.totals["I"][-1] / result.totals["I"][0] == pytest.approx(np.exp(-0.4 * exposure), rel=1e-6)


def test_dates_count_from_the_start():
    by_date = fe.Intervention(start=dt.date(2020, 3, 1), end="2020-03-03", multiply={"transmission": 0.1})
    by_day = fe.Intervention(start=2, end=4, multiply={"transmission": 0.1})
    np.testing.assert_array_equal(
        run(sirt(), by_date, start="2020-02-28").totals["I"], run(sirt(), by_day).totals["I"]
    )


@pytest.mark.parallel
def test_people_on_a_closed_road_still_get_off():
    totals = run(sirt(), fe.Intervention(start=3, multiply={"road_entry": 0, "road_diffusion": 0})).totals
    np.testing.assert_allclose(totals["T"][4:] / totals["T"][3], np.exp(-1.5 * np.arange(1, 4)), rtol=0.01)


@pytest.mark.parallel
def test_an_intervention_within_a_polygon_acts_there_alone():
    west = fe.Intervention(
        start=0, multiply={"recovery": 0, "road_exit": 0}, within=shapely.box(-1, -1, 4.3, 13)
    )
    model = sirt(transmission=0, diffusion=0, road_diffusion=0, road_entry=0)
    result = fe.simulate(model, town(), fe.Initial(I=1, T=1), 2, interventions=[west])
    assert result.at((2, 2))["I"] == pytest.approx(1)
    assert result.at((10, 2))["I"] == pytest.approx(np.exp(-0.8), rel=1e-3)
    assert result.at((2, 6))["T"] == pytest.approx(1)
    assert result.at((11, 6))["T"] == pytest.approx(np.exp(-3), rel=1e-2)
    assert result.summary["population_drift"] < 1e-12


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"multiply": {"transmision": 1}}, "Did you mean 'transmission'"),
        ({"multiply": {"recovery": -1}}, r"interventions\[0\]\.multiply\.recovery must be zero or more"),
        ({"multiply": {"recovery": 2}, "start": 3, "end": 2}, "Make it later"),
        ({"multiply": {"recovery": 2}, "start": dt.date(2020, 1, 1)}, r"time\.start"),
    ],
)
def test_a_bad_intervention_is_refused(keys, message):
    with pytest.raises(fe.InputError, match=message):
        run(sirt(), fe.Intervention(**keys))
