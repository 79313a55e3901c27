"""A fit in progress: the search, then the intervals, then the scores beside their baselines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import warn
from fem_epi.fitting.baselines import Geography
from fem_epi.fitting.evidence import Estimator, Evidence
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.intervals import estimates
from fem_epi.fitting.parameters import Parameter, values_at
from fem_epi.fitting.predictor import Stopped, Team
from fem_epi.fitting.result import Estimate, Fit
from fem_epi.fitting.scores import LINE, MODEL, NO_ROADS, REGRESSION
from fem_epi.fitting.search import Point, Search
from fem_epi.fitting.validation import Outcome, Validation
from fem_epi.results.settings import Output
from fem_epi.simulation.simulate import simulate


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The stages of one fit: search, intervals and scores.

    `keep` hears of the fit whenever it has got further. `people` are by region of the map."""

    forward: Forward
    parameters: Sequence[Parameter]
    validation: Validation
    people: Floats
    notes: list[str]
    starts: int
    team: Team
    keep: Callable[[Fit], None]

    @property
    def evidence(self) -> Evidence:
        return self.validation.evidence

    def run(self) -> Fit:
        """Collective. If stopped, it gives what it has, or raises KeyboardInterrupt if that is nothing."""
        latest: list[Fit] = []
        estimator = self.evidence.estimator(self.forward, self.parameters, self.team)

        def keep(fit: Fit) -> None:
            latest[:] = [fit]
            self.keep(replace(fit, stopped="it had not ended when this was written"))

        def improved(point: Point) -> None:
            self.team.announce(
                f"log likelihood {point.log_likelihood:.2f} after {estimator.predictor.runs} runs"
            )
            keep(self._draft(estimator, point, later=False))

        search = estimator.search(np.ones(len(self.evidence.rows), bool), improved)
        try:
            point = search.run(self.starts)
            intervals = estimates(self.parameters, point.position, *search.information(point))
            fit = replace(self._draft(estimator, point, later=True), parameters=intervals)
            keep(fit)
            self._check(search, fit)
            return self._scored(fit, estimator, point)
        except Stopped as reason:
            if not latest:
                raise KeyboardInterrupt from None
            return replace(latest[0], stopped=str(reason))

    def _draft(self, estimator: Estimator, point: Point, *, later: bool) -> Fit:
        evidence, weights = self.evidence, self.forward.weights
        values = values_at(self.parameters, point.position)
        problem = self.forward.problem(values)
        prediction = estimator.predict(point, later=later) or self.validation.unknown
        return Fit(
            parameters={
                parameter.path: Estimate(values[parameter.steps], None, (parameter.low, parameter.high))
                for parameter in self.parameters
            },
            model=problem.model,
            initial=problem.initial,
            interventions=problem.interventions,
            travel=problem.travel,
            dispersion=point.dispersion,
            log_likelihood=point.log_likelihood,
            evaluations=estimator.predictor.runs,
            stopped=None,
            start=problem.calendar.start,
            unit=problem.calendar.unit,
            until=evidence.until if evidence.until < math.inf else None,
            data=evidence.name,
            times=evidence.times,
            region_ids=[weights.ids[row] for row in evidence.rows],
            region_names=[weights.names[row] for row in evidence.rows],
            observed=evidence.totals,
            predicted=prediction.totals,
            observed_arrival=evidence.arrivals,
            predicted_arrival=np.where(np.isinf(prediction.arrivals), np.nan, prediction.arrivals),
            data_notes=self.notes,
            assumptions=list(evidence.assumptions),
        )

    def _check(self, search: Search, fit: Fit) -> None:
        """Warn of what casts doubt on the fit. The trials were silent, so a full run checks the best one."""
        forward = self.forward
        simulate(
            fit.model,
            forward.domain,
            fit.initial,
            min(self.evidence.end, self.evidence.until),
            start=forward.calendar.start,
            unit=forward.calendar.unit,
            interventions=fit.interventions,
            travel=fit.travel,
            output=Output(fields=False, pictures=False, regions=forward.regions),
            solver=forward.solver,
        )
        if not search.converged:
            warn("The search ran out of steps. Fit fitted.toml to go on from there, or fit fewer parameters.")
        if search.has_rival:
            warn("Another start ended elsewhere and fits nearly as well, which the intervals do not show.")
        for path, estimate in fit.parameters.items():
            if estimate.note:
                warn(f"{path} {estimate.note}.")

    def _scored(self, fit: Fit, estimator: Estimator, point: Point) -> Fit:
        validation, geography = self.validation, self._geography()
        outcomes = {MODEL: validation.of_model(MODEL, estimator, point, self.starts, self.team.announce)}
        if validation.holds_back and self.forward.road_keys:
            outcomes[NO_ROADS] = self._without_roads()
        outcomes[REGRESSION] = validation.of_baseline(geography.log_regression)
        outcomes[LINE] = validation.of_baseline(geography.distance_line)
        by_fold = [
            dict(zip(fit.parameters, values_at(self.parameters, point.position).values(), strict=True))
            for point in outcomes[MODEL].points
        ]
        return replace(
            fit, scores=validation.scores(outcomes), left_out=validation.left_out(outcomes, by_fold)
        )

    def _without_roads(self) -> Outcome:
        self.team.announce(NO_ROADS)
        on_land = [
            parameter for parameter in self.parameters if not self.forward.acts_on_roads(parameter.steps)
        ]
        estimator = self.evidence.estimator(self.forward.without_roads(), on_land, self.team)
        point = estimator.search(np.ones(len(self.evidence.rows), bool)).run(self.starts)
        return self.validation.of_model(NO_ROADS, estimator, point, self.starts, self.team.announce)

    def _geography(self) -> Geography:
        weights, rows = self.forward.weights, self.evidence.rows
        # A place that is to be fitted is only a guess, and would handicap the baselines.
        guessed = any("at" in parameter.steps for parameter in self.parameters)
        return Geography(
            centres=weights.centres[rows],
            areas=weights.apply(1.0)[rows],
            people=self.people[rows],
            origin=None if guessed else self.forward.origin,
        )
