"""The files that a fit leaves."""

from dataclasses import replace
from pathlib import Path

from fem_epi.domains.domain import Domain
from fem_epi.errors import silenced
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.result import COUNTS, Fit
from fem_epi.parallel import Comm, on_root
from fem_epi.results.files import write_columns, write_json
from fem_epi.results.settings import Output
from fem_epi.simulation.final_files import write_final_files
from fem_epi.simulation.simulate import simulate


def write_facts(folder: Path, fit: Fit) -> None:
    """Write fit.json. Not collective."""
    folder.mkdir(parents=True, exist_ok=True)
    write_json(folder / "fit.json", fit.facts())


def write_tables(folder: Path, fit: Fit) -> None:
    """Write fit.csv and, if blocks were left out, left_out.csv. Not collective."""
    for name, columns in fit._csv_tables().items():
        write_columns(folder / f"{name}.csv", columns)


def write_maps(folder: Path, fit: Fit, forward: Forward, domain: Domain, output: Output) -> None:
    """Write the GIS files and printed maps of the fitted model at the last observation. Collective."""
    with silenced():  # the fit has given this run's warnings
        result = simulate(
            fit.model,
            domain,
            fit.initial,
            float(fit.times[-1]),
            start=fit.start,
            unit=fit.unit,
            interventions=fit.interventions,
            travel=fit.travel,
            output=Output(regions=forward.regions, times=[]),
            solver=forward.solver,
        )
    columns = {"observed_arrival": fit.observed_arrival, "predicted_arrival": fit.predicted_arrival}
    if fit.data == COUNTS:
        columns |= {"observed": fit.observed[:, -1], "predicted": fit.predicted[:, -1]}
    by_id = {title: dict(zip(fit.region_ids, values, strict=True)) for title, values in columns.items()}
    write_final_files(folder, result, output, by_id)


def write_pages(folder: Path, fit: Fit, forward: Forward, comm: Comm) -> None:
    """Write report.html and, if blocks were left out, errors.png. Collective."""
    from fem_epi.fitting.report_page import write_fit_report

    picture = None
    if left_out := fit.left_out:
        from fem_epi.fitting.error_maps import draw_errors
        from fem_epi.report.base_map import base_map

        with silenced():  # the regions' warnings have been given
            base = replace(base_map(forward.weights.nodes, forward.regions), names=[])
        picture = folder / "errors.png"
        on_root(comm, lambda: draw_errors(folder / "errors.png", fit, left_out, base))
    on_root(comm, lambda: write_fit_report(folder / "report.html", fit, picture))
