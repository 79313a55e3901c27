"""Predictions scored on the counts that a fit saw, and on those that it did not."""

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fitting.result import Score


def spatial_blocks(centres: Floats, count: int) -> Integers:
    """For each region, one of `count` compact blocks of nearly equal numbers, by cutting the longer side."""
    blocks = np.zeros(len(centres), np.int64)
    if count > 1:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        half = count // 2
        first, second = np.split(order, [round(len(order) * half / count)])
        blocks[first] = spatial_blocks(centres[first], half)
        blocks[second] = half + spatial_blocks(centres[second], count - half)
    return blocks


def arrival_times(times: Floats, totals: Floats, thresholds: Floats) -> Floats:
    """For each region, the first time at which a known total has reached its threshold; NaN if none has."""
    reached = (totals >= thresholds[:, None]) & (totals > 0)
    return np.where(reached.any(axis=1), times[reached.argmax(axis=1)], np.nan)


def distance_line(distances: Floats, arrivals: Floats) -> Floats:
    """Every region's arrival, by the least-squares line through those that are not NaN."""
    known = np.isfinite(arrivals)
    if len(np.unique(distances[known])) < 2:
        return np.full(len(distances), np.nan)
    return np.polynomial.Polynomial.fit(distances[known], arrivals[known], 1)(distances)


def score(
    model: str, sample: str, observed: Floats, predicted: Floats, log_probabilities: Floats | None
) -> Score:
    """Over the regions whose arrival was observed. A prediction of NaN leaves the arrivals unscored."""
    from scipy.stats import spearmanr

    known = np.isfinite(observed)
    observed, predicted = observed[known], predicted[known]
    comparable = len(observed) > 0 and bool(np.isfinite(predicted).all())
    ranked = comparable and len(observed) > 2 and np.ptp(observed) > 0 and np.ptp(predicted) > 0
    mean_log = np.nan if log_probabilities is None else float(log_probabilities.mean())
    return Score(
        model=model,
        sample=sample,
        regions=len(observed),
        arrival_rmse=float(np.sqrt(np.mean((predicted - observed) ** 2))) if comparable else None,
        arrival_rank_correlation=float(spearmanr(observed, predicted).statistic) if ranked else None,
        log_score=mean_log if np.isfinite(mean_log) else None,
    )
