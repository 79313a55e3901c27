"""Errors in arrival time, and how surely one predictor's are smaller than another's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from fem_epi.arrays import Floats, Integers

MODEL, NO_ROADS, REGRESSION, LINE = "model", "without roads", "regression", "distance line"
IN_SAMPLE, LEFT_OUT, LATER = "in sample", "left-out regions", "later dates"
_RIVALS = {
    NO_ROADS: "without roads",
    REGRESSION: "for a regression on log distance and log population",
    LINE: "for a straight line in distance",
}


@dataclass(frozen=True, kw_only=True)
class Score:
    """Errors in arrival time over `regions`, and the mean log probability of a count."""

    model: str
    sample: str
    regions: int
    arrival_rmse: float | None
    arrival_rank_correlation: float | None
    log_score: float | None


@dataclass(frozen=True)
class Comparison:
    """A rival's left-out RMSE less the model's, with its 95% interval. Above zero, the model is better."""

    gain: float
    interval: tuple[float, float]


def score(model: str, sample: str, observed: Floats, predicted: Floats, log_probabilities: Floats) -> Score:
    """Over the regions that are not NaN in `observed`. A prediction of NaN leaves the arrivals unscored."""
    from scipy.stats import spearmanr

    known = np.isfinite(observed)
    observed, predicted = observed[known], predicted[known]
    comparable = len(observed) > 0 and bool(np.isfinite(predicted).all())
    ranked = comparable and len(observed) > 2 and np.ptp(observed) > 0 and np.ptp(predicted) > 0
    mean_log = float(log_probabilities.mean()) if log_probabilities.size else np.nan
    return Score(
        model=model,
        sample=sample,
        regions=len(observed),
        arrival_rmse=float(np.sqrt(np.mean((predicted - observed) ** 2))) if comparable else None,
        arrival_rank_correlation=float(spearmanr(observed, predicted).statistic) if ranked else None,
        log_score=mean_log if np.isfinite(mean_log) else None,
    )


def comparison(errors: Floats, rival_errors: Floats, blocks: Integers) -> Comparison | None:
    """By how much the rival's RMSE exceeds the model's, from their errors in the same regions.

    The 95% interval is the wider of two jackknives, over the blocks and over the regions. That over the
    blocks allows for neighbours that err alike. None unless two blocks have errors, and none is NaN.
    """
    squares = np.column_stack([errors, rival_errors]) ** 2
    if len(np.unique(blocks)) < 2 or not np.isfinite(squares).all():
        return None
    own, rival = np.sqrt(squares.mean(axis=0))
    reach = max(_jackknife(squares, groups) for groups in (blocks, np.arange(len(blocks))))
    gain = float(rival - own)
    return Comparison(gain, (gain - reach, gain + reach))


def _jackknife(squares: Floats, groups: Integers) -> float:
    """Half the width of Student's interval for the difference of two root means, leaving out each group."""
    _, rows, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.zeros((len(sizes), 2))
    np.add.at(sums, rows, squares)
    own, rival = np.sqrt(np.maximum(sums.sum(axis=0) - sums, 0) / (len(groups) - sizes)[:, None]).T
    return float(stdtrit(len(sizes) - 1, 0.975) * np.sqrt((len(sizes) - 1) * np.var(rival - own)))


def verdicts(scores: Sequence[Score], comparisons: Mapping[str, Comparison], unit: str) -> list[str]:
    """In words, how the model did out of sample. `unit` follows a number, as in " days"."""
    if all(row.sample == IN_SAMPLE for row in scores):
        return ["Nothing was scored out of sample, so this shows no skill at prediction."]
    said = []
    for sample in (LEFT_OUT, LATER):
        errors = {row.model: row.arrival_rmse for row in scores if row.sample == sample}
        if (own := errors.get(MODEL)) is None:
            continue
        rivals = {words: error for name, words in _RIVALS.items() if (error := errors.get(name)) is not None}
        against = ", ".join(f"{error:.3g} {words}" for words, error in rivals.items())
        text = f"On {sample}, arrival is off by {own:.3g}{unit} (root mean square)"
        beaten = ": the model does not beat its baselines" if rivals and own >= min(rivals.values()) else ""
        said.append(f"{text}{', against ' * bool(rivals)}{against}{beaten}.")
    claims = {
        NO_ROADS: ("The roads help", "The roads do harm", "The roads do not measurably help", "without them"),
        REGRESSION: (
            "The model beats the regression",
            "The regression beats the model",
            "The data cannot tell the model from the regression",
            "with the regression",
        ),
    }
    for rival, (better, worse, unclear, case) in claims.items():
        if compared := comparisons.get(rival):
            low, high = compared.interval
            said.append(
                f"{better if low > 0 else worse if high < 0 else unclear}: {case}, the left-out error "
                f"changes by {compared.gain:+.2g}{unit} (95% interval {low:+.2g} to {high:+.2g})."
            )
    return said
