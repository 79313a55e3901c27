"""First detections as what a model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.fitting.detections.search import DetectionSearch
from fem_epi.fitting.detections.trials import Trials
from fem_epi.fitting.evidence import Estimator, Evidence, Prediction
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Team
from fem_epi.fitting.search import OnBest, Point, Search
from fem_epi.geo.counts.detections import Record


@dataclass(frozen=True, kw_only=True)
class DetectionEvidence(Evidence):
    """When each region was first seen. Every region is scored, also one that never was."""

    first_seen: Floats  # NaN if never
    record: Record

    name = "first detections"
    assumptions = (
        "A region is seen a fixed delay after its infections reach the detection size or share, which is the "
        "same everywhere and at all times. Seeded cases do not count.",
        "A region without a detection was watched, and not reached, until the record's end.",
        "The fit is least squares on the times, with observed and predicted ones both censored at the "
        "record's end.",
        "Intervals take the regions' errors to be independent. Neighbours often err alike, and then the "
        "intervals are too narrow. They do not cover a wrong model, or the values that were held fixed.",
    )

    @property
    def arrivals(self) -> Floats:
        return self.first_seen

    @property
    def scored(self) -> Floats:
        return np.nan_to_num(self.first_seen, nan=self.latest)

    @property
    def latest(self) -> float:
        return self.end + 1

    @property
    def fitted_arrivals(self) -> tuple[Floats, float]:
        # A detection is dated at the end of its day or year, and came half of one earlier on average.
        half = self.record.period / 2
        ceiling = self.record.known_by(self.until) + half
        return np.where(self.infected, self.first_seen - half, ceiling), ceiling

    @property
    def infected(self) -> Mask:
        return self.first_seen <= self.until

    def recorded(self, arrivals: Floats) -> Floats:
        return self.record.dated(arrivals)

    def estimator(self, forward: Forward, parameters: Sequence[Parameter], team: Team) -> Estimator:
        horizon = self.end + self.record.period / 2
        return DetectionEstimator(self, Trials(forward, parameters, self.rows, horizon, team))


class DetectionEstimator:
    """Censored least squares on the times. What it predicts comes from a run, not from the surrogate."""

    def __init__(self, evidence: DetectionEvidence, trials: Trials) -> None:
        self._evidence, self._trials, self.predictor = evidence, trials, trials.predictor

    def search(self, used: Mask, on_best: OnBest | None = None) -> Search:
        return DetectionSearch(self._trials, *self._evidence.fitted_arrivals, used, on_best)

    def predict(self, point: Point, *, later: bool = True) -> Prediction | None:
        (times,) = self._trials.exact([point.position])
        no_counts = self._evidence.totals
        return None if times is None else Prediction(self._evidence.recorded(times), no_counts, no_counts)
