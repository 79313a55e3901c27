"""Counts of cases as what a model is fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.fitting.counts.likelihood import Rises
from fem_epi.fitting.counts.search import CountSearch
from fem_epi.fitting.evidence import Estimator, Evidence, Prediction
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Predictor, Team
from fem_epi.fitting.result import COUNTS
from fem_epi.fitting.search import OnBest, Point, Search
from fem_epi.keys import Steps


@dataclass(frozen=True, kw_only=True)
class CountEvidence(Evidence):
    """Running totals by region and time. Only the regions whose arrival was observed are scored on it."""

    thresholds: Floats  # the total at which the epidemic has arrived
    doubtful: Mask | None = None  # by region and time: the rise up to this total is neither fitted nor scored

    name = COUNTS
    assumptions = (
        "Reported cases are a fixed share of the infections, a fixed delay later. Seeded cases are not "
        "reported.",
        "New cases are negative binomial about the model, with one dispersion for all regions and dates.",
        "Intervals come from the likelihood's curvature, widened where a region lies off the model "
        "throughout. They do not cover a wrong model, or the values that were held fixed.",
    )

    @cached_property
    def rises(self) -> Rises:
        rises = Rises.of(self.times, self.totals)
        return rises if self.doubtful is None else rises.where(~self.doubtful[rises.rows, rises.until])

    @cached_property
    def early(self) -> Rises:
        """The rises that may be fitted."""
        return self.rises.where(self.times[self.rises.until] <= self.until)

    @cached_property
    def counted(self) -> Mask:
        counted = np.zeros(self.totals.shape, bool)
        counted[self.rises.rows, self.rises.until] = True
        return counted

    @cached_property
    def arrivals(self) -> Floats:
        return arrival_times(self.times, self.totals, self.thresholds)

    @property
    def scored(self) -> Floats:
        return self.arrivals

    @property
    def latest(self) -> float:
        return self.end

    @property
    def fitted_arrivals(self) -> tuple[Floats, float]:
        return np.where(self.arrivals <= self.until, self.arrivals, np.nan), math.inf

    @property
    def infected(self) -> Mask:
        return np.isin(np.arange(len(self.rows)), self.early.rows[self.early.cases > 0])

    def recorded(self, arrivals: Floats) -> Floats:
        return np.where(arrivals > self.end, np.inf, np.maximum(arrivals, self.times[0]))

    def estimator(self, forward: Forward, parameters: Sequence[Parameter], team: Team) -> Estimator:
        def run(values: dict[Steps, float], count: int) -> Floats:
            return forward.infections(values, self.times[:count], self.rows)

        return CountEstimator(self, Predictor(run, parameters, team, forward.setup["fit"]["reported_share"]))


@dataclass
class CountEstimator:
    """Maximum likelihood on the rises."""

    evidence: CountEvidence
    predictor: Predictor

    def search(self, used: Mask, on_best: OnBest | None = None) -> Search:
        early = self.evidence.early
        return CountSearch(self.predictor, early.where(used[early.rows]), on_best)

    def predict(self, point: Point, *, later: bool = True) -> Prediction | None:
        evidence, rises = self.evidence, self.evidence.rises
        count = len(evidence.times) if later else int(evidence.early.until.max()) + 1
        (run,) = self.predictor([point.position], count)
        if run is None:
            return None
        totals, logs = np.full((2, *evidence.totals.shape), np.nan)
        totals[:, :count] = run
        logs[rises.rows, rises.until] = rises.log_probabilities(rises.means(totals), point.dispersion)
        # Read off as the observed arrivals are: at the times when a region's total is known.
        counted = np.where(np.isnan(evidence.totals), np.nan, totals)
        arrivals = arrival_times(evidence.times, counted, evidence.thresholds)
        return Prediction(np.where(np.isnan(arrivals), np.inf, arrivals), totals, logs)


def arrival_times(times: Floats, totals: Floats, thresholds: Floats) -> Floats:
    """For each region, the first time at which a known total has reached its threshold; NaN if none has."""
    reached = (totals >= thresholds[:, None]) & (totals > 0)
    return np.where(reached.any(axis=1), times[reached.argmax(axis=1)], np.nan)
