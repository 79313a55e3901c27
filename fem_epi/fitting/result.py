"""What a fit gives back."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import plural
from fem_epi.fitting.scores import MODEL, Comparison, Score, verdicts
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model
from fem_epi.results.data_frames import DataFrames, Makers, tables_in
from fem_epi.travel.layers import TravelLayer

COUNTS = "counts"


@dataclass(frozen=True)
class Estimate:
    """A value, with its 95% interval unless the fit stopped early. `note` follows the path in a sentence."""

    value: float
    interval: tuple[float, float] | None
    bounds: tuple[float, float]
    note: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class LeftOut:
    """What was predicted for each region by fits that did not see its block.

    Predictors are named "model", "without roads", "regression" and "distance line".

    Attributes:
        folds: Each region's block.
        predicted: By predictor, each region's arrival; NaN if after the record's end.
        errors: By predictor, the predicted less the observed arrival, as scored; NaN if not scored.
        comparisons: By rival, how it compares with the model.
        parameters: By block, the values that were fitted without it.
    """

    folds: list[str]
    predicted: dict[str, Floats]
    errors: dict[str, Floats]
    comparisons: dict[str, Comparison]
    parameters: dict[str, dict[str, float]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(DataFrames):
    """Fitted parameters, and how well the model predicts with them. Times are in the model's unit.

    Attributes:
        parameters: By path, each `value` with its 95% `interval`, its `bounds` and a `note` of any doubt.
        model: The model with the fitted values, ready for `simulate`.
        initial: The initial state, likewise.
        interventions: The interventions, likewise.
        travel: The layers of travel, likewise.
        dispersion: For counts, the negative binomial's k. For first detections, the root mean square error.
        log_likelihood: Of the counts. For first detections, that of normal errors in their censored times.
        evaluations: The number of runs behind the parameters and their intervals.
        stopped: Why the fit ended early; None if it did not.
        start: The date of time 0, if it has one.
        unit: The unit of time where there is a `start`.
        until: The time after which observations were only scored; None if all were fitted.
        data: What was fitted: "counts" or "first detections".
        times: When cases were counted. For first detections, only the record's end.
        region_ids: The ids of the observed regions.
        region_names: Their names.
        observed: The counted totals by region and time; NaN is unknown.
        predicted: The fitted totals, likewise.
        observed_arrival: When each region was reached or first seen; NaN if never.
        predicted_arrival: The same by the fitted model, as it would have been recorded.
        scores: The errors of the model and of its baselines, in and out of sample.
        left_out: The predictions for left-out regions; None without `folds`.
        warnings: The reasons to doubt the fit.
        data_notes: What was untidy in the observations, and what was done about it.
        assumptions: What the method takes for granted.
    """

    parameters: dict[str, Estimate]
    model: Model
    initial: Initial
    interventions: Sequence[Intervention]
    travel: Sequence[TravelLayer] = ()
    dispersion: float
    log_likelihood: float
    evaluations: int
    stopped: str | None
    start: dt.date | None
    unit: str = "day"
    until: float | None
    data: str = COUNTS
    times: Floats
    region_ids: list[str]
    region_names: list[str]
    observed: Floats
    predicted: Floats
    observed_arrival: Floats
    predicted_arrival: Floats
    scores: list[Score] = field(default_factory=list)
    left_out: LeftOut | None = None
    warnings: list[str] = field(default_factory=list)
    data_notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        """The answer in words."""
        said = [
            f"Fitted {plural(len(self.parameters), 'parameter')} to {self.data} in "
            f"{plural(len(self.region_ids), 'region')}."
        ]
        if self.stopped:
            said.append(
                f"The fit is unfinished ({self.stopped}); these are the best values that it had found."
            )
        if doubtful := [path for path, estimate in self.parameters.items() if estimate.note]:
            said.append(f"The {self.data} do not settle {', '.join(doubtful)}.")
        unit = f" {self.unit}s" if self.start else ""
        return said + verdicts(self.scores, self.left_out.comparisons if self.left_out else {}, unit)

    def facts(self) -> dict[str, Any]:
        """The content of fit.json."""
        plain = ("dispersion", "log_likelihood", "evaluations", "stopped", "until")
        arrivals = zip(self.region_ids, self.observed_arrival, self.predicted_arrival, strict=True)
        return {
            "parameters": {path: asdict(estimate) for path, estimate in self.parameters.items()},
            "scores": [asdict(score) for score in self.scores],
            "left_out": self.left_out and self._left_out_facts(self.left_out),
            **{name: getattr(self, name) for name in (*plain, "warnings", "data_notes")},
            "record_end": self.times[-1],
            "arrival": {region: {"observed": seen, "predicted": fitted} for region, seen, fitted in arrivals},
        }

    def _left_out_facts(self, left_out: LeftOut) -> dict[str, Any]:
        return {
            "comparisons": {rival: asdict(compared) for rival, compared in left_out.comparisons.items()},
            "parameters": left_out.parameters,
            "predicted": {
                name: dict(zip(self.region_ids, times, strict=True))
                for name, times in left_out.predicted.items()
            },
        }

    def _csv_tables(self) -> dict[str, dict[str, Any]]:
        ids, names = (np.array(texts, object) for texts in (self.region_ids, self.region_names))
        table = {"region": ids, "name": names}
        if self.data == COUNTS:
            table = {title: np.tile(texts, len(self.times)) for title, texts in table.items()}
            table = {"time": np.repeat(self.times, len(ids)), **table}
            table |= {"observed": self.observed.T.ravel(), "predicted": self.predicted.T.ravel()}
        else:
            table |= {"observed": self.observed_arrival, "predicted": self.predicted_arrival}
        if not (left_out := self.left_out):
            return {"fit": table}
        blocks = {"region": ids, "fold": left_out.folds, "observed": self.observed_arrival}
        return {"fit": table, "left_out": blocks | {"predicted": left_out.predicted[MODEL]}}

    def _tables(self) -> Makers[Any]:
        in_csv = {name: columns.copy for name, columns in self._csv_tables().items()}
        return {**in_csv, **tables_in(self.facts(), "summary"), **in_csv}

    def _repr_html_(self) -> str:
        from fem_epi.report.notebook import cell_html
        from fem_epi.report.page import Notes

        figures = Notes("Estimates and scores", [], str(self).partition("\n\n")[2])
        return cell_html(self.sentences(), self.warnings, [figures], frames=self._tables())

    def __str__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [*self.sentences(), "", f"{'parameter':<{width}}  {'value':>10}  95% interval"]
        for path, estimate in self.parameters.items():
            interval = "{:.4g} to {:.4g}".format(*estimate.interval) if estimate.interval else "-"
            note = f"; {estimate.note}" if estimate.note else ""
            lines.append(f"{path:<{width}}  {estimate.value:>10.4g}  {interval}{note}")
        if self.scores:
            lines += ["", f"{'scored on':<18}{'':<15}regions  arrival RMSE  rank correlation  log score"]
        for row in self.scores:
            figures = {14: row.arrival_rmse, 18: row.arrival_rank_correlation, 11: row.log_score}
            cells = "".join(
                ("-" if value is None else f"{value:.3f}").rjust(room) for room, value in figures.items()
            )
            lines.append(f"{row.sample:<18}{row.model:<15}{row.regions:>7}{cells}")
        return "\n".join(lines)
