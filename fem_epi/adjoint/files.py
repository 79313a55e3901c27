"""A sensitivity's folder: its tables, its maps for ParaView, and its report."""

from __future__ import annotations

from pathlib import Path

from fem_epi.adjoint.result import Sensitivity
from fem_epi.parallel import on_root
from fem_epi.results.files import write_columns, write_json
from fem_epi.results.settings import Output


def write_files(folder: Path, result: Sensitivity, output: Output) -> None:
    """Collective. The tables, and the fields, GIS files and pictures that `output` asks for."""
    system = result._outcome.system

    def write_tables() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        write_columns(folder / "links.csv", result.links)
        write_json(folder / "sensitivity.json", result.summary)

    on_root(system.comm, write_tables)
    if output.fields:
        from fem_epi.results.paraview import Series

        for place, densities in result._densities.items():
            series = Series(folder, place.value, system.coefficients.nodes[place], output.format)
            series.write(result.end, densities)
            series.close()
    if output.gis:
        from fem_epi.results.gis import write_gis

        write_gis(folder, result._maps(), {"roads": result._link_lines()} if result._network else None)
    if output.maps:
        from fem_epi.report.figures import save_maps

        save_maps(result.plot(), folder, "sensitivity", output.map_formats, system.comm)
    if output.pictures:
        from fem_epi.adjoint.report_page import write_report

        write_report(folder, result)
