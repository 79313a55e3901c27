"""The ground that each region covers: its polygons, or the land nearest to its points."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, understood, warn
from fem_epi.geo.formats.request import TableOptions
from fem_epi.geo.frame import Frame
from fem_epi.geo.land import Land
from fem_epi.geo.layer import Column, objects
from fem_epi.geo.region_ids import RegionIds, region_ids
from fem_epi.geo.shapes import in_plane, polygons_of
from fem_epi.geo.sources import GisFile, label
from fem_epi.geo.vectors import read_places, summary
from fem_epi.geo.voronoi import voronoi_cells


@dataclass(frozen=True)
class Territories:
    """Polygons in a mesh's plane, and the share of each that belongs to each region."""

    polygons: Column
    shares: sparse.csr_array  # by region and polygon
    centres: Floats  # of the regions
    of_points: bool = False

    def outlines(self, land: Land) -> Column:
        """Each region's polygons, united. Voronoi cells are cut at the coast."""
        outlines = _united(self.polygons, np.split(self.shares.indices, self.shares.indptr[1:-1]))
        if self.of_points:
            for row in np.flatnonzero(~shapely.contains(land.shape, outlines)):
                outlines[row] = shapely.MultiPolygon(list(polygons_of(outlines[row] & land.shape)[0]))
        return outlines


def read_territories(
    source: GisFile,
    key: str,
    id_column: str | None,
    name_column: str | None,
    table: TableOptions,
    frame: Frame | None,
    land: Land,
    periods: Floats,
) -> tuple[RegionIds, Territories]:
    """The regions of a file of polygons or points, on the land of a mesh with these periods."""
    name = label(source.file, key)
    layer = read_places(source, key, on_earth=frame is not None, table=table)
    if lost := layer.report.get("dropped_empty", 0) + layer.report.get("dropped_others", 0):
        warn(
            f"{name}: {lost:,} features have no coordinates or no usable shape, and are left out. Place them."
        )
    regions = region_ids(layer, id_column, name_column, key)
    shapes = in_plane(layer, frame).geometries
    account = f"{name}: {len(regions.ids):,} regions by {regions.column or 'their numbers'}, from"
    if shapely.get_dimensions(layer.geometries[0]) == 2:
        understood(f"{account} {summary(layer, 'polygon')}.")
        return regions, _of_polygons(shapes, regions, land)
    xy = shapely.get_coordinates(shapes)
    territories = _of_points(xy, regions, land, periods, name)
    off = np.count_nonzero(land.piece_at(xy) < 0)
    understood(
        f"{account} {summary(layer, 'point')}; {off:,} lie off the land. Each takes the land nearest to it."
    )
    return regions, territories


def _of_polygons(polygons: Column, regions: RegionIds, land: Land) -> Territories:
    """Each region has its own polygons whole. Its centre is that of its parts on or near the land."""
    outlines = _united(polygons, _members(regions.of_feature))
    centres = shapely.centroid(np.where(shapely.is_empty(outlines), land.shape, outlines))
    # Overseas parts that the mesh leaves out would pull the centre into the sea.
    parts, owners = shapely.get_parts(outlines, return_index=True)
    near = shapely.dwithin(shapely.envelope(land.shape), parts, 10 * land.reach)
    for region in np.intersect1d(owners[near], owners[~near]):
        centres[region] = shapely.multipolygons(parts[near & (owners == region)]).centroid
    return Territories(
        outlines, sparse.eye_array(len(outlines), format="csr"), shapely.get_coordinates(centres)
    )


def _of_points(xy: Floats, regions: RegionIds, land: Land, periods: Floats, name: str) -> Territories:
    """Each point has its Voronoi cell. Regions that share a point have equal shares of that cell."""
    cells, sites = voronoi_cells(xy, land.bounds, periods)
    pairs = np.unique(np.column_stack([regions.of_feature, sites]), axis=0)
    claimants = np.bincount(pairs[:, 1])
    shares = sparse.csr_array((1 / claimants[pairs[:, 1]], tuple(pairs.T)), (len(regions.ids), len(cells)))
    if (shared := claimants[pairs[:, 1]] > 1).any():
        sharing = pairs[pairs[:, 1] == pairs[shared][0, 1], 0]
        warn(
            f"{name}: {len(set(pairs[shared, 0])):,} places lie on the same point as another, such as "
            f"{_listed(regions, sharing)}. They share its land equally. Check their coordinates."
        )
    if not periods.any():
        _check_distances(xy, cells[sites], regions, land, name)
    sums = np.column_stack([np.bincount(regions.of_feature, axis) for axis in xy.T])
    return Territories(cells, shares, sums / np.bincount(regions.of_feature)[:, None], of_points=True)


def _check_distances(xy: Floats, cells: Column, regions: RegionIds, land: Land, name: str) -> None:
    """Some point is always the nearest, however wrong the coordinates are."""
    far = ~shapely.dwithin(land.shape, shapely.points(xy), 5 * land.reach)
    if not shapely.dwithin(land.shape, shapely.points(xy), land.diagonal / 2).any():
        raise InputError(
            f"{name} lies wholly outside the domain. Check its crs, and that longitude and latitude are not "
            "swapped."
        )
    if len(strays := np.unique(regions.of_feature[far & shapely.intersects(land.shape, cells)])):
        warn(
            f"{name}: {len(strays):,} places lie well outside the domain and still take the land nearest to "
            f"them, such as {_listed(regions, strays)}. Check them, or leave them out with where."
        )


def _members(groups: Integers) -> list[Integers]:
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


def _united(polygons: Column, groups: list[Integers]) -> Column:
    return objects(
        [polygons[rows[0]] if len(rows) == 1 else shapely.union_all(polygons[rows]) for rows in groups]
    )


def _listed(regions: RegionIds, chosen: Integers) -> str:
    return ", ".join(regions.names[region] for region in chosen[:5])
