"""What a map shows besides its data: the coast, the roads, and the regions with their names."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.mapdata.patches import coast_of
from fem_epi.report.raster import RoadLines
from fem_epi.results.contours import chained

if TYPE_CHECKING:
    from fem_epi.mapdata.regions import Regions, RegionWeights

PIXELS_ACROSS = 3000  # of the finest picture
MOST_STRETCH = 6  # a longer strip is not drawn to scale


@dataclass(frozen=True)
class BaseMap:
    """Shapes in the mesh's plane, on rank 0.

    Attributes:
        bounds: The lowest corner, then the highest.
        on_map: Whether the plane is a map, in kilometres.
        land: The polygons that the mesh covers.
        roads: Their lines.
        regions: Each region's part of the land, by its id.
        names: The regions' names and where to write them, the most important first.
    """

    bounds: Floats
    on_map: bool
    land: shapely.Geometry
    roads: shapely.Geometry
    regions: dict[str, shapely.Geometry] = field(default_factory=dict)
    names: list[tuple[str, Floats]] = field(default_factory=list)

    @property
    def aspect(self) -> float:
        """The width over the height at which to draw it."""
        width, height = np.ptp(self.bounds, axis=0)
        return float(np.clip(width / height, 1 / MOST_STRETCH, MOST_STRETCH))

    @property
    def road_width(self) -> float:
        """The width of a road in points: the denser the network, the finer."""
        lengths_across = self.roads.length / np.sqrt(self.land.area)
        return float(np.interp(np.log10(1 + lengths_across), (0.5, 1.1, 2, 2.7), (1.5, 0.8, 0.4, 0.15)))

    def unnamed(self) -> BaseMap:
        """The same map without the regions' names."""
        return replace(self, names=[])


def base_map(
    nodes: Nodes, regions: Regions | None = None, *, people: Floats | float = 1.0, borders: bool = True
) -> BaseMap:
    """Collect the base map of a plane domain on rank 0. Collective.

    Args:
        nodes: The field's nodes.
        regions: The regions to name. Default: none.
        people: A density at the nodes. Where names compete for room, the region with more wins.
            Default: the larger region.
        borders: Whether to outline the regions, which reads their file again. Default: yes.
    """
    domain = nodes.domain
    land = shapely.build_area(chained(coast_of(domain)))
    roads = chained(RoadLines(domain, PIXELS_ACROSS).segments if domain.roads else np.empty((0, 2, 2)))
    if regions is None:
        return BaseMap(domain.bounds, domain.on_map, land, roads)
    weights = regions.weights(nodes)
    places, order = _places_for_names(weights), np.argsort(-weights.apply(people), kind="stable")
    polygons = regions.polygons(nodes) if borders else []
    parts = {}
    for row, polygon in enumerate(polygons if nodes.comm.rank == 0 else []):
        pieces = shapely.get_parts(shapely.intersection(polygon, land))
        if not (part := shapely.multipolygons(pieces[shapely.area(pieces) > 0])).is_empty:
            parts[weights.ids[row]] = part
            middle = shapely.get_coordinates(shapely.maximum_inscribed_circle(part))[0]
            places[row] = weights.centres[row] if shapely.contains_xy(part, *weights.centres[row]) else middle
    names = [(weights.names[row], places[row]) for row in order if np.isfinite(places[row]).all()]
    return BaseMap(domain.bounds, domain.on_map, land, roads, parts, names)


def strokes(lines: shapely.Geometry) -> list[Floats]:
    """The points of each line, or of each ring of some polygons."""
    parts = shapely.get_parts(lines)
    parts = shapely.get_rings(parts) if shapely.get_dimensions(lines) == 2 else parts
    points, owners = shapely.get_coordinates(parts, return_index=True)
    return np.split(points, np.flatnonzero(np.diff(owners)) + 1) if len(points) else []


def _places_for_names(weights: RegionWeights) -> Floats:
    """Collective. Each region's node nearest to its centre, which may itself lie at sea or next door."""
    nodes, (sizes, dofs, starts) = weights.nodes, weights.csr
    x, rows = nodes.dof_x, np.repeat(np.arange(len(weights.ids)), np.diff(starts))
    rows, dofs, sizes = rows[sizes > 0], dofs[sizes > 0], sizes[sizes > 0]
    patches = np.bincount(nodes.cells.ravel(), nodes.cell_weights.ravel(), len(x))
    straddles = sizes < 0.9 * patches[dofs]  # such a node may lie next door too
    distances = np.linalg.norm(x[dofs] - weights.centres[rows], axis=1)
    distances += straddles * 2 * np.sqrt(nodes.spread(nodes.weights)[dofs]) * nodes.degree
    order = np.lexsort((distances, rows))
    nearest = order[np.unique(rows[order], return_index=True)[1]]
    own = np.full((len(weights.ids), 3), np.inf)
    own[rows[nearest]] = np.column_stack([distances[nearest], x[dofs[nearest]]])
    offers = np.array(weights.nodes.comm.allgather(own))
    return offers[offers[:, :, 0].argmin(axis=0), np.arange(len(own)), 1:]
