"""What a simulation gives back."""

from __future__ import annotations

import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.results.data_frames import DataFrames, Makers, tables_in
from fem_epi.simulation.history import History
from fem_epi.simulation.history import Snapshot as Snapshot

if TYPE_CHECKING:
    from fem_epi.results.features import Columns, Features


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(History, DataFrames):
    """A run: its last state, and its series over the output times. Jupyter shows it with a picture.

    Attributes:
        time: The time that it reached, in the model's unit.
        times: The output times, in the same unit.
        totals: Head counts over `times`, by compartment and for "infections": `totals["I"]`.
        probes: Densities, in people per area or per length of road, over
            `times`: `probes[name]["I"]`.
        regions: Head counts over `times`: `regions[id]["I"]`.
        region_names: The regions' names, by id.
        summary: The content of summary.json, with the "warnings", and with `solver.verify` the relative
            errors under "accuracy".
        stopped: Why it ended early with a checkpoint; None if it reached its end.
        start: The date of time 0; None if the run has no dates.
        interventions: Those that it was given.
        fields: The last state and the maps of arrival and peak, as DOLFINx functions.
        state: The last state, as this rank's part of one vector.
        milestones: The arrival time, peak time and attack rate at this rank's nodes.
        system: The discretised equations.
        step_control: What chose the steps; `ts` is its PETSc TS.
        film: The frames of the report; None if no pictures were made.
    """

    def _tables(self) -> Makers[Columns]:
        tables = {"totals": partial(self._long_table, {"": self.totals}, {})}
        if self.regions:
            labels = {"region": list(self.regions), "name": [self.region_names[key] for key in self.regions]}
            tables["regions"] = partial(self._long_table, self.regions, labels)
        if self.probes:
            tables["probes"] = partial(self._long_table, self.probes, {"probe": list(self.probes)})
        return {**tables, **tables_in(self.summary, "summary")}

    def _layers(self) -> Makers[Features]:
        from fem_epi.simulation.final_files import layers_of

        return layers_of(self).makers()

    def _long_table(self, places: Mapping[str, Columns], labels: Columns) -> Columns:
        """A row for each time and place, as in the CSV files."""
        from fem_epi.results.features import dates_at, side_by_side

        keys: dict[str, Any] = {"time": np.repeat(self.times, len(places))}
        keys |= {title: np.tile(np.array(texts, object), len(self.times)) for title, texts in labels.items()}
        values = {
            name: np.column_stack([series[name] for series in places.values()]).ravel()
            for name in next(iter(places.values()))
        }
        dates = {"date": np.repeat(dates_at(self.times, self.calendar), len(places))}
        return side_by_side(keys, values, dates if self.calendar.start else {})

    def _repr_html_(self) -> str:
        from fem_epi.report.notebook import cell_html
        from fem_epi.simulation.highlights import highlights_of
        from fem_epi.simulation.overview import overview
        from fem_epi.simulation.report_page import answer

        pictures = []
        if self.domain.comm.size == 1:  # drawing is collective, and showing is not
            overview(self, highlights_of(self)).save(stream := io.BytesIO(), "PNG")
            pictures.append(stream.getvalue())
        return cell_html(
            answer(self), self.summary["warnings"], (), pictures, [*self._tables(), *self._layers()]
        )
