"""Head counts and probe values over time, and their CSV files."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Point
from fem_epi.fem.places import ROADS
from fem_epi.fem.points import Points, place_on_land
from fem_epi.results.age_profiles import AgeProbes
from fem_epi.results.files import write_csv
from fem_epi.results.settings import Output
from fem_epi.system.flows import INFECTIONS
from fem_epi.system.system import System

type Columns = dict[str, Floats]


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


class Tables:
    """Every rank holds all rows."""

    def __init__(self, system: System, output: Output, date: dt.date | None) -> None:
        self._system, self._date = system, date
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

    def add(self, time: float, state: Floats, counts: Mapping[str, float]) -> None:
        """Collective."""
        densities = self._system.layout.densities(state)
        if self._ages:
            self.rows["ages"].append(self._ages.observe(state))
        regions = np.zeros((len(self.region_names), len(self._blocks)))
        for column, name in enumerate(self._blocks):
            if (nodes := self._system.layout[name].nodes) in self._regions:
                regions[:, column] = self._regions[nodes].apply(densities[name])
        row = (time, [counts[name] for name in self._blocks], self._probes(densities), regions)
        for rows, entry in zip(self.rows.values(), row, strict=False):
            rows.append(entry)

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
            place: dict(zip(self.columns, each, strict=False))
            for place, each in zip(places, series, strict=True)
        }

    def write(self, folder: Path) -> None:
        """On one rank."""
        dated = ["date"] if self._date else []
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
            dated = [self._day(time)] if self._date else []
            for label, row in zip(labels, np.atleast_2d(rows).tolist(), strict=True):
                yield [time, *label, *row, *dated]

    def _day(self, time: float) -> str:
        assert self._date is not None
        try:
            return (self._date + dt.timedelta(days=time)).isoformat()[:10]
        except OverflowError:
            return ""
