"""The likelihood against SciPy's, and the scores against their definitions."""

import numpy as np
import pytest
from scipy import stats

from fem_epi.fitting.likelihood import Rises
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Predictor
from fem_epi.fitting.scores import arrival_times, spatial_blocks
from fem_epi.fitting.search import Search
from fem_epi.fitting.validation import Evidence, line_scores, model_scores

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
    return Evidence(times, totals, np.full(6, 995.0), np.inf, np.repeat([0, 1], 3))


def test_a_left_out_block_is_predicted_from_the_other_alone(comm):
    evidence = two_blocks(100, 50)  # reached at times 10 and 20

    def run(values, count):
        return np.outer(np.full(6, values["rate",]), evidence.times[:count])

    predictor = Predictor(run, [Parameter("rate", ("rate",), 10, 1000, 70)], 1.0, comm, lambda: None)
    point = Search(predictor, evidence.rises).run(1)
    scores = {each.sample: each for each in model_scores("model", evidence, predictor, point, 1, print)}
    assert scores["left-out regions"].arrival_rmse == 10
    assert scores["left-out regions"].arrival_rank_correlation == pytest.approx(-1)
    assert scores["in sample"].arrival_rmse < 5.5


def test_the_line_is_refitted_without_each_block():
    centres = np.column_stack([np.arange(6.0), np.zeros(6)])
    inside, outside = line_scores(two_blocks(100, 50), centres, np.zeros(2))
    assert inside.arrival_rmse == pytest.approx(np.sqrt(25 - 45**2 / 17.5 / 6))
    assert outside.arrival_rmse == pytest.approx(10)
