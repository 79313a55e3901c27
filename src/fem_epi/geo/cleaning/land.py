"""The land as the data give it: a region's polygons, or whatever lies near a road."""

from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.cleaning.simplify import simplified
from fem_epi.geo.cleaning.tolerance import crack_width


def repaired(polygons: Any) -> shapely.Geometry:
    """The union of polygons that may cross themselves and each other."""
    valid = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    return shapely.multipolygons(islands_of(shapely.union_all(valid)))


def islands_of(land: shapely.Geometry) -> np.ndarray:
    """The polygons in a geometry."""
    parts = shapely.get_parts(land)
    return parts[shapely.area(parts) > 0]


def united(polygons: np.ndarray, detail: float) -> shapely.Geometry:
    """One valid region, without the cracks that are left where neighbouring polygons nearly share a border."""
    crack = crack_width(detail)
    polygons = shapely.normalize(shapely.transform(polygons, lambda xy: on_grid(xy, detail)))
    islands = shapely.simplify(islands_of(repaired(polygons)), crack / 8)
    # Rounding parts the polygons that touched at a point, and mitred corners then close the crack.
    grown = shapely.union_all(shapely.buffer(islands, crack / 2, join_style="mitre"))
    closed = shapely.buffer(islands_of(grown), -crack / 2, join_style="mitre")
    return shapely.normalize(repaired(closed))


def on_grid(points: Floats, detail: float) -> Floats:
    """Rounded, which removes the noise that a change of CRS leaves."""
    step = 2.0 ** np.floor(np.log2(crack_width(detail) / 16))
    return np.round(points / step) * step + 0.0


def without_specks(
    land: shapely.Geometry, roads: Network, detail: float
) -> tuple[shapely.Geometry, int, int]:
    """Without the lakes, and the islands with no road, that are smaller than `detail` squared; and how many."""
    islands = islands_of(land)
    keep = shapely.area(islands) >= min(detail**2, shapely.area(islands).max())
    if not keep.all():
        met = shapely.STRtree(shapely.linestrings(roads.ends)).query(islands[~keep], "intersects")[0]
        keep[np.flatnonzero(~keep)[met]] = True
    filled, lakes = lakes_filled(islands[keep], lambda places: np.full(len(places), detail))
    return filled, int((~keep).sum()), lakes


def lakes_filled(islands: np.ndarray, width: Any) -> tuple[shapely.Geometry, int]:
    """Without the holes that are smaller than a square of the `width` at their place; and how many."""
    rings, island = shapely.get_rings(islands, return_index=True)
    places = shapely.get_coordinates(shapely.get_point(rings, 0))
    keep = (np.diff(island, prepend=-1) != 0) | (shapely.area(shapely.polygons(rings)) >= width(places) ** 2)
    if keep.all():
        return shapely.multipolygons(islands), 0
    return repaired(shapely.polygons(rings[keep], indices=island[keep])), int((~keep).sum())


def land_near(roads: Network, margin: float) -> shapely.Geometry:
    """Everything within `margin` of a road, with the holes filled."""
    roads = _outermost(simplified(roads, np.full(len(roads.points), margin / 100)), margin)
    discs = shapely.buffer(shapely.linestrings(roads), margin, quad_segs=12)
    shores = shapely.get_exterior_ring(islands_of(shapely.union_all(discs)))
    return shapely.normalize(repaired(shapely.polygons(shores)))


def _outermost(roads: Network, margin: float) -> Floats:
    """The edges, less those whose surroundings are covered by the others' anyway."""
    roads = roads.subdivided(2 * margin)
    # Points in cells that share a side are under 0.6 margins apart.
    cells = np.floor(roads.points / (margin / 4)) @ [1, 1j]
    middles, taken = np.floor(roads.ends.mean(axis=1) / (margin / 4)) @ [1, 1j], np.unique(cells)
    hemmed = roads.lengths < margin / 4
    for corner in (1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j):
        block = [corner.real * x + 1j * corner.imag * y for x in (2, 3) for y in (2, 3)]
        hemmed &= np.any([np.isin(middles + step, taken) for step in block], axis=0)
    # One edge of each cell stays, so that the middle of a town does not become a hole with islands in it.
    hemmed[np.unique(middles, return_index=True)[1]] = False
    return roads.ends[~hemmed]
