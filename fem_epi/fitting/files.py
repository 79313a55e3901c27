"""The files that a fit leaves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fem_epi.errors import listening
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.result import COUNTS, Fit
from fem_epi.fitting.scores import MODEL
from fem_epi.parallel import Comm, on_root
from fem_epi.results.files import write_csv, write_json


def write_facts(folder: Path, fit: Fit) -> None:
    """Write fit.json. Not collective."""
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "fit.json", fit.facts())


def write_tables(folder: Path, fit: Fit) -> None:
    """Write fit.csv and, if blocks were left out, left_out.csv. Not collective."""
    header: Sequence[str] = ("region", "name", "observed", "predicted")
    rows: Any = zip(
        fit.region_ids, fit.region_names, fit.observed_arrival, fit.predicted_arrival, strict=True
    )
    if fit.data == COUNTS:
        header = ("time", *header)
        rows = (
            (time, *row)
            for time, observed, predicted in zip(fit.times, fit.observed.T, fit.predicted.T, strict=True)
            for row in zip(fit.region_ids, fit.region_names, observed, predicted, strict=True)
        )
    write_csv(folder / "fit.csv", header, rows)
    if fit.left_out:
        columns = (fit.region_ids, fit.left_out.folds, fit.observed_arrival, fit.left_out.predicted[MODEL])
        write_csv(
            folder / "left_out.csv", ("region", "fold", "observed", "predicted"), zip(*columns, strict=True)
        )


def write_pages(folder: Path, fit: Fit, forward: Forward, comm: Comm) -> None:
    """Write report.html and, if blocks were left out, errors.png. Collective."""
    from fem_epi.fitting.report_page import write_fit_report

    picture = None
    if left_out := fit.left_out:
        from fem_epi.fitting.error_maps import draw_errors
        from fem_epi.report.base_map import base_map

        with listening(lambda text: None):  # the regions' warnings have been given
            base = replace(base_map(forward.weights.nodes, forward.regions), names=[])
        picture = folder / "errors.png"
        on_root(comm, lambda: draw_errors(folder / "errors.png", fit, left_out, base))
    on_root(comm, lambda: write_fit_report(folder / "report.html", fit, picture))
