"""Drawing together the roads that nearly touch.

Every step identifies points or leads an edge through a point, so no step can break a connection.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Mask
from fem_epi.geo.cleaning.network import Network, disjoint, least_of_each
from fem_epi.geo.cleaning.tolerance import Tolerance
from fem_epi.geo.segments import at_share, crossings, near

_ROUNDS = 60
# A knot that has not settled by then is being pulled to and fro, and a shorter reach releases it.
_PATIENT_ROUNDS, _EASING = 20, 0.9


def gaps_closed(network: Network, tolerance: Tolerance) -> tuple[Network, Floats]:
    """With each dead end joined to the nearest other road within the tolerance; and where that was done."""
    vertices, paths, _ = network.chains()
    path_of = np.empty(len(network.points), np.int64)
    path_of[vertices] = paths
    # An edge's end of lowest degree lies on no other path, unless the edge is a whole path itself.
    lowly = network.edges[np.arange(len(network.edges)), network.degrees[network.edges].argmin(axis=1)]
    edge_path = np.where(network.degrees[lowly] <= 2, path_of[lowly], -1)
    tips = np.flatnonzero(network.degrees == 1)
    tip, edge, share, distance = _nearest_others(network, tips, path_of[tips], edge_path, tolerance)
    own_edge = np.empty(len(network.points), np.int64)
    own_edge[network.edges] = np.arange(len(network.edges))[:, None]
    links = np.column_stack([tip, len(network.points) + np.arange(len(tip))])
    grades = np.maximum(network.grades[own_edge[tip]], network.grades[edge])
    cut, pieces = network.cut(edge, share), network.pieces()
    places = cut.points[links].mean(axis=1)[(pieces[tip] != pieces[network.edges[edge, 0]]) & (distance > 0)]
    closed = Network(cut.points, np.concatenate([cut.edges, links]), np.concatenate([cut.grades, grades]))
    # A gap between two dead ends is found from both.
    twice = KDTree(places).query_pairs(tolerance.detail / 2, output_type="ndarray")[:, 1]
    return Network.of(closed.ends, closed.grades), np.delete(places, twice, axis=0)


def _nearest_others(
    network: Network, tips: np.ndarray, tip_path: np.ndarray, edge_path: np.ndarray, tolerance: Tolerance
) -> tuple[np.ndarray, ...]:
    """For the tips that have one: the nearest edge of another path, the share along it and the distance."""
    nearest, waiting, reach = [], np.arange(len(tips)), tolerance(network.points[tips])
    # Most tips in a town have a road close by, and a thousand edges within the whole tolerance.
    for part in (1 / 16, 1 / 4, 1):
        row, edge, share, distance = near(network.points[tips[waiting]], network.ends, part * reach[waiting])
        tip = waiting[row]
        other = np.flatnonzero(
            (tip_path[tip] != edge_path[edge]) & (tips[tip] != network.edges[edge].T).all(0)
        )
        best = other[least_of_each(tip[other], distance[other])]
        nearest.append((tips[tip[best]], edge[best], share[best], distance[best]))
        waiting = np.setdiff1d(waiting, tip[best])
    return tuple(np.concatenate(column) for column in zip(*nearest, strict=True))


def snapped(network: Network, tolerance: Tolerance, share: float) -> Network:
    """With no crossing, and no point within `share` of the tolerance of another point or of an edge."""
    before: Floats = np.empty((0, 2))
    for turn in range(_ROUNDS):
        reach = share * _EASING ** max(turn - _PATIENT_ROUNDS, 0)
        network = _points_merged(network, reach * tolerance(network.points))
        busy = _beside_changes(network, before, tolerance.detail)
        before = network.ends.mean(axis=1)
        network, moved = _onto_edges(network, busy, reach * tolerance(network.points))
        if not moved:
            pairs, places = crossings(network.ends)
            if not len(pairs):
                break
            network = network.joined_at(pairs, places)
    return network


def _points_merged(network: Network, reach: Floats) -> Network:
    """Near points are replaced by their centre of mass, two at a time and the nearest first."""
    points, masses = network.points.copy(), network.degrees.astype(float)
    names, active = np.arange(len(points)), np.arange(len(points))
    chance = np.random.default_rng(0)
    while len(active) > 1:
        tree = KDTree(points[active], balanced_tree=False, compact_nodes=False)
        distance, twins = tree.query(points[active], 2, distance_upper_bound=reach.max())
        close = np.isfinite(distance[:, 1])
        other = np.where(twins[:, 0] == np.arange(len(active)), twins[:, 1], twins[:, 0])
        pairs, distance = np.column_stack([active[close], active[other[close]]]), distance[close, 1]
        close = distance < reach[pairs].min(axis=1)
        pairs, distance = pairs[close], distance[close]
        # Evenly spaced points would otherwise be merged one pair a round.
        kept, lost = pairs[disjoint(pairs, distance * chance.uniform(1, 1.3, len(pairs)))].T
        masses[kept] += masses[lost]
        points[kept] += (points[lost] - points[kept]) * (masses[lost] / masses[kept])[:, None]
        names[lost] = kept
        active = np.setdiff1d(pairs, lost)
    while (names != names[names]).any():
        names = names[names]
    return Network(points, names[network.edges], network.grades).tidy()


def _onto_edges(network: Network, busy: Mask, reach: Floats) -> tuple[Network, bool]:
    """Each point that is near an edge meets it halfway, which puts two carriageways on their centre line."""
    edges, vertices = np.flatnonzero(busy), np.unique(network.edges[busy])
    vertex, edge, share, distance = near(network.points[vertices], network.ends[edges], reach[vertices])
    vertex, edge = vertices[vertex], edges[edge]
    beside = np.flatnonzero((share > 0) & (share < 1) & (vertex != network.edges[edge].T).all(axis=0))
    best = beside[least_of_each(vertex[beside], distance[beside])]
    vertex, edge, share = vertex[best], edge[best], share[best]
    points = network.points.copy()
    points[vertex] = (points[vertex] + at_share(network.ends[edge], share)) / 2
    return replace(network, points=points).through(edge, share, vertex, points[:0]).tidy(), bool(len(best))


def _beside_changes(network: Network, middles: Floats, reach: float) -> Mask:
    """The edges that may be within `reach` of one whose middle is not among these."""
    changed = ~np.isin(network.ends.mean(axis=1) @ [1, 1j], middles @ [1, 1j])
    if changed.all():
        return changed
    corner = network.points.min(axis=0) - reach
    cell = (np.ptp(network.points, axis=0).max() + 3 * reach) / (2 * np.sqrt(len(changed)))
    low = ((network.ends.min(axis=1) - reach / 2 - corner) / cell).astype(np.int64)
    high = ((network.ends.max(axis=1) + reach / 2 - corner) / cell).astype(np.int64) + 1
    corners = [(low, low, 1), (high, high, 1), (low, high, -1), (high, low, -1)]
    # Summed-area tables: one paints the changed edges' boxes, the next counts the paint in every box.
    paint = np.zeros(high.max(axis=0) + 2, np.int32)
    for x, y, sign in corners:
        np.add.at(paint, (x[changed, 0] + 1, y[changed, 1] + 1), sign)
    table = (paint.cumsum(axis=0).cumsum(axis=1) > 0).cumsum(axis=0).cumsum(axis=1)
    return np.sum([sign * table[x[:, 0], y[:, 1]] for x, y, sign in corners], axis=0) > 0
