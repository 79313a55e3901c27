"""The page that an analysis leaves."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.analysis import wording
from fem_epi.models.model import Model
from fem_epi.report.model_notes import SOFTWARE, assumptions, coefficient_table
from fem_epi.report.page import Curve, Illustration, Notes, Section, Table, chart, write_page
from fem_epi.report.palette import colours_of

if TYPE_CHECKING:
    from fem_epi.analysis.result import Answers

MOST_POINTS = 1000
LINEARISED = (
    "R0, the growth rate and the speeds come from the model linearised about its state without disease. "
    "A simulated front reaches its speed only slowly, and lags by a logarithm of time."
)


def write_analysis_report(path: Path, analysis: Answers, model: Model) -> None:
    """Write the page, with the overview.png that lies beside it. Not collective."""
    sections = _sections(analysis, model, path.with_name("overview.png"))
    write_page(
        path,
        "Threshold, speeds and final state",
        list(wording.sentences(analysis)),
        analysis.warnings,
        sections,
    )


def _sections(analysis: Answers, model: Model, overview: Path) -> Iterator[Section]:
    if overview.exists():
        yield Illustration("Overview", overview)
    for title, header, rows in wording.filled_tables(analysis):
        yield Table(title, header, rows)
    if analysis.wave is not None:
        step = 1 + len(analysis.wave.columns["z"]) // MOST_POINTS
        columns = {name: np.asarray(values)[::step] for name, values in analysis.wave.columns.items()}
        z = columns.pop("z")
        curves = list(map(Curve, columns, columns.values(), colours_of(list(columns))))
        yield chart("Travelling wave", z, [("", curves)], ("z", "density"), caption="It moves to the right.")
    yield Notes("What does not apply", analysis.notes)
    yield coefficient_table(model)
    yield assumptions(model, [LINEARISED])
    yield Notes("Credits", [SOFTWARE])
