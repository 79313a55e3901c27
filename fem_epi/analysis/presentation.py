"""An analysis outside the terminal: in pandas, in Jupyter, in a GIS and in print."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.analysis import wording
from fem_epi.analysis.result import Answers
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.mapdata.regions import Regions
from fem_epi.results.data_frames import DataFrames, Makers, tables_in
from fem_epi.results.settings import Output

if TYPE_CHECKING:
    from fem_epi.results.features import Columns, Features
    from fem_epi.results.layers import Layers

DENSITIES = ("infections", "final_S", "road_effect", "sensitivity")


class Presentation(Answers, DataFrames):
    """Answers, with the regions that their maps show."""

    _regions: Regions | None = None

    def _csv_tables(self) -> dict[str, Columns]:
        tables = {
            "wave": self.wave and self.wave.columns,
            "wave_cell": self.wave and self.wave.cell_columns,
            "age_profile": self.final and self.final.age_profile,
        }
        return {name: columns for name, columns in tables.items() if columns}

    def _tables(self) -> Makers[Columns]:
        return {
            **tables_in(self.facts(), "analysis"),
            **{k: dict(v).copy for k, v in self._csv_tables().items()},
        }

    def _layers(self) -> Makers[Features]:
        for nodes, _ in self.nodal.values():
            return self._on(nodes_of(nodes.domain, nodes.degree)).makers()
        return {}

    def _on(self, field: Nodes) -> Layers:
        from fem_epi.results.layers import Layers

        if "attack_rate" not in self.nodal:
            return Layers(field, self.nodal, DENSITIES, self._regions)
        infections, rate, left = (self.nodal[name][1] for name in ("infections", "attack_rate", "final_S"))
        susceptible = np.divide(infections, rate, out=left.copy(), where=rate > 0)
        return Layers(field, self.nodal, DENSITIES, self._regions, susceptible)

    def _write_maps(self, folder: Path, field: Nodes, output: Output) -> None:
        """Collective. Write the GIS files and the printed maps that `output` asks for."""
        if output.gis:
            from fem_epi.results.gis import write_gis

            write_gis(folder, self._on(field))
        if output.maps:
            from fem_epi.analysis.pictures import TITLES, plot_map
            from fem_epi.report.figures import save_maps

            for name in [name for name in TITLES if name in self.nodal]:
                save_maps(plot_map(self, name, self._regions), folder, name, output.map_formats, field.comm)

    def _repr_html_(self) -> str:
        from fem_epi.report.notebook import cell_html
        from fem_epi.report.page import Notes, Table

        sections = [*(Table(*table) for table in wording.filled_tables(self)), Notes("Notes", self.notes)]
        frames = [*self._tables(), *self._layers()]
        return cell_html(list(wording.sentences(self)), self.warnings, sections, frames=frames)  # type: ignore[arg-type]
