"""The page that a fit leaves."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fem_epi.calendar import Calendar
from fem_epi.fitting.result import Fit
from fem_epi.report.model_notes import DATA_CREDIT, SOFTWARE, assumptions, coefficient_table
from fem_epi.report.page import MOST_NUMBERS, Curve, Notes, Section, Table, chart, figure, write_page
from fem_epi.report.palette import CURVES
from fem_epi.simulation.highlights import time_label

COUNTED, FITTED, GUIDE = CURVES[0], CURVES[1], CURVES[6]


def write_fit_report(path: Path, fit: Fit) -> None:
    """Write the page. Not collective."""
    write_page(path, "Fit to case counts", fit.sentences(), fit.warnings, _sections(fit))


def _sections(fit: Fit) -> Iterator[Section]:
    estimates = [
        (path, each.value, _span(each.interval), _span(each.bounds), each.note or "")
        for path, each in fit.parameters.items()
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
    yield _counts(fit)
    yield from _arrivals(fit)
    yield Notes("What was done to the counts", fit.data_notes)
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


def _arrivals(fit: Fit) -> Iterator[Section]:
    both = np.flatnonzero(np.isfinite(fit.observed_arrival) & np.isfinite(fit.predicted_arrival))
    if not both.size:
        return
    counted, fitted = fit.observed_arrival[both], fit.predicted_arrival[both]
    ends = [min(counted.min(), fitted.min()), max(counted.max(), fitted.max())]
    names = [fit.region_names[row] or fit.region_ids[row] for row in both]
    curves = [
        Curve("equal", ends, GUIDE, x=ends),
        Curve("regions", fitted, COUNTED, counted, dots=True, labels=names),
    ]
    unit = time_label(Calendar(fit.start, fit.unit))
    yield chart(
        "Arrival, counted and fitted",
        [],
        [("", curves)],
        (f"counted ({unit})", f"fitted ({unit})"),
        caption=f"In sample. The epidemic arrives in both the counts and the fit in {both.size} of "
        f"{len(fit.region_ids)} regions. Point at a dot for its name.",
    )
