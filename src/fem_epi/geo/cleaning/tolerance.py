"""How far cleaning may move things: `detail`, but less beside water that is narrow enough to be crossed."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.segments import path_segments, ranks, samples

# Both shores, their roads and the strips round those may all move towards each other.
_STRAIT_SHARE = 1 / 3
_INLAND_GROWTH = 0.5
_LONGEST_EDGE = 4.0  # tolerances


class Tolerance:
    """A length at every point of the plane."""

    def __init__(self, detail: float, land: shapely.Geometry | None = None) -> None:
        self.detail = detail
        self._banks: list[tuple[float, KDTree]] = []
        if land is None:
            return
        stretches, widths = _strait_shores(land, detail)
        allowed = np.maximum(_STRAIT_SHARE * widths, crack_width(detail) / 4)
        levels = np.floor(2 * np.log2(allowed / detail))
        for level in np.unique(levels):
            least = detail * 2 ** (level / 2)
            ends, _ = path_segments(stretches[levels == level])
            self._banks.append((least, KDTree(samples(ends, least)[0])))

    def __call__(self, points: Floats) -> Floats:
        allowed = np.full(len(points), self.detail)
        for least, bank in self._banks:
            distance, _ = bank.query(points, distance_upper_bound=self.detail / _INLAND_GROWTH + least)
            allowed = np.minimum(allowed, least + _INLAND_GROWTH * np.maximum(distance - least, 0))
        return allowed

    def resolved(self, network: Network) -> Network:
        """With edges so short that the tolerance at their ends holds along them."""
        network = network.subdivided(_LONGEST_EDGE * self.detail)
        while self._banks:
            least = np.minimum(
                self(network.points)[network.edges].min(axis=1), self(network.ends.mean(axis=1))
            )
            long = np.flatnonzero(network.lengths > 1.01 * _LONGEST_EDGE * least)
            if not len(long):
                break
            network = network.cut(long, np.full(len(long), 0.5))
        return network


def crack_width(detail: float) -> float:
    """A gap between polygons that is narrower than this, in kilometres, is a flaw in the file and not water."""
    return min(detail / 100, 0.01)


def _strait_shores(land: shapely.Geometry, detail: float) -> tuple[np.ndarray, Floats]:
    """The stretches of shore that face, across narrow water, one that is far away by land; and the widths."""
    islands = shapely.get_parts(land)
    rings, island = shapely.get_rings(islands, return_index=True)
    rings = shapely.simplify(rings, crack_width(detail) / 8)
    counts = np.maximum(np.ceil(shapely.length(rings) / detail), 3).astype(np.int64)
    stretches = np.concatenate([_stretches(each, count) for each, count in zip(rings, counts, strict=True)])
    ring, place = ranks(counts)
    reach = detail / _STRAIT_SHARE
    one, other = shapely.STRtree(stretches).query(shapely.box(*(shapely.bounds(stretches) + _grown(reach)).T))
    steps = np.abs(place[one] - place[other])
    by_land = (np.minimum(steps, counts[ring[one]] - steps) - 1) * detail
    by_land[ring[one] != ring[other]] = np.inf
    far = (one < other) & (by_land > reach)
    one, other, by_land = one[far], other[far], by_land[far]
    across = shapely.get_coordinates(shapely.shortest_line(stretches[one], stretches[other])).reshape(
        -1, 2, 2
    )
    width = np.hypot(*(across[:, 1] - across[:, 0]).T)
    shapely.prepare(land)
    wet = (island[ring[one]] != island[ring[other]]) | ~shapely.contains_xy(land, *across.mean(axis=1).T)
    strait = wet & (by_land > reach + 3 * width)
    widths = np.full(len(stretches), np.inf)
    for side in (one, other):
        np.minimum.at(widths, side[strait], width[strait])
    return stretches[widths < reach], widths[widths < reach]


def _grown(distance: float) -> Floats:
    return distance * np.array([-1.0, -1.0, 1.0, 1.0])


def _stretches(ring: shapely.Geometry, count: int) -> np.ndarray:
    """A ring as `count` lines of equal length."""
    points = shapely.get_coordinates(ring)
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])
    cuts = np.linspace(0, along[-1], count + 1)
    owner = np.minimum(np.searchsorted(cuts, along, side="right") - 1, count - 1)
    at = np.concatenate([cuts[:-1], along, cuts[1:]])
    line: Integers = np.concatenate([np.arange(count), owner, np.arange(count)])
    order = np.lexsort((at, line))
    placed = np.column_stack([np.interp(at[order], along, column) for column in points.T])
    return shapely.linestrings(placed, indices=line[order])
