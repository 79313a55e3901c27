"""Fields on a mesh as layers of shapes: the regions, the roads, the isochrones and the nodes."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.errors import warn
from fem_epi.fem.nodes import Nodes, nodes_of, traced
from fem_epi.fem.places import ROADS
from fem_epi.geo.shapes import polygons_of
from fem_epi.mapdata.patches import land_under
from fem_epi.mapdata.regions import Regions
from fem_epi.results.contours import isochrones_of
from fem_epi.results.features import (
    Features,
    as_column,
    dates_at,
    isochrone_features,
    point_features,
    segment_features,
    side_by_side,
)

NEGLIGIBLE = 1e-3  # of a total: what may lie outside the regions without a row of its own
ISOCHRONES = 12


@dataclass(frozen=True)
class Layers:
    """Fields to be shown in a GIS. Every method is collective, and gives every rank the same layer.

    Attributes:
        nodes: The field's nodes.
        fields: By name, the field's or the roads' nodes, and the values at those that this rank owns.
        densities: The names of those that are per area or per length. A region gets their integral.
            Of a field whose name ends in "_time" it gets the median over its people, and of others the mean.
        regions: Default: the whole land as one region.
        people: The density by which means and medians are weighted. Default: by area.
        calendar: For the dates of times. Default: none.
        region_columns: More columns for the regions: under each title, the values by id. Default: none.
    """

    nodes: Nodes
    fields: Mapping[str, tuple[Nodes, Floats]]
    densities: Collection[str] = ()
    regions: Regions | None = None
    people: Floats | float = 1.0
    calendar: Calendar = field(default_factory=Calendar)
    region_columns: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    @property
    def in_field(self) -> dict[str, Floats]:
        """The fields that do not lie on the roads. Not collective."""
        return {name: values for name, (nodes, values) in self.fields.items() if nodes.place is not ROADS}

    def makers(self) -> dict[str, Callable[[], Features]]:
        """For each layer, the function that makes it. Not collective."""
        plane = {"regions": self.of_regions, "roads": self.of_roads, "isochrones": self.of_isochrones}
        return (plane if self.nodes.domain.dimension == 2 else {}) | {"field": self.of_nodes}

    def of_nodes(self) -> Features:
        """The field's nodes, each with the `area` that it stands for."""
        columns = side_by_side({"area": self.nodes.weights}, self.in_field)
        joined = {name: self._joined(values) for name, values in columns.items()}
        return point_features(self._joined(self.nodes.x), joined, self.nodes.domain.crs)

    def of_isochrones(self) -> Features:
        """Those of `arrival_time`; none without that field."""
        times = self.in_field.get("arrival_time")
        lines = [] if times is None else isochrones_of(self.nodes, times, self.calendar, ISOCHRONES)
        return isochrone_features(self.nodes.comm.bcast(lines), self.calendar, self.nodes.domain.crs)

    def of_roads(self) -> Features:
        """Each edge of road, with its fields' means, the times of the land beneath and its attributes."""
        domain = self.nodes.domain
        if domain.roads is None:
            return segment_features(np.empty((0, 2, 2)), {}, domain.crs)
        road = nodes_of(domain, self.nodes.degree, ROADS)
        at_dofs = {
            name: traced(nodes, road, values)
            for name, (nodes, values) in self.fields.items()
            if nodes.place is ROADS or name.endswith("_time")
        }
        shares = road.cell_weights / road.cell_volumes[:, None]
        means = {name: self._joined((values[road.cells] * shares).sum(1)) for name, values in at_dofs.items()}
        kinds, classes = self._joined(domain.roads.kinds[: len(road.cells)]), domain.roads.attributes
        titles = dict.fromkeys(title for attributes in classes for title in attributes)
        given = {title: as_column(attributes.get(title) for attributes in classes)[kinds] for title in titles}
        ends = self._joined(road.cell_corners)
        return segment_features(ends, side_by_side(means, given), domain.crs)

    def of_regions(self) -> Features:
        """Each region with its figures. Land that no region covers has a row too, so that sums are whole."""
        nodes, regions = self.nodes, self.regions
        ids, names, shapes = ["all"], ["Whole domain"], []
        if regions:
            weights, shapes = regions.weights(nodes), regions.polygons(nodes)
            ids, names = [*weights.ids, "(outside)"], [*weights.names, "Outside the regions"]
        areas = self._integrals(nodes, 1.0)
        sums = {name: self._integrals(*self.fields[name]) for name in self.fields if name in self.densities}
        if areas.sum() > (1 + 5 * NEGLIGIBLE) * nodes.extent:
            warn(
                "output.regions overlap, so their figures add up to more than the totals. Select with where."
            )
        columns: dict[str, Any] = {}
        for name, (home, values) in self.fields.items():
            if name in sums:
                columns[name] = sums[name]
            elif home.place is not ROADS:
                columns |= self._summary(name, values, sums)
        given = {title: as_column(map(values.get, ids)) for title, values in self.region_columns.items()}
        labels = {"region": np.array(ids, object), "name": np.array(names, object), "area": areas}
        columns = side_by_side(labels, columns, given)
        if any(abs(column[-1]) > NEGLIGIBLE * np.abs(column).sum() for column in (areas, *sums.values())):
            shapes = [*shapes, land_under(nodes, "output.gis").shape - shapely.union_all(shapes)]
        polygons = [shapely.MultiPolygon(list(polygons_of(shape)[0])) for shape in shapes]
        kept = {title: column[: len(shapes)] for title, column in columns.items()}
        return Features("MultiPolygon", polygons, kept, nodes.domain.crs)

    def _summary(self, name: str, values: Floats, sums: Mapping[str, Floats]) -> dict[str, Any]:
        integrals = partial(self._integrals, self.nodes)
        if name.endswith("_time"):
            times = self._medians(values)
            dates = {f"{name[:-4]}date": dates_at(times, self.calendar)} if self.calendar.start else {}
            return {name: times} | dates
        people = np.where(np.isfinite(values), self.people, 0)
        counts = integrals(people)
        whole = sums.get("infections") if name == "attack_rate" else None
        whole = integrals(people * values) if whole is None else whole
        return {name: whole / np.where(counts > 0, counts, np.nan)}

    def _medians(self, times: Floats) -> Floats:
        """The time by which it had happened to half of each region's people; NaN if it has not yet."""
        nodes, entries = self.nodes, self._matrix(self.nodes).tocoo()
        (rows, dofs), count = entries.coords, entries.shape[0]
        people, when = entries.data * nodes.spread(self.people)[dofs], nodes.spread(times)[dofs]

        def reached(limits: Floats) -> Floats:
            return nodes.comm.allreduce(np.bincount(rows, people * (when <= limits[rows]), count))

        half = self._integrals(nodes, self.people) / 2
        low, high = (
            np.zeros(count),
            np.full(count, max(nodes.comm.allgather(np.fmax.reduce(when, initial=0)))),
        )
        settled = (reached(high) >= half) & (half > 0)
        for _ in range(30):
            middle = (low + high) / 2
            enough = reached(middle) >= half
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(settled, high, np.nan)

    def _matrix(self, nodes: Nodes) -> sparse.csr_array:
        """The area or length by region and by local dof, with a last row for what no region covers."""
        own = np.bincount(nodes.cells.ravel(), nodes.cell_weights.ravel(), len(nodes.numbers)).astype(float)
        covered = self.regions.weights(nodes).matrix if self.regions else sparse.csr_array((0, len(own)))
        rest = own - covered.sum(axis=0)
        return sparse.vstack([covered, sparse.csr_array(np.where(rest > 1e-7 * own, rest, 0)[None])], "csr")

    def _integrals(self, nodes: Nodes, values: Floats | float) -> Floats:
        at_dofs = nodes.spread(values)
        return nodes.comm.allreduce(self._matrix(nodes) @ np.where(np.isnan(at_dofs), 0, at_dofs))

    def _joined(self, own: Any) -> Any:
        return np.concatenate(self.nodes.comm.allgather(own))
