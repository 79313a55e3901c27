"""A fit's page shows the counts beside the fit, gaps and odd names included."""

import datetime as dt

import numpy as np
import pytest
from browser import opened

import fem_epi as fe
from fem_epi.fitting.report_page import write_fit_report
from fem_epi.fitting.result import Estimate, Fit
from fem_epi.fitting.scores import LEFT_OUT, LINE, MODEL, Score

ODD = "<b>Forlì</b> & </script>"


@pytest.fixture
def page(tmp_path):
    times = np.arange(20.0)
    predicted = np.outer([1, 5, 0.1], 100 / (1 + np.exp(5 - times / 2)))
    fit = Fit(
        parameters={
            "model.transmission": Estimate(0.61234, (0.55, 0.68), (0.1, 2)),
            "model.diffusion": Estimate(1, None, (1, 5000), "ends on its lower bound"),
        },
        model=fe.SIR(transmission=0.61234, recovery=0.2, diffusion=1),
        initial=fe.Initial(S=1),
        interventions=(),
        dispersion=10,
        log_likelihood=-50,
        evaluations=40,
        stopped=None,
        start=dt.date(2020, 2, 20),
        until=14,
        times=times,
        region_ids=["1", "2", "3"],
        region_names=["Lodi", ODD, "Enna"],
        observed=np.where(times % 5 == 4, np.nan, np.round(1.1 * predicted)),
        predicted=predicted,
        observed_arrival=np.array([8, 4, np.nan]),
        predicted_arrival=np.array([9, 4.5, 18]),
        scores=[
            Score(
                model=name,
                sample=LEFT_OUT,
                regions=3,
                arrival_rmse=error,
                arrival_rank_correlation=1,
                log_score=None,
            )
            for name, error in ((MODEL, 3.25), (LINE, 4.75))
        ],
        data_notes=[f"{ODD}: 1 total fell."],
    )
    write_fit_report(tmp_path / "report.html", fit)
    return tmp_path / "report.html"


def test_the_tables_hold_the_estimates_and_the_baselines(page):
    text = page.read_text(encoding="utf-8")
    assert "<td>model.transmission</td><td>0.6123</td><td>0.55 to 0.68</td>" in text
    assert "<td>\N{EN DASH}</td><td>1 to 5,000</td><td>ends on its lower bound</td>" in text
    assert "<td>distance line</td><td>3</td><td>4.75</td>" in text
    assert "<b>" not in text


@pytest.mark.slow
def test_in_a_browser_there_is_a_dot_for_each_count_and_each_arrival_that_is_known(page):
    with opened(page) as browser:
        counts, arrivals = browser.find_elements("css selector", ".chart")
        assert counts.find_element("tag name", "option").text == ODD
        assert len(counts.find_elements("tag name", "circle")) == 16
        assert "2020-02-25" in counts.text
        dots = arrivals.find_elements("tag name", "circle")
        assert [dot.get_attribute("textContent") for dot in dots] == ["Lodi", ODD]
