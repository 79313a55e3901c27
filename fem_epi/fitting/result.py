"""What a fit gives back."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from fem_epi.arrays import Floats
from fem_epi.models.initial import Initial
from fem_epi.models.interventions import Intervention
from fem_epi.models.model import Model

MODEL, NO_ROADS, LINE = "model", "without roads", "distance line"
IN_SAMPLE, LEFT_OUT, LATER = "in sample", "left-out regions", "later dates"


@dataclass(frozen=True)
class Estimate:
    """A value, with its 95% interval unless the fit stopped early. `note` follows the path in a sentence."""

    value: float
    interval: tuple[float, float] | None
    bounds: tuple[float, float]
    note: str | None = None


@dataclass(frozen=True, kw_only=True)
class Score:
    """Errors in arrival time over `regions`, and the mean log probability of a count."""

    model: str
    sample: str
    regions: int
    arrival_rmse: float | None
    arrival_rank_correlation: float | None
    log_score: float | None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """`model`, `initial` and `interventions` hold the fitted values, ready for `simulate`.

    `observed` and `predicted` are totals by region and time; NaN is unknown. `evaluations` counts the runs
    behind the parameters and their intervals. `stopped` says why the fit ended early, if it did.
    """

    parameters: dict[str, Estimate]
    model: Model
    initial: Initial
    interventions: Sequence[Intervention]
    dispersion: float
    log_likelihood: float
    evaluations: int
    stopped: str | None
    start: dt.date | None
    unit: str = "day"
    until: float | None
    times: Floats
    region_ids: list[str]
    region_names: list[str]
    observed: Floats
    predicted: Floats
    observed_arrival: Floats
    predicted_arrival: Floats
    scores: list[Score] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    data_notes: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def sentences(self) -> list[str]:
        """The answer in words."""
        said = [
            f"{len(self.parameters)} parameter(s) were fitted to counts in {len(self.region_ids)} region(s)."
        ]
        if self.stopped:
            said.append(
                f"The fit is unfinished ({self.stopped}); these are the best values that it had found."
            )
        if doubtful := [path for path, estimate in self.parameters.items() if estimate.note]:
            said.append(f"The counts do not settle {', '.join(doubtful)}.")
        compared = [text for sample in (LEFT_OUT, LATER) if (text := self._comparison(sample))]
        if not any(each.sample != IN_SAMPLE for each in self.scores):
            compared = ["Nothing was scored out of sample, so this shows no skill at prediction."]
        return said + compared

    def _comparison(self, sample: str) -> str | None:
        errors = {each.model: each.arrival_rmse for each in self.scores if each.sample == sample}
        if (own := errors.get(MODEL)) is None:
            return None
        rivals = {"without roads": errors.get(NO_ROADS), "for a straight line in distance": errors.get(LINE)}
        known = {name: error for name, error in rivals.items() if error is not None}
        against = " and ".join(f"{error:.3g} {name}" for name, error in known.items())
        unit = f" {self.unit}s" if self.start else ""
        text = f"On {sample}, arrival is off by {own:.3g}{unit} (root mean square)"
        verdict = ": the model does not beat its baselines" if known and own >= min(known.values()) else ""
        return f"{text}{', against ' * bool(known)}{against}{verdict}."

    def facts(self) -> dict[str, Any]:
        """The content of fit.json."""
        plain = ("dispersion", "log_likelihood", "evaluations", "stopped", "until", "warnings", "data_notes")
        arrivals = zip(self.region_ids, self.observed_arrival, self.predicted_arrival, strict=True)
        return {
            "parameters": {path: asdict(estimate) for path, estimate in self.parameters.items()},
            "scores": [asdict(each) for each in self.scores],
            **{name: getattr(self, name) for name in plain},
            "arrival": {region: {"observed": seen, "predicted": found} for region, seen, found in arrivals},
        }

    def __str__(self) -> str:
        width = max(map(len, self.parameters))
        lines = [*self.sentences(), "", f"{'parameter':<{width}}  {'value':>10}  95% interval"]
        for path, each in self.parameters.items():
            interval = f"{each.interval[0]:.4g} to {each.interval[1]:.4g}" if each.interval else "-"
            lines.append(
                f"{path:<{width}}  {each.value:>10.4g}  {interval}{f'; {each.note}' if each.note else ''}"
            )
        if self.scores:
            lines += ["", f"{'scored on':<18}{'':<15}regions  arrival RMSE  rank correlation  log score"]
        for row in self.scores:
            figures = {14: row.arrival_rmse, 18: row.arrival_rank_correlation, 11: row.log_score}
            cells = "".join(
                ("-" if value is None else f"{value:.3f}").rjust(room) for room, value in figures.items()
            )
            lines.append(f"{row.sample:<18}{row.model:<15}{row.regions:>7}{cells}")
        return "\n".join(lines)
