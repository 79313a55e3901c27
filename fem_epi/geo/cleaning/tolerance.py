"""How far cleaning may move things: `detail`, but less beside water that is narrow enough to be crossed."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.cleaning.simplify import needed
from fem_epi.geo.segments import lengths, path_segments, samples

# Both shores, their roads and the strips round those may all move towards each other.
_STRAIT_SHARE = 1 / 3
_INLAND_GROWTH = 0.5
_NARROWEST_INLET = 0.2  # of the detail; respecting every creek would fill the mesh with them
_LONGEST_EDGE = 4.0  # tolerances
_OUTWARDS = np.array([-1, -1, 1, 1])


class Tolerance:
    """A length at every point of the plane."""

    def __init__(self, detail: float, land: shapely.Geometry | None = None) -> None:
        self.detail, self.widest_strait = detail, detail / _STRAIT_SHARE
        self._banks: list[tuple[float, KDTree]] = []
        if land is not None:
            self.narrow(*_strait_shores(land, detail))

    def narrow(self, stretches: np.ndarray, widths: Floats) -> None:
        """Lower it beside these lines, each of which faces water of its width."""
        detail = self.detail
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
        doubtful = np.arange(len(network.edges) if self._banks else 0)
        while len(doubtful):
            ends = network.ends[doubtful]
            least = (
                self(np.concatenate([ends[:, 0], ends[:, 1], ends.mean(axis=1)])).reshape(3, -1).min(axis=0)
            )
            long = doubtful[network.lengths[doubtful] > 1.01 * _LONGEST_EDGE * least]
            settled, network = len(network.points), network.cut(long, np.full(len(long), 0.5))
            doubtful = np.flatnonzero(network.edges.max(axis=1) >= settled)
        return network


def crack_width(detail: float) -> float:
    """A gap between polygons narrower than this, in kilometres, is a flaw in the file and not water."""
    return min(detail / 100, 0.01)


def _strait_shores(land: shapely.Geometry, detail: float) -> tuple[np.ndarray, Floats]:
    """The stretches of shore that face, across narrow water, one that is far away by land; and the widths."""
    rings, island = shapely.get_rings(shapely.get_parts(land), return_index=True)
    counts = np.maximum(np.ceil(shapely.length(rings) / detail), 3).astype(np.int64)
    stretches = np.concatenate([_stretches(shore, count) for shore, count in zip(rings, counts, strict=True)])
    ring = np.repeat(np.arange(len(rings)), counts)
    along, around = _along_the_shore(stretches, ring, detail)
    tree, widths, widest = shapely.STRtree(stretches), np.full(len(ring), np.inf), detail / _STRAIT_SHARE
    shapely.prepare(land)
    # On a ragged coast most stretches face one close by, and have hundreds within the whole reach.
    for reach in widest * np.array([1 / 16, 1 / 4, 1]):
        waiting = np.flatnonzero(np.isinf(widths))
        row, other = tree.query(shapely.box(*(shapely.bounds(stretches[waiting]) + reach * _OUTWARDS).T))
        one = waiting[row]
        by_land = np.abs(along[one] - along[other])
        by_land = np.where(
            ring[one] == ring[other], np.minimum(by_land, around[one] - by_land) - detail, np.inf
        )
        one, other, by_land = (column[by_land > widest] for column in (one, other, by_land))
        across, _ = path_segments(shapely.shortest_line(stretches[one], stretches[other]))
        width, apart = lengths(across), island[ring[one]] != island[ring[other]]
        strait = (width < reach) & (by_land > widest + 3 * width)
        strait[strait] = apart[strait] | ~shapely.contains_xy(land, *across[strait].mean(axis=1).T)
        np.minimum.at(widths, one[strait], np.maximum(width, ~apart * _NARROWEST_INLET * detail)[strait])
    return stretches[np.isfinite(widths)], widths[np.isfinite(widths)]


def _along_the_shore(stretches: np.ndarray, ring: Integers, detail: float) -> tuple[Floats, Floats]:
    """How far round its ring each stretch starts, and the ring's length. Small wiggles do not count."""
    ends = np.stack([shapely.get_coordinates(shapely.get_point(stretches, end)) for end in (0, -1)], axis=1)
    points, paths = ends.reshape(-1, 2), ring.repeat(2)
    kept = np.flatnonzero(needed(points, paths, np.full(len(points), detail / 2)))
    steps = np.hypot(*np.diff(points[kept], axis=0).T) * (np.diff(paths[kept]) == 0)
    along = np.interp(np.arange(0, len(points), 2), kept, np.append(0, np.cumsum(steps)))
    return along, np.bincount(paths[kept[1:]], steps)[ring]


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
