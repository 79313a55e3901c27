"""Cutting roads to a region, without losing its bridges, its coastal roads or any connection."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import csgraph

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo.cleaning.network import Network, components, graph, least_of_each
from fem_epi.geo.segments import crossings, edge_keys, foot, path_segments

_STUB, _COASTAL_ROAD = 1.5, 10.0  # lengths, in units of the detail
_BRIDGE_WINDING = 1.6  # a bridge's length over its span
_BRIDGE_DECKS = 3.0  # all the road out there over the span; a neighbour's network has far more


@dataclass(frozen=True)
class Clipped:
    """What became of the roads."""

    kept: Network
    dropped: Network
    outside: float  # the length that is kept outside the region
    detours: Network  # the part of that which is kept only because a connection needs it


def clipped(network: Network, land: shapely.Geometry, detail: float) -> Clipped:
    """Keep what is on the land or within `detail` of it, bridges, and the shortest links between pieces."""
    shapely.prepare(land)
    network = _cut_at_shore(network, land, detail)
    middles = network.ends.mean(axis=1)
    inside = shapely.intersects_xy(land, *middles.T)
    coastal = np.zeros_like(inside)
    coastal[~inside] = shapely.dwithin(land, shapely.points(middles[~inside]), detail)
    keep = inside | _without_leftovers(network, inside, coastal, detail) | _bridges(network, inside)
    detours = _detours(network, keep)
    keep |= detours
    outside = network.only(keep & ~inside).length
    return Clipped(network.only(keep).tidy(), network.only(~keep), outside, network.only(detours))


def _cut_at_shore(network: Network, land: shapely.Geometry, detail: float) -> Network:
    """Every edge is then on the land or off it, and short if it is just off it."""
    pairs, places = crossings(network.ends, path_segments(shapely.get_rings(shapely.get_parts(land)))[0])
    network = network.cut(pairs[:, 0], foot(places, network.ends[pairs[:, 0]])[0])
    off = np.flatnonzero(~shapely.intersects_xy(land, *network.ends.mean(axis=1).T))
    longest = np.full(len(network.edges), np.inf)
    longest[off[shapely.dwithin(land, shapely.linestrings(network.ends[off]), detail)]] = detail / 2
    return network.subdivided(longest)


def _without_leftovers(network: Network, inside: Mask, coastal: Mask, detail: float) -> Mask:
    """The coastal edges, less the stubs of roads that leave and the scraps of roads that pass by."""
    cuts = np.intersect1d(network.edges[coastal], network.edges[~inside & ~coastal])
    if not len(cuts):
        return coastal
    stubs = _distances(network, coastal, cuts)[0][network.edges].min(axis=1) < _STUB * detail
    rest = inside | (coastal & ~stubs)
    pieces = network.only(rest).pieces()
    piece, count = pieces[network.edges[:, 0]], len(pieces)
    scrap = np.bincount(pieces[network.edges[coastal & stubs]].ravel(), minlength=count) > 0
    scrap &= np.bincount(piece[inside], minlength=count) == 0
    scrap &= np.bincount(piece[rest], network.lengths[rest], count) < _COASTAL_ROAD * detail
    return coastal & ~stubs & ~scrap[piece]


def _bridges(network: Network, inside: Mask) -> Mask:
    """The fairly straight ways from land to land that are not part of a wider network."""
    landings = np.intersect1d(network.edges[inside], network.edges[~inside])
    meeting, length, shores, previous = _ways_between(network, ~inside, landings)
    pieces = network.only(~inside).pieces()
    piece = pieces[network.edges[:, 0]]
    low, high = np.full((len(pieces), 2), np.inf), np.full((len(pieces), 2), -np.inf)
    np.minimum.at(low, pieces[landings], network.points[landings])
    np.maximum.at(high, pieces[landings], network.points[landings])
    total = np.bincount(piece[~inside], network.lengths[~inside], len(pieces))
    alone = total[piece[meeting]] <= _BRIDGE_DECKS * np.hypot(*(high - low)[piece[meeting]].T)
    span = np.hypot(*(network.points[shores[:, 0]] - network.points[shores[:, 1]]).T)
    return _traced(network, meeting[alone & (length <= _BRIDGE_WINDING * span)], previous)


def _detours(network: Network, keep: Mask) -> Mask:
    """The least that must be added for the kept edges to be connected as they were."""
    meeting, length, shores, previous = _ways_between(network, ~keep, np.unique(network.edges[keep]))
    links = np.sort(components(network.edges[keep], len(network.points))[shores], axis=1)
    apart = np.flatnonzero(links[:, 0] != links[:, 1])
    best = apart[least_of_each(edge_keys(links[apart]), length[apart])]
    tree = csgraph.minimum_spanning_tree(graph(links[best], len(network.points), 1 + length[best]))
    chosen = np.isin(edge_keys(links[best]), edge_keys(np.column_stack(tree.nonzero())))
    return _traced(network, meeting[best[chosen]], previous)


def _distances(network: Network, usable: Mask, sources: Integers) -> tuple[Floats, Integers, Integers]:
    """Each point's distance by road to the nearest source, the next point towards it, and the source."""
    roads = graph(network.edges[usable], len(network.points), network.lengths[usable] + np.finfo(float).tiny)
    distance, previous, source = csgraph.dijkstra(roads, False, sources, True, min_only=True)
    return distance, previous, source


def _ways_between(
    network: Network, usable: Mask, sources: Integers
) -> tuple[Integers, Floats, Integers, Integers]:
    """The shortest ways between neighbouring sources: each one's middle edge, length and two sources."""
    distance, previous, source = _distances(network, usable, sources)
    shores = source[network.edges]
    meeting = np.flatnonzero(usable & (shores[:, 0] != shores[:, 1]))
    length = network.lengths[meeting] + distance[network.edges[meeting]].sum(axis=1)
    return meeting, length, shores[meeting], previous


def _traced(network: Network, meeting: Integers, previous: Integers) -> Mask:
    """These middle edges, and the ways from both their ends back to the sources."""
    seen, front = np.zeros(len(previous), bool), np.unique(network.edges[meeting])
    while len(front := front[(previous[front] >= 0) & ~seen[front]]):
        seen[front] = True
        front = previous[front]
    steps = np.concatenate([network.edges[meeting], np.column_stack([np.flatnonzero(seen), previous[seen]])])
    return np.isin(edge_keys(network.edges), edge_keys(steps))
