"""The page that a fit leaves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.fitting.result import COUNTS, Fit, LeftOut
from fem_epi.fitting.scores import MODEL, REGRESSION
from fem_epi.report.model_notes import DATA_CREDIT, SOFTWARE, assumptions, coefficient_table
from fem_epi.report.page import (
    MOST_NUMBERS,
    Curve,
    Illustration,
    Notes,
    Section,
    Table,
    chart,
    figure,
    write_page,
)
from fem_epi.report.palette import CURVES
from fem_epi.simulation.highlights import time_label

COUNTED, FITTED, GUIDE = CURVES[0], CURVES[1], CURVES[6]


def write_fit_report(path: Path, fit: Fit, error_maps: Path | None = None) -> None:
    """Write the page, with the picture of the errors if there is one. Not collective."""
    title = f"Fit to {'case counts' if fit.data == COUNTS else fit.data}"
    write_page(path, title, fit.sentences(), fit.warnings, _sections(fit, error_maps))


def _sections(fit: Fit, error_maps: Path | None) -> Iterator[Section]:
    estimates = [
        (path, estimate.value, _span(estimate.interval), _span(estimate.bounds), estimate.note or "")
        for path, estimate in fit.parameters.items()
    ]
    yield Table("Parameters", ("Key", "Value", "95% interval", "Bounds", "Note"), estimates)
    yield Table(
        "Scores",
        ("Scored on", "Predictor", "Regions", "Arrival RMSE", "Rank correlation", "Log score"),
        [
            (s.sample, s.model, s.regions, s.arrival_rmse, s.arrival_rank_correlation, s.log_score)
            for s in fit.scores
        ],
        "A lower error in arrival time is better; so are a higher correlation and a higher log score.",
    )
    if fit.left_out:
        yield from _left_out(fit, fit.left_out, error_maps)
    if fit.data == COUNTS:
        yield _counts(fit)
    yield from _arrivals(
        fit, "Arrival, observed and fitted", {"regions": fit.predicted_arrival}, "In sample."
    )
    yield Notes(f"What was done to the {fit.data}", fit.data_notes)
    yield coefficient_table(fit.model)
    yield assumptions(fit.model, fit.assumptions)
    yield Notes("Credits", [DATA_CREDIT, SOFTWARE])


def _span(ends: tuple[float, float] | None) -> str | None:
    return ends and " to ".join(map(figure, ends))


def _counts(fit: Fit) -> Section:
    order = np.argsort(-np.nan_to_num(fit.observed).max(axis=1), kind="stable")
    shown = order[: max(1, MOST_NUMBERS // (2 * len(fit.times)))]
    groups = [
        (
            fit.region_names[row] or fit.region_ids[row],
            [
                Curve("counted", fit.observed[row], COUNTED, dots=True),
                Curve("fitted", fit.predicted[row], FITTED),
            ],
        )
        for row in shown
    ]
    return chart(
        "Data beside the fit",
        fit.times,
        groups,
        ("date" if fit.start else "time", "reported cases so far"),
        calendar=Calendar(fit.start, fit.unit),
        marks=[] if fit.until is None else [(fit.until, "later counts were not fitted")],
        caption=f"{len(shown)} of {len(order)} regions, those with the most cases first.",
    )


def _left_out(fit: Fit, left_out: LeftOut, error_maps: Path | None) -> Iterator[Section]:
    yield Table(
        "The model against its rivals, on left-out regions",
        ("Rival", "Its RMSE less the model's", "95% interval"),
        [(rival, row.gain, _span(row.interval)) for rival, row in left_out.comparisons.items()],
        "Above zero, the model is better. The regression is on log distance and log population. All were "
        "fitted on the same folds. An interval is the wider of two jackknives, over blocks and over regions.",
    )
    if error_maps:
        yield Illustration("Where each errs", error_maps)
    rivals = {name: left_out.predicted[name] for name in (MODEL, REGRESSION)}
    yield from _arrivals(fit, "Arrival, observed and predicted", rivals, "Each region's block was left out.")
    folds, rows = np.array(left_out.folds), []
    for block, values in left_out.parameters.items():
        errors = [_rmse(errors[folds == block]) for errors in left_out.errors.values()]
        rows.append([block, int((folds == block).sum()), *errors, *values.values()])
    yield Table(
        "Block by block",
        ("Block", "Regions", *(f"RMSE, {name}" for name in left_out.errors), *fit.parameters),
        rows,
        "The errors in each block, and the values that were fitted without it.",
    )


def _rmse(errors: Floats) -> float | None:
    return float(np.sqrt(np.nanmean(errors**2))) if np.isfinite(errors).any() else None


def _arrivals(fit: Fit, title: str, predictions: dict[str, Floats], sample: str) -> Iterator[Section]:
    curves, counts, extremes = [], [], []
    for (name, predicted), colour in zip(predictions.items(), (COUNTED, FITTED), strict=False):
        both = np.flatnonzero(np.isfinite(fit.observed_arrival) & np.isfinite(predicted))
        names = [fit.region_names[row] or fit.region_ids[row] for row in both]
        curves.append(
            Curve(name, predicted[both], colour, fit.observed_arrival[both], dots=True, labels=names)
        )
        counts.append(f"{both.size} ({name})" if len(predictions) > 1 else str(both.size))
        extremes += [*predicted[both], *fit.observed_arrival[both]]
    if not extremes:
        return
    ends, unit = [min(extremes), max(extremes)], time_label(Calendar(fit.start, fit.unit))
    yield chart(
        title,
        [],
        [("", [Curve("equal", ends, GUIDE, x=ends), *curves])],
        (f"observed ({unit})", f"predicted ({unit})"),
        caption=f"{sample} An arrival is both observed and predicted in {' and '.join(counts)} of "
        f"{len(fit.region_ids)} regions. Point at a dot for its name.",
    )
