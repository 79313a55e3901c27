"""The likelihood against SciPy's, and the scores against their definitions."""

import numpy as np
import pytest
from scipy import stats

from fem_epi.fitting.baselines import Geography
from fem_epi.fitting.counts.evidence import CountEstimator, CountEvidence, arrival_times
from fem_epi.fitting.counts.likelihood import Rises
from fem_epi.fitting.folds import spatial_blocks
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Predictor, Team
from fem_epi.fitting.scores import Comparison, Score, comparison, verdicts
from fem_epi.fitting.validation import Validation

RISES = Rises.of(np.arange(1.0, 6), np.array([[3, 3, np.nan, 20, 26], [np.nan, 1, 2, 2, 90]]))
MEANS = np.linspace(0.5, 40, 8)


def test_a_gap_becomes_one_rise_of_several_periods():
    assert RISES.cases.tolist() == [3, 0, 17, 6, 1, 1, 0, 88]
    assert RISES.periods.tolist() == [1, 1, 2, 1, 1, 1, 1, 1]


def test_the_likelihood_is_the_negative_binomial():
    size = 2.5 * RISES.periods
    expected = stats.nbinom.logpmf(RISES.cases, size, size / (size + MEANS))
    assert RISES.log_probabilities(MEANS, 2.5) == pytest.approx(expected)


def test_least_squares_on_the_residuals_maximises_the_likelihood():
    def gap(means):
        return RISES.residuals(means, 2.5) ** 2 / 2 + RISES.log_probabilities(means, 2.5)

    assert gap(MEANS) == pytest.approx(gap(3 * MEANS))
    change = RISES.residuals(MEANS * np.exp(1e-6), 2.5) - RISES.residuals(MEANS, 2.5)
    assert RISES.residual_slopes(MEANS, 2.5) == pytest.approx(change / 1e-6, rel=1e-4)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_blocks_along_a_strip_are_equal_and_unbroken(count):
    places = np.random.default_rng(0).random((30, 2)) * [1, 100]
    blocks = spatial_blocks(places, count)
    assert np.bincount(blocks).tolist() == [30 // count] * count
    assert np.count_nonzero(np.diff(blocks[np.argsort(places[:, 1])])) == count - 1


def test_arrival_is_the_first_known_total_at_the_threshold():
    totals = np.array([[1, np.nan, 5, 9], [0, 0, 1, 2]])
    np.testing.assert_array_equal(arrival_times(np.arange(4.0), totals, np.array([5, 5])), [2, np.nan])


def two_blocks(first_rate, second_rate):
    times = np.arange(1.0, 41)
    totals = np.outer([first_rate] * 3 + [second_rate] * 3, times)
    evidence = CountEvidence(
        rows=np.arange(6), times=times, totals=totals, until=np.inf, thresholds=np.full(6, 995.0)
    )
    return Validation(evidence, list("aaabbb"))


def test_a_left_out_block_is_predicted_from_the_other_alone(comm):
    validation = two_blocks(100, 50)  # reached at times 10 and 20

    def run(values, count):
        return np.outer(np.full(6, values["rate",]), validation.evidence.times[:count])

    predictor = Predictor(run, [Parameter("rate", ("rate",), 10, 1000, 70)], Team(comm))
    estimator = CountEstimator(validation.evidence, predictor)
    point = estimator.search(np.ones(6, bool)).run(1)
    inside, outside = validation.scores({"model": validation.of_model("model", estimator, point, 1, print)})
    assert outside.arrival_rmse == 10
    assert outside.arrival_rank_correlation == pytest.approx(-1)
    assert inside.arrival_rmse < 5.5


def along_a_line(people):
    centres = np.column_stack([np.arange(len(people)), np.zeros(len(people))])
    return Geography(
        centres=centres, areas=np.full(len(people), 2 * np.pi), people=people, origin=np.zeros(2)
    )


def test_the_line_is_refitted_without_each_block():
    validation = two_blocks(100, 50)
    inside, outside = validation.scores(
        {"line": validation.of_baseline(along_a_line(np.ones(6)).distance_line)}
    )
    assert inside.arrival_rmse == pytest.approx(np.sqrt(25 - 45**2 / 17.5 / 6))
    assert outside.arrival_rmse == pytest.approx(10)


def test_the_regression_recovers_its_own_law_from_censored_arrivals():
    people = np.random.default_rng(0).uniform(1e3, 1e6, 30)
    arrivals = 40 + 5 * np.log(np.hypot(np.arange(30), 1)) - 2 * np.log(people)
    known = np.where(np.arange(30) % 3, np.minimum(arrivals, 28), np.nan)
    assert 5 < (known == 28).sum() < 15
    assert along_a_line(people).log_regression(known, 28) == pytest.approx(arrivals)


@pytest.mark.parametrize("shared", [0, 1])
def test_the_interval_of_a_gain_covers_the_truth_also_when_a_blocks_regions_err_alike(shared):
    random, blocks, covered = np.random.default_rng(0), np.repeat(np.arange(5), 30), []
    for _ in range(300):
        errors, others = random.normal(size=(2, 150)) + shared * random.normal(size=(2, 5))[:, blocks]
        low, high = comparison(errors, 1.2 * others, blocks).interval
        covered.append(low < 0.2 * np.sqrt(1 + shared) < high)
    assert 0.93 < np.mean(covered) < 0.995


@pytest.mark.parametrize(
    ("interval", "words"),
    [((0.1, 2), "The roads help"), ((-1, 2), "do not measurably help"), ((-2, -0.1), "do harm")],
)
def test_the_roads_help_only_if_the_whole_interval_says_so(interval, words):
    figures = {"regions": 9, "arrival_rmse": 1.0, "arrival_rank_correlation": None, "log_score": None}
    scores = [Score(model="model", sample="left-out regions", **figures)]
    assert words in verdicts(scores, {"without roads": Comparison(np.mean(interval), interval)}, "")[-1]
