"""The files that are made from a finished run: its pictures, its report, its film and its GIS layers."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_epi.parallel import on_root
from fem_epi.report.field_styles import SUMMING_UP
from fem_epi.results.settings import Output
from fem_epi.simulation.history import History
from fem_epi.stopwatch import timed

if TYPE_CHECKING:
    from fem_epi.results.layers import Layers


def write_final_files(
    folder: Path, result: History, output: Output, region_columns: Mapping[str, Any] | None = None
) -> None:
    """Collective. Write those that `output` asks for, and load nothing for the others."""
    if output.gis:
        with timed("output"):
            from fem_epi.results.gis import write_gis

            write_gis(folder, layers_of(result, region_columns))
    with timed("pictures"):
        if output.pictures or output.film:
            _write_sketches(folder, result, output)
        if output.maps:
            from fem_epi.report.figures import save_maps

            for name in ("infections", *SUMMING_UP):
                save_maps(result.plot(name), folder, name, output.map_formats, result.domain.comm)


def layers_of(result: History, region_columns: Mapping[str, Any] | None = None) -> Layers:
    """A run's last fields, and the initial population, for a GIS."""
    from fem_epi.results.layers import Layers

    system, fields = result.system, result.nodal()
    fields.setdefault("population", (system.field, system.population.density))
    densities = [name for name in fields if name not in SUMMING_UP]
    regions, columns = system.problem.regions, region_columns or {}
    return Layers(system.field, fields, densities, regions, system.susceptible, result.calendar, columns)


def _write_sketches(folder: Path, result: History, output: Output) -> None:
    from fem_epi.simulation.highlights import highlights_of

    highlights = highlights_of(result)
    if output.pictures:
        from fem_epi.simulation.overview import draw_overview
        from fem_epi.simulation.report_page import write_run_report

        draw_overview(folder / "overview.png", result, highlights)
        write_run_report(folder / "report.html", result, highlights)
    if output.film:
        from fem_epi.simulation.spread_film import write_film

        path, base = folder / f"film.{'gif' if output.film is True else output.film}", result.base_map
        on_root(result.domain.comm, lambda: write_film(path, result, highlights, base))
