"""Which islands the roads join, and keeping the others apart."""

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.cleaning.land import islands_of
from fem_epi.geo.cleaning.network import Network, components
from fem_epi.geo.cleaning.tolerance import Tolerance
from fem_epi.geo.layout import Layout


def _groups(islands: np.ndarray, roads: Network) -> tuple[Integers, Integers]:
    """A number for each island and for each road edge, which is the same for all that are joined."""
    island, edge = shapely.STRtree(shapely.linestrings(roads.ends)).query(islands, "intersects")
    pieces = len(islands) + roads.pieces()[roads.edges[:, 0]]
    group = components(np.column_stack([island, pieces[edge]]), len(islands) + len(roads.points))
    return group[: len(islands)], group[pieces]


def mind_passed_islands(tolerance: Tolerance, land: shapely.Geometry, roads: Network) -> None:
    """Narrow the tolerance where a bridge passes an island that it does not lead to."""
    if len(islands := islands_of(land)) == 1:
        return
    shapely.prepare([land, *islands])
    roads = roads.subdivided(
        np.where(shapely.intersects_xy(land, *roads.ends.mean(axis=1).T), np.inf, tolerance.detail)
    )
    island_groups, edge_groups = _groups(islands, roads)
    afloat = ~shapely.intersects_xy(land, *roads.ends.mean(axis=1).T) & np.isin(edge_groups, island_groups)
    spans = shapely.linestrings(roads.ends[afloat])
    island, span = shapely.STRtree(spans).query(islands, "dwithin", tolerance.widest_strait)
    foreign = island_groups[island] != edge_groups[afloat][span]
    across = shapely.shortest_line(islands[island[foreign]], spans[span[foreign]])
    tolerance.narrow(np.concatenate([across, spans[span[foreign]]]), np.tile(shapely.length(across), 2))


def wrongly_joined(land: shapely.Geometry, roads: Network, layout: Layout) -> Floats:
    """A point on each island that the layout joins to a larger one, although no road does."""
    if len(islands := islands_of(land)) == 1:
        return np.empty((0, 2))
    group, inland = _groups(islands, roads)[0], shapely.point_on_surface(islands)
    part = shapely.STRtree(layout.polygons()).nearest(inland)
    order = np.lexsort((-shapely.area(islands), part))
    return shapely.get_coordinates(
        inland[order[1:][(np.diff(part[order]) == 0) & (np.diff(group[order]) != 0)]]
    )
