"""Head counts and probe values over time, and their CSV files."""

import time as clock
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Point
from fem_epi.fem.places import ROADS
from fem_epi.fem.points import Points, place_on_land
from fem_epi.fem.term import INFECTIONS
from fem_epi.parallel import together
from fem_epi.results.age_profiles import AgeProbes
from fem_epi.results.files import write_csv
from fem_epi.results.observer import Observer
from fem_epi.results.settings import Output
from fem_epi.system.system import System

type Columns = dict[str, Floats]

_WRITING_SHARE = 0.02  # of the run's time, for rewriting the files as they grow


class Probes:
    """Every compartment at named points. One that lives on roads is NaN at a point that is not on one."""

    def __init__(self, points: Mapping[str, Point], system: System, key: str = "output.probes") -> None:
        self.names, self._system = [str(name) for name in points], system
        field, road = system.field, system.road
        x = np.array([place_on_land(field, point, f"{key}.{name}") for name, point in points.items()])
        self._field = Points(field, x) if points else None
        self._road = Points(road, x) if points and road else None

    def __call__(self, densities: Mapping[str, Floats]) -> Floats:
        """Collective. An array (probes, compartments)."""
        values = np.full((len(self.names), len(self._system.unknowns)), np.nan)
        for column, (name, unknown) in enumerate(self._system.unknowns.items()):
            if points := self._road if unknown.place is ROADS else self._field:
                # On a map, a road is drawn only as finely as the mesh.
                slack = points.cell_sizes * (0.5 if self._system.domain.on_map else 1e-6)
                values[:, column] = np.where(points.distances <= slack, points(densities[name]), np.nan)
        return values


class Tables(Observer):
    """The rows of the tables, on every rank. With a `folder`, their files grow as the run goes."""

    def __init__(self, system: System, output: Output, folder: Path | None) -> None:
        self._system, self._folder, self._calendar = system, folder, system.problem.calendar
        self._due, self._rows_written = 0.0, 0
        self._probes = Probes(output.probes, system)
        spaces = [nodes for nodes in (system.field, system.road) if nodes and output.regions]
        self._regions = {nodes: output.regions.weights(nodes) for nodes in spaces}
        regions = self._regions.get(system.field)
        self.region_names = dict(zip(regions.ids, regions.names, strict=True)) if regions else {}
        self._blocks = [*system.unknowns, INFECTIONS]
        self.columns = [*system.unknowns, "infections"]
        self.rows: dict[str, list[Any]] = {"times": [], "totals": [], "probes": [], "regions": []}
        self._ages = None
        if output.wants_ages:
            self._ages, self.rows["ages"] = AgeProbes(output.probes, system, output.ages, "output.ages"), []

    def on_output(self, time: float, state: Floats) -> None:
        densities, counts = self._system.layout.densities(state), self._system.head_counts(state)
        if self._ages:
            self.rows["ages"].append(self._ages.observe(time, state))
        regions = np.zeros((len(self.region_names), len(self._blocks)))
        for column, name in enumerate(self._blocks):
            if (nodes := self._system.layout[name].nodes) in self._regions:
                regions[:, column] = self._regions[nodes].apply(densities[name])
        row = (time, [counts[name] for name in self._blocks], self._probes(densities), regions)
        for rows, entry in zip(self.rows.values(), row, strict=False):
            rows.append(entry)
        self._update_files(only_if_due=True)

    def on_finish(self) -> None:
        self._update_files()

    def save(self, folder: Path) -> Mapping[str, Any]:
        self._update_files()
        return self.rows

    def load(self, folder: Path, arrays: Mapping[str, Floats]) -> None:
        self.rows = {name: list(arrays[name]) for name in self.rows}

    def _update_files(self, *, only_if_due: bool = False) -> None:
        if self._folder is None:
            return
        with together(self._system.comm):
            started, count = clock.monotonic(), len(self.rows["times"])
            if (
                self._system.comm.rank == 0
                and count > self._rows_written
                and (started >= self._due or not only_if_due)
            ):
                self.write(self._folder)
                self._rows_written, self._due = (
                    count,
                    started + (clock.monotonic() - started) / _WRITING_SHARE,
                )

    @property
    def times(self) -> Floats:
        return np.array(self.rows["times"])

    @property
    def totals(self) -> Columns:
        return dict(zip(self.columns, np.transpose(self.rows["totals"]), strict=True))

    @property
    def probes(self) -> dict[str, Columns]:
        return self._by_place(self._probes.names, "probes")

    @property
    def regions(self) -> dict[str, Columns]:
        return self._by_place(list(self.region_names), "regions")

    def _by_place(self, places: Sequence[str], table: str) -> dict[str, Columns]:
        series = np.transpose(self.rows[table], (1, 2, 0))
        return {
            place: dict(zip(self.columns, values, strict=False))
            for place, values in zip(places, series, strict=True)
        }

    def write(self, folder: Path) -> None:
        """On one rank."""
        dated = ["date"] if self._calendar.start else []
        write_csv(folder / "totals.csv", ["time", *self.columns, *dated], self._lines("totals", [()]))
        if names := self._probes.names:
            header = ["time", "probe", *self.columns[:-1], *dated]
            write_csv(folder / "probes.csv", header, self._lines("probes", [(name,) for name in names]))
        if self._ages:
            self._ages.write(folder / "ages.csv", self.rows["times"], self.rows["ages"])
        if self.region_names:
            header = ["time", "region", "name", *self.columns, *dated]
            write_csv(folder / "regions.csv", header, self._lines("regions", list(self.region_names.items())))

    def _lines(self, table: str, labels: Sequence[tuple[str, ...]]) -> Iterator[list[Any]]:
        for time, rows in zip(self.rows["times"], self.rows[table], strict=True):
            dated = [self._calendar.day_at(time) or ""] if self._calendar.start else []
            for label, row in zip(labels, np.atleast_2d(rows).tolist(), strict=True):
                yield [time, *label, *row, *dated]
