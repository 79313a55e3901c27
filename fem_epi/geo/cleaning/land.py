"""The land as the data give it: a region's polygons, or whatever lies near a road."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import Delaunay

from fem_epi.arrays import Floats
from fem_epi.geo.cleaning.network import Network, components
from fem_epi.geo.cleaning.simplify import simplified
from fem_epi.geo.cleaning.tolerance import crack_width
from fem_epi.geo.segments import samples


def repaired(polygons: np.ndarray) -> shapely.Geometry:
    """The union of polygons that may cross themselves and each other."""
    parts = shapely.get_parts(polygons)
    for row in np.flatnonzero(~shapely.is_valid(parts)):
        # Ring by ring, since GEOS takes minutes over a whole polygon with thousands of holes.
        rings = shapely.polygons(shapely.get_rings(parts[row]))
        shell, *holes = shapely.make_valid(rings, method="structure", keep_collapsed=False)
        parts[row] = shapely.difference(shell, shapely.union_all(holes)) if holes else shell
    return shapely.multipolygons(_dissolved(islands_of(parts)))


def _dissolved(parts: np.ndarray) -> np.ndarray:
    """The islands of valid polygons. Only those that meet are overlaid, which is slow for a long coast."""
    parts = parts[np.argsort(-shapely.get_num_coordinates(parts), kind="stable")]
    pairs = shapely.STRtree(parts).query(parts).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    shapely.prepare(parts)
    group = components(pairs[shapely.intersects(*parts[pairs].T)], len(parts))
    order = np.argsort(group, kind="stable")
    groups = np.split(parts[order], np.flatnonzero(np.diff(group[order])) + 1)
    return islands_of(
        np.array([group[0] if len(group) == 1 else shapely.union_all(group) for group in groups])
    )


def islands_of(land: shapely.Geometry | np.ndarray) -> np.ndarray:
    """The polygons in a geometry."""
    parts = shapely.get_parts(land)
    return parts[shapely.area(parts) > 0]


def united(polygons: np.ndarray, detail: float) -> tuple[shapely.Geometry, int]:
    """One valid region without lakes smaller than `detail` squared, and how many those were.

    The cracks that are left where neighbouring polygons nearly share a border are closed.
    """
    crack = crack_width(detail)
    polygons = shapely.normalize(shapely.transform(polygons, lambda xy: on_grid(xy, detail)))
    solid, lakes = lakes_filled(islands_of(repaired(polygons)), lambda _: detail)
    grown = shapely.buffer(shapely.simplify(islands_of(solid), crack / 8), crack / 2, join_style="mitre")
    # Shrinking by a little less leaves polygons that touched at a point joined.
    solid, _ = lakes_filled(_dissolved(islands_of(grown)), lambda _: detail)
    return shapely.normalize(
        repaired(shapely.buffer(islands_of(solid), -0.495 * crack, join_style="mitre"))
    ), lakes


def on_grid(points: Floats, detail: float) -> Floats:
    """Rounded, which removes the noise that a change of CRS leaves."""
    step = 2.0 ** np.floor(np.log2(crack_width(detail) / 16))
    return np.round(points / step) * step + 0.0


def without_specks(land: shapely.Geometry, roads: Network, detail: float) -> tuple[shapely.Geometry, int]:
    """Without the islands that have no road and are smaller than `detail` squared; and how many they were."""
    islands = islands_of(land)
    keep = shapely.area(islands) >= min(detail**2, shapely.area(islands).max())
    if not keep.all():
        met = shapely.STRtree(shapely.linestrings(roads.ends)).query(islands[~keep], "intersects")[0]
        keep[np.flatnonzero(~keep)[met]] = True
    return shapely.multipolygons(islands[keep]), int((~keep).sum())


def lakes_filled(
    islands: np.ndarray, width: Callable[[Floats], Floats | float]
) -> tuple[shapely.Geometry, int]:
    """Without the holes that are smaller than a square of the `width` at their place; and how many."""
    rings, island = shapely.get_rings(islands, return_index=True)
    places = shapely.get_coordinates(shapely.get_point(rings, 0))
    keep = (np.diff(island, prepend=-1) != 0) | (shapely.area(shapely.polygons(rings)) >= width(places) ** 2)
    if keep.all():
        return shapely.multipolygons(islands), 0
    return repaired(shapely.polygons(rings[keep], indices=island[keep])), int((~keep).sum())


def land_near(roads: Network, margin: float) -> shapely.Geometry:
    """Everything within `margin` of a road, with the holes filled."""
    edges = _outermost(simplified(roads, np.full(len(roads.points), margin / 100)), margin)
    discs = shapely.buffer(shapely.linestrings(edges), margin, quad_segs=12)
    shores = shapely.get_exterior_ring(islands_of(shapely.union_all(discs)))
    return shapely.normalize(repaired(shapely.polygons(shores)))


def _outermost(roads: Network, margin: float) -> Floats:
    """The edges that a disc of radius `margin` can touch from outside. The others are covered anyway."""
    if roads.length > len(roads.edges) * margin:
        return roads.ends  # most are exposed, and looking would cost more than it saved
    dots, edge = samples(roads.ends, margin / 4)
    dots = np.concatenate([dots, roads.ends.reshape(-1, 2)])
    edge = np.concatenate([edge, np.arange(len(roads.edges)).repeat(2)])
    _, firsts, cell = np.unique(
        np.floor(dots / (margin / 64)) @ [1, 1j], return_index=True, return_inverse=True
    )
    around = shapely.box(*dots.min(axis=0) - 3 * margin, *dots.max(axis=0) + 3 * margin)
    mesh = Delaunay(np.concatenate([shapely.get_coordinates(around)[:4], dots[firsts]]))
    # The disc passes from a triangle to its neighbour if the side between them is wide enough.
    corners = mesh.points[mesh.simplices]
    wide = np.linalg.norm(np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1), axis=2) >= 1.9 * margin
    triangle, side = np.nonzero(wide & (mesh.neighbors >= 0))
    rooms = components(np.column_stack([triangle, mesh.neighbors[triangle, side]]), len(corners))
    outside = np.isin(rooms, rooms[mesh.simplices.min(axis=1) < 4])
    return roads.ends[np.unique(edge[np.isin(cell + 4, mesh.simplices[outside])])]
