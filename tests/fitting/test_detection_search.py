"""The search on first detections, with a front in closed form in place of the solver."""

import numpy as np
import pytest

from fem_epi.fitting.detections.crossing import crossing_times
from fem_epi.fitting.detections.evidence import DetectionEvidence
from fem_epi.fitting.intervals import estimates
from fem_epi.fitting.parameters import DELAY, DETECTION_SIZE, Parameter, values_at
from fem_epi.fitting.predictor import Team
from fem_epi.fitting.validation import Validation
from fem_epi.geo.counts.detections import Record

DISTANCES, WARMTH = np.random.default_rng(0).uniform([1, -1], [60, 1], (80, 2)).T
END = 40.0
SPEED, EFFECT = ("model", "speed"), ("model", "parameters", "k")
TRUTH = {SPEED: 2.0, EFFECT: -0.4, DETECTION_SIZE: 300.0}
PARAMETERS = [
    Parameter("speed", SPEED, 0.3, 20, 10),
    Parameter("k", EFFECT, -1, 1, 0.8),
    Parameter("size", DETECTION_SIZE, 10, 1e4, 10),
]
EVERY = np.ones(len(DISTANCES), bool)


class Front:
    """Infections grow at the rate 0.5 exp(k warmth), from one when the front passes."""

    def __init__(self):
        self.runs = []
        self.setup = {"fit": {"reporting_delay": 0.0, "detection_size": 300.0, "detection_share": None}}

    def growth(self, values, times, rows, enough, per_person):
        self.runs.append(tuple(values.values()))
        values = TRUTH | values
        rates = 0.5 * np.exp(values[EFFECT] * WARMTH[:, None])
        return np.vstack([times, np.exp(rates * (times - DISTANCES[:, None] / values[SPEED]))])


def true_times():
    return DISTANCES / TRUTH[SPEED] + np.log(TRUTH[DETECTION_SIZE]) / (0.5 * np.exp(TRUTH[EFFECT] * WARMTH))


def evidence_of(times, period=0.0, until=np.inf):
    record = Record(END, np.arange(period, END + 1, period) if period else np.empty(0), period)
    seen = record.dated(times)
    return DetectionEvidence(
        rows=np.arange(len(times)),
        times=np.array([END]),
        totals=np.full((len(times), 1), np.nan),
        until=until,
        first_seen=np.where(np.isinf(seen), np.nan, seen),
        record=record,
    )


def fitted(evidence, comm, parameters=PARAMETERS):
    estimator = evidence.estimator(front := Front(), parameters, Team(comm))
    point = estimator.search(EVERY).run(3)
    return estimator, point, values_at(parameters, point.position), front


def test_crossings_are_exact_for_exponential_growth_and_bounded_without_growth():
    times = np.linspace(0, 10, 6)
    curves = np.array([np.exp(times), 100 * times, np.exp(0.45 * times), np.ones(6), np.zeros(6)])
    beyond = np.log(100) / 0.45 - 10
    expected = [np.log(100), 1, 10 + beyond / (1 + beyond / 5), 15, 15]
    assert crossing_times(times, curves, 100) == pytest.approx(expected)


def test_exact_times_give_the_truth_from_a_far_start_although_some_regions_are_never_reached(comm):
    assert (true_times() > END).sum() > 5
    estimator, _, values, _ = fitted(evidence_of(true_times()), comm)
    assert values == pytest.approx(TRUTH, rel=0.02)
    assert estimator.predictor.runs < 45


def test_coarse_dates_cause_no_bias_and_are_predicted_as_they_were_recorded(comm):
    evidence = evidence_of(true_times(), period=4.0)
    estimator, point, values, _ = fitted(evidence, comm)
    # Were a detection taken to be at its period's end, the size would come out three times as large.
    assert values == pytest.approx(TRUTH, rel=0.25)
    assert np.mean(estimator.predict(point).arrivals == np.nan_to_num(evidence.first_seen, nan=np.inf)) > 0.9


def test_the_size_and_the_delay_cost_no_run(comm):
    parameters = [PARAMETERS[2], Parameter("delay", DELAY, 0, 10, 0)]
    _, _, values, front = fitted(evidence_of(true_times() + 3), comm, parameters)
    assert values == pytest.approx({DETECTION_SIZE: 300, DELAY: 3}, rel=0.01)
    assert len(front.runs) == 1


def test_nothing_in_a_left_out_block_moves_its_prediction(comm):
    folds = [str(1 + int(distance // 20)) for distance in DISTANCES]
    block = np.array(folds) == "3"
    times = true_times() + np.random.default_rng(1).normal(0, 2, len(block))
    outcomes = []
    for observed in (times, np.where(block, 3.0, times)):
        evidence = evidence_of(observed)
        estimator, point, _, _ = fitted(evidence, comm)
        outcomes.append(Validation(evidence, folds).of_model("model", estimator, point, 3, print))
    first, second = outcomes
    np.testing.assert_array_equal(first.points[2].position, second.points[2].position)
    np.testing.assert_array_equal(first.left_out.arrivals[block], second.left_out.arrivals[block])
    assert np.abs(first.points[0].position - second.points[0].position).max() > 0.1


def test_detections_after_until_do_not_move_the_fit(comm):
    times = true_times() + np.random.default_rng(2).normal(0, 1, len(DISTANCES))
    first, second = (
        fitted(evidence_of(observed, period=1.0, until=25.5), comm)[2]
        for observed in (times, np.where(times > 25, 99, times))
    )
    assert first == second == pytest.approx(TRUTH, rel=0.4)


@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim(comm):
    covered = []
    for seed in range(40):
        evidence = evidence_of(true_times() + np.random.default_rng(seed).normal(0, 2, len(DISTANCES)), 1.0)
        search = evidence.estimator(Front(), PARAMETERS, Team(comm)).search(EVERY)
        point = search.run(1)
        intervals = estimates(PARAMETERS, point.position, *search.information(point))
        for estimate, true in zip(intervals.values(), TRUTH.values(), strict=True):
            covered.append(estimate.interval[0] <= true <= estimate.interval[1])
    print(f"covered {np.mean(covered):.1%}")
    assert 0.89 <= np.mean(covered) < 1
