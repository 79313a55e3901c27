"""Fits that leave out a block of regions or the later dates, and their scores on what they left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import warn
from fem_epi.fitting.evidence import Estimator, Evidence, Prediction
from fem_epi.fitting.result import LeftOut
from fem_epi.fitting.scores import IN_SAMPLE, LATER, LEFT_OUT, MODEL, Comparison, Score, comparison, score
from fem_epi.fitting.search import Point


@dataclass(frozen=True)
class Outcome:
    """One predictor's predictions: when fitted to every region, and for each region without its block."""

    fitted: Prediction
    left_out: Prediction
    points: Sequence[Point] = ()  # a model's, by block


@dataclass(frozen=True)
class Validation:
    """Cross-validation by blocks of regions and by later dates.

    `folds` names each region's block, and is empty if none is left out."""

    evidence: Evidence
    folds: Sequence[str]

    @cached_property
    def names(self) -> list[str]:
        """The blocks' names, with numbers in their order."""
        return sorted(set(self.folds), key=lambda name: name.zfill(20) if name.isdigit() else name)

    @cached_property
    def blocks(self) -> Integers:
        """Each region's place in `names`."""
        places = {name: place for place, name in enumerate(self.names)}
        return np.array([places[name] for name in self.folds], int)

    @property
    def holds_back(self) -> bool:
        """Whether anything can be scored out of sample."""
        return bool(self.folds) or self.evidence.until < self.evidence.end

    def of_model(
        self, name: str, estimator: Estimator, point: Point, starts: int, announce: Callable[[str], None]
    ) -> Outcome:
        """Collective. `point` was fitted to every region, so no fold starts from it."""

        def predict(point: Point) -> Prediction:
            if (prediction := estimator.predict(point)) is None:
                warn(f"A fit ({name}) could not be run to the last date, so it has no scores.")
            return prediction or self.unknown

        fitted, points, predictions = predict(point), [], []
        for place, block in enumerate(self.names):
            announce(f"{name}, leaving out block {place + 1} of {len(self.names)}")
            search = estimator.search(self.blocks != place)
            points.append(search.run(starts))
            predictions.append(predict(points[-1]))
            if not search.converged:
                warn(f"The fit ({name}) that leaves out block {block} ran out of steps before it converged.")
        return Outcome(fitted, self._joined(predictions), points)

    def of_baseline(self, regression: Callable[[Floats, float], Floats]) -> Outcome:
        """`regression` is fitted to the same arrivals as a model, and on the same folds."""
        arrivals, ceiling = self.evidence.fitted_arrivals

        def predict(used: Mask) -> Prediction:
            times = regression(np.where(used, arrivals, np.nan), ceiling)
            return replace(self.unknown, arrivals=self.evidence.recorded(times))

        predictions = [predict(self.blocks != place) for place in range(len(self.names))]
        return Outcome(predict(np.ones(len(arrivals), bool)), self._joined(predictions))

    def scores(self, outcomes: dict[str, Outcome]) -> list[Score]:
        """Every predictor's scores on each sample that there is."""
        evidence = self.evidence
        soon, early = evidence.scored <= evidence.until, evidence.times <= evidence.until
        if evidence.until >= evidence.end:
            soon = np.ones_like(soon)
        samples = {IN_SAMPLE: (soon, early)}
        if evidence.until < evidence.end:
            samples[LATER] = (~soon, ~early)
        if self.folds:
            samples[LEFT_OUT] = (np.ones_like(soon), early)
        scores = []
        for sample, (regions, times) in samples.items():
            for name, outcome in outcomes.items():
                prediction = outcome.left_out if sample == LEFT_OUT else outcome.fitted
                arrivals = np.minimum(prediction.arrivals, evidence.latest)
                logs = prediction.log_probabilities[evidence.counted & times]
                scores.append(score(name, sample, evidence.scored[regions], arrivals[regions], logs))
        return scores

    def left_out(
        self, outcomes: dict[str, Outcome], parameters: Sequence[dict[str, float]]
    ) -> LeftOut | None:
        """The predictions for left-out regions, with the model's `parameters` in each fold."""
        if not self.folds:
            return None
        evidence, scored = self.evidence, np.isfinite(self.evidence.scored)
        arrivals = {name: outcome.left_out.arrivals for name, outcome in outcomes.items()}
        errors = {
            name: np.minimum(times, evidence.latest) - evidence.scored for name, times in arrivals.items()
        }
        comparisons: dict[str, Comparison] = {}
        for name in (name for name in outcomes if name != MODEL):
            if compared := comparison(errors[MODEL][scored], errors[name][scored], self.blocks[scored]):
                comparisons[name] = compared
        return LeftOut(
            folds=list(self.folds),
            predicted={name: np.where(np.isinf(times), np.nan, times) for name, times in arrivals.items()},
            errors=errors,
            comparisons=comparisons,
            parameters=dict(zip(self.names, parameters, strict=True)),
        )

    @cached_property
    def unknown(self) -> Prediction:
        """The prediction of a predictor that has none."""
        no_totals = np.full(self.evidence.totals.shape, np.nan)
        return Prediction(np.full(len(no_totals), np.nan), no_totals, no_totals)

    def _joined(self, predictions: Sequence[Prediction]) -> Prediction:
        """Each region's prediction from the fit that left it out."""
        if not predictions:
            return self.unknown
        regions = np.arange(len(self.blocks))
        columns = zip(*(vars(prediction).values() for prediction in predictions), strict=True)
        return Prediction(*(np.array(column)[self.blocks, regions] for column in columns))
