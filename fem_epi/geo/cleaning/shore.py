"""A shore that is simple enough to mesh, and that leaves land on both sides of every road."""

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.cleaning.forks import sharp_corners
from fem_epi.geo.cleaning.land import islands_of, lakes_filled, repaired
from fem_epi.geo.cleaning.network import Network, disjoint
from fem_epi.geo.cleaning.simplify import needed
from fem_epi.geo.cleaning.tolerance import Tolerance
from fem_epi.geo.layout import Layout
from fem_epi.geo.segments import crossings, near

# All as shares of the tolerance.
_ROUGH, _SMOOTHING, _SHORTEST_EDGE = 0.4, 0.15, 0.25
_VERGE, _NARROWEST_VERGE = 0.6, 0.25  # the land beside a road
_WIDENING, _NARROWEST_LAND, _WIDENED_STRETCH = 0.4, 0.2, 1.5
_ROUNDS = 8
_OCTAGON = np.column_stack([turn(np.pi / 8 * np.arange(1, 16, 2)) for turn in (np.cos, np.sin)])


def laid_out(land: shapely.Geometry, roads: Network, tolerance: Tolerance) -> Layout:
    """The land, simplified, and widened under the roads that leave it and wherever it is very thin."""
    short_roads = tolerance.resolved(roads).ends
    land, shore = _simplified(shapely.segmentize(land, tolerance.detail), tolerance, _ROUGH)
    for turn in range(_ROUNDS):
        shore = tolerance.resolved(shore)
        shore = shore.subdivided(_WIDENED_STRETCH * tolerance(shore.ends.mean(axis=1)))
        verge = _NARROWEST_VERGE if turn else _VERGE - _SMOOTHING
        exposed, thin = _exposed(short_roads, land, shore, tolerance, verge), _thin(shore, land, tolerance)
        if not len(exposed) + len(thin):
            break
        strips = [_strips(exposed, tolerance, _VERGE), _strips(thin, tolerance, _WIDENING)]
        widened = shapely.union(land, shapely.union_all(np.concatenate(strips)))
        land, shore = _simplified(lakes_filled(islands_of(widened), tolerance)[0], tolerance, _SMOOTHING)
    return _layout(land, roads)


def _simplified(
    land: shapely.Geometry, tolerance: Tolerance, share: float
) -> tuple[shapely.Geometry, Network]:
    """The valid land within the simplified rings; and those rings, which may cross or have no area."""
    rings, island = shapely.get_rings(islands_of(shapely.normalize(land)), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    keep = needed(points, ring, share * tolerance(points))
    keep[np.flatnonzero(np.diff(ring, prepend=-1)) + np.bincount(ring) // 2] |= np.bincount(ring[keep]) < 3
    points, ring = _without_short_edges(points[keep], ring[keep], tolerance)
    steps = np.flatnonzero(ring[1:] == ring[:-1])
    shore = Network.of(np.stack([points[steps], points[steps + 1]], axis=1), np.zeros(len(steps), np.int64))
    rings = shapely.linearrings(points, indices=ring)
    return repaired(shapely.polygons(rings, indices=island)), shore


def _without_short_edges(points: Floats, ring: Integers, tolerance: Tolerance) -> tuple[Floats, Integers]:
    """Closed rings, with each very short edge replaced by its middle."""
    points, ring = points[np.diff(ring, append=-1) == 0], ring[np.diff(ring, append=-1) == 0]
    while True:
        firsts, following = np.flatnonzero(np.diff(ring, prepend=-1)), np.arange(1, len(ring) + 1)
        following[np.diff(ring, append=-1) != 0] = firsts
        length = np.hypot(*(points[following] - points).T) / tolerance(points)
        short = np.flatnonzero((length < _SHORTEST_EDGE) & (np.bincount(ring)[ring] > 4))
        if not len(short):
            order = np.argsort(np.concatenate([ring, ring[firsts]]), kind="stable")
            rows = np.concatenate([np.arange(len(ring)), firsts])[order]
            return points[rows], ring[rows]
        short = short[disjoint(np.column_stack([short, following[short]]), length[short])]
        points[following[short]] = (points[short] + points[following[short]]) / 2
        points, ring = np.delete(points, short, axis=0), np.delete(ring, short)


def _exposed(
    roads: Floats, land: shapely.Geometry, shore: Network, tolerance: Tolerance, verge: float
) -> Floats:
    """The road segments that are off the land, or nearer to the shore than `verge` tolerances."""
    shapely.prepare(land)
    exposed = ~shapely.contains_xy(land, *roads.mean(axis=1).T)
    reach = verge * tolerance(roads.reshape(-1, 2)).reshape(-1, 2).min(axis=1)
    close = shapely.STRtree(shapely.linestrings(shore.ends)).query(
        shapely.linestrings(roads), "dwithin", reach
    )
    exposed[close[0]] = True
    return roads[exposed]


def _thin(shore: Network, land: shapely.Geometry, tolerance: Tolerance) -> Floats:
    """The shore's segments at necks and spikes of land, and where the shore meets itself."""
    shapely.prepare(land)
    allowed = tolerance(shore.points)
    vertex, edge, share, distance = near(shore.points, shore.ends, _NARROWEST_LAND * allowed)
    facing = shore.ends[edge, 0] + share[:, None] * (shore.ends[edge, 1] - shore.ends[edge, 0])
    dry = shapely.contains_xy(land, *((shore.points[vertex] + facing) / 2).T)
    neck = (vertex != shore.edges[edge].T).all(axis=0) & (dry | (distance < allowed[vertex] / 1000))
    corners, _ = sharp_corners(shore)
    tips = shore.ends.reshape(-1, 2)[corners]
    arms = shore.ends.reshape(-1, 2)[corners ^ 1] - tips
    inward = (arms / shore.lengths[corners // 2, None]).sum(axis=1) * tolerance(tips[:, 0])[:, None] / 100
    spikes = corners[shapely.intersects_xy(land, *(tips[:, 0] + inward).T)] // 2
    thin = np.isin(shore.edges, vertex[neck]).any(axis=1) | (shore.degrees[shore.edges] != 2).any(axis=1)
    thin[np.concatenate([edge[neck], spikes.ravel(), crossings(shore.ends)[0].ravel()])] = True
    thin |= ~shapely.dwithin(land, shapely.points(shore.ends.mean(axis=1)), tolerance.detail / 1e6)
    return shore.ends[thin]


def _strips(ends: Floats, tolerance: Tolerance, share: float) -> np.ndarray:
    """A polygon round each segment, which reaches `share` of the tolerance from it."""
    centres = ends.reshape(-1, 2)
    corners = centres[:, None] + (share * tolerance(centres))[:, None, None] * _OCTAGON
    return shapely.convex_hull(shapely.linestrings(corners.reshape(-1, 2 * len(_OCTAGON), 2)))


def _layout(land: shapely.Geometry, roads: Network) -> Layout:
    points, islands, count = [roads.points], [], len(roads.points)
    for island in islands_of(shapely.normalize(land)):
        rings: list[Integers] = []
        for ring in shapely.get_rings(island):
            points.append(shapely.get_coordinates(ring)[:-1])
            rings.append(np.arange(count, count := count + len(points[-1])))
        islands.append(rings)
    return Layout(
        points=np.concatenate(points), islands=islands, road_edges=roads.edges, road_kinds=roads.grades
    )
