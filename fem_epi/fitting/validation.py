"""Fits that leave out a block of regions or the later dates, and their scores on what they left out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import warn
from fem_epi.fitting.likelihood import Rises
from fem_epi.fitting.predictor import Predictor
from fem_epi.fitting.result import IN_SAMPLE, LATER, LEFT_OUT, LINE, Score
from fem_epi.fitting.scores import arrival_times, distance_line, score
from fem_epi.fitting.search import Point, Search


@dataclass(frozen=True)
class Evidence:
    """The totals by region and time, and how they are split. Those after `until` are never fitted."""

    times: Floats
    totals: Floats
    thresholds: Floats  # the total at which the epidemic has arrived
    until: float
    blocks: Integers  # all 0 if no region is left out
    doubtful: Mask | None = None  # by region and time: the rise up to this total is neither fitted nor scored

    @cached_property
    def rises(self) -> Rises:
        rises = Rises.of(self.times, self.totals)
        return rises if self.doubtful is None else rises.where(~self.doubtful[rises.rows, rises.until])

    @cached_property
    def early(self) -> Mask:
        """Which rises may be fitted."""
        return self.times[self.rises.until] <= self.until

    @cached_property
    def arrivals(self) -> Floats:
        return arrival_times(self.times, self.totals, self.thresholds)

    @property
    def folds(self) -> list[Mask]:
        """The regions of each block."""
        return [self.blocks == block for block in np.unique(self.blocks)] if self.blocks.any() else []

    @property
    def holds_back(self) -> bool:
        """Whether anything can be scored out of sample."""
        return bool(self.folds) or not self.early.all()

    def predicted_arrivals(self, predicted: Floats) -> Floats:
        """Read off as the observed ones are: at the times when a region's total is known."""
        return arrival_times(self.times, np.where(np.isnan(self.totals), np.nan, predicted), self.thresholds)


def model_scores(
    name: str,
    evidence: Evidence,
    predictor: Predictor,
    point: Point,
    starts: int,
    announce: Callable[[str], None],
) -> list[Score]:
    """Collective. `point` was fitted to every region, so no fold starts from it."""
    rises, early = evidence.rises, evidence.early

    def judged(point: Point) -> tuple[Floats, Floats]:
        (predicted,) = predictor([point.position], len(evidence.times))
        if predicted is None:
            warn(f"A fit ({name}) could not be run to the last date, so it has no scores.")
            return np.full(len(evidence.totals), np.nan), np.full(len(rises), np.nan)
        # An epidemic that has not come by the last time counts as coming then.
        arrivals = np.nan_to_num(evidence.predicted_arrivals(predicted), nan=evidence.times[-1])
        return arrivals, rises.log_probabilities(rises.means(predicted), point.dispersion)

    arrivals, logs = judged(point)
    scores = _by_date(name, evidence, arrivals, logs)
    for number, left_out in enumerate(evidence.folds, 1):
        announce(f"{name}, leaving out block {number} of {len(evidence.folds)}")
        search = Search(predictor, rises.where(early & ~left_out[rises.rows]))
        theirs, their_logs = judged(search.run(starts))
        if not search.converged:
            warn(f"The fit ({name}) that leaves out block {number} ran out of steps before it converged.")
        arrivals, logs = (
            np.where(left_out, theirs, arrivals),
            np.where(left_out[rises.rows], their_logs, logs),
        )
    if evidence.folds:
        scores.append(score(name, LEFT_OUT, evidence.arrivals, arrivals, logs[early]))
    return scores


def line_scores(evidence: Evidence, centres: Floats, origin: Floats | None) -> list[Score]:
    """Arrival as a straight line in the distance from `origin`, or else from the first region reached."""

    def line(used: Mask) -> Floats:
        seen = np.where(used & (evidence.arrivals <= evidence.until), evidence.arrivals, np.nan)
        source = centres[np.nan_to_num(seen, nan=np.inf).argmin()] if origin is None else origin
        found = distance_line(np.linalg.norm(centres - source, axis=1), seen)
        return np.clip(found, evidence.times[0], evidence.times[-1])

    arrivals = line(np.ones(len(centres), bool))
    scores = _by_date(LINE, evidence, arrivals, None)
    for left_out in evidence.folds:
        arrivals = np.where(left_out, line(~left_out), arrivals)
    if evidence.folds:
        scores.append(score(LINE, LEFT_OUT, evidence.arrivals, arrivals, None))
    return scores


def _by_date(name: str, evidence: Evidence, arrivals: Floats, logs: Floats | None) -> list[Score]:
    soon, early = evidence.arrivals <= evidence.until, evidence.early
    return [
        score(
            name, sample, evidence.arrivals[regions], arrivals[regions], None if logs is None else logs[rises]
        )
        for sample, regions, rises in ((IN_SAMPLE, soon, early), (LATER, ~soon, ~early))
        if rises.any()
    ]
