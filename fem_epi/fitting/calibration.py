"""A fit in progress: the search, then the intervals, then the scores beside their baselines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.intervals import estimates
from fem_epi.fitting.observations import Counts
from fem_epi.fitting.parameters import Parameter
from fem_epi.fitting.predictor import Predictor, Stopped
from fem_epi.fitting.result import MODEL, NO_ROADS, Estimate, Fit, Score
from fem_epi.fitting.search import Point, Search
from fem_epi.fitting.validation import Evidence, line_scores, model_scores
from fem_epi.keys import Steps
from fem_epi.parallel import Comm
from fem_epi.results.settings import Output
from fem_epi.simulation.simulate import simulate

_ASSUMPTIONS = [
    "Reported cases are a fixed share of the infections, a fixed delay later. Seeded cases are not reported.",
    "New cases are negative binomial about the model, with one dispersion for all regions and dates.",
    "Intervals come from the likelihood's curvature, widened where a region lies off the model throughout. "
    "They do not cover a wrong model, or the values that were held fixed.",
]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Runs are shared among the ranks of `team`. `keep` hears of the fit whenever it has got further."""

    forward: Forward
    parameters: Sequence[Parameter]
    counts: Counts
    evidence: Evidence
    starts: int
    team: Comm
    stop: Callable[[], str | None]
    keep: Callable[[Fit], None]
    announce: Callable[[str], None]

    def run(self) -> Fit:
        """Collective. If stopped, it gives what it has, or raises KeyboardInterrupt if that is nothing."""
        latest: list[Fit] = []

        def keep(fit: Fit) -> None:
            latest[:] = [fit]
            self.keep(replace(fit, stopped="it had not ended when this was written"))

        def improved(point: Point) -> None:
            self.announce(f"log likelihood {point.log_likelihood:.2f} after {search.predictor.runs} runs")
            keep(self._draft(search.predictor, point, search.count))

        search = self._search(self.forward, self.parameters, improved)
        try:
            point = search.run(self.starts)
            intervals = estimates(search, point)
            fit = replace(
                self._draft(search.predictor, point, len(self.evidence.times)), parameters=intervals
            )
            keep(fit)
            self._check(search, fit)
            return replace(fit, scores=self._scores(search.predictor, point))
        except Stopped as reason:
            if not latest:
                raise KeyboardInterrupt from None
            return replace(latest[0], stopped=str(reason))

    def _search(
        self,
        forward: Forward,
        parameters: Sequence[Parameter],
        improved: Callable[[Point], None] | None = None,
    ) -> Search:
        def run(values: dict[Steps, float], count: int) -> Floats:
            return forward.infections(values, self.evidence.times[:count], self.counts.regions)

        predictor = Predictor(run, parameters, forward.setup["fit"]["reported_share"], self.team, self.stop)
        return Search(predictor, self.evidence.rises.where(self.evidence.early), improved)

    def _draft(self, predictor: Predictor, point: Point, count: int) -> Fit:
        evidence, weights, rows = self.evidence, self.forward.weights, self.counts.regions
        values = predictor.values(point.position)
        model, initial, interventions = self.forward.parts(values)
        predicted = np.full(evidence.totals.shape, np.nan)
        if (found := predictor([point.position], count)[0]) is not None:
            predicted[:, :count] = found
        return Fit(
            parameters={
                each.path: Estimate(values[each.steps], None, (each.low, each.high))
                for each in self.parameters
            },
            model=model,
            initial=initial,
            interventions=interventions,
            dispersion=point.dispersion,
            log_likelihood=point.log_likelihood,
            evaluations=predictor.runs,
            stopped=None,
            start=self.forward.calendar.start,
            unit=self.forward.calendar.unit,
            until=evidence.until if evidence.until < math.inf else None,
            times=evidence.times,
            region_ids=[weights.ids[row] for row in rows],
            region_names=[weights.names[row] for row in rows],
            observed=evidence.totals,
            predicted=predicted,
            observed_arrival=evidence.arrivals,
            predicted_arrival=evidence.predicted_arrivals(predicted),
            data_notes=self.counts.notes,
            assumptions=_ASSUMPTIONS,
        )

    def _check(self, search: Search, fit: Fit) -> None:
        """Warn of what casts doubt on the fit. The trials were silent, so a full run checks the best one."""
        forward, end = self.forward, float(self.evidence.times[search.count - 1])
        simulate(
            fit.model,
            forward.domain,
            fit.initial,
            end,
            start=forward.calendar.start,
            unit=forward.calendar.unit,
            interventions=fit.interventions,
            output=Output(fields=False, pictures=False),
            solver=forward.solver,
        )
        if not search.converged:
            warn("The search ran out of steps. Fit fitted.toml to go on from there, or fit fewer parameters.")
        if search.has_rival:
            warn("Another start ended elsewhere and fits nearly as well, which the intervals do not show.")
        for path, estimate in fit.parameters.items():
            if estimate.note:
                warn(f"{path} {estimate.note}.")

    def _scores(self, predictor: Predictor, point: Point) -> list[Score]:
        forward, evidence = self.forward, self.evidence
        scores = model_scores(MODEL, evidence, predictor, point, self.starts, self.announce)
        if evidence.holds_back and forward.road_keys:
            self.announce(NO_ROADS)
            on_land = [each for each in self.parameters if not forward.acts_on_roads(each.steps)]
            search = self._search(forward.without_roads(), on_land)
            scores += model_scores(
                NO_ROADS, evidence, search.predictor, search.run(self.starts), self.starts, self.announce
            )
        # A place that is to be fitted is only a guess, and would handicap the line.
        origin = None if any("at" in each.steps for each in self.parameters) else forward.origin
        scores += line_scores(evidence, forward.weights.centres[self.counts.regions], origin)
        return sorted(scores, key=lambda each: each.sample)
