"""People at points, shared among the nodes around them by Gaussians."""

from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.land import Land, squares

_CUT = 5.0  # standard deviations
_FOOT = np.exp(-(_CUT**2) / 2)  # taken off, so that a Gaussian ends without a step
_CLUSTER = 24  # points that share one search for nodes
_AFFORDABLE = 20_000_000  # pairs of a point and a node; beyond this, close points are pooled
# Half the distance between nodes, in cell sizes. A narrower Gaussian would fall between them.
_FINEST = {1: 0.47, 2: 0.19}


def settled(nodes: Nodes, land: Land, xy: Floats, counts: Floats, smoothing: float) -> Floats:
    """Collective. The head count at each owned node, from points on the land that all ranks know.

    Each Gaussian is scaled to its point's count, and stays on its point's piece of land.
    """
    people = np.zeros(nodes.size)
    xy, counts = xy[counts > 0], counts[counts > 0]
    if not len(xy):
        return people
    pieces = land.nearest_piece(xy)
    spreads: Floats = np.zeros(len(xy))
    if (
        smoothing
        and len(xy) * nodes.count * min(1, np.pi * (_CUT * smoothing) ** 2 / land.shape.area) > _AFFORDABLE
    ):
        xy, counts, pieces, spreads = _pooled(xy, counts, pieces, smoothing / 2)
    own_pieces = np.rint(nodes.from_cells(land.nearest_piece(nodes.cell_corners.mean(axis=1)).astype(float)))
    # A third coordinate puts the pieces out of each other's reach.
    apart = 4 * _CUT * land.diagonal
    places, points = np.column_stack([nodes.x, apart * own_pieces]), np.column_stack([xy, apart * pieces])
    distances, sizes = nearest(nodes, places, nodes.spacing, points)
    widths = np.max([np.sqrt(smoothing**2 + spreads), _FINEST[nodes.degree] * sizes, distances / 2], axis=0)
    tree = KDTree(nodes.x)
    for batch in _clusters(KDTree(xy, leafsize=_CLUSTER).tree):
        middle = xy[batch].mean(axis=0)
        radius = np.max(np.linalg.norm(xy[batch] - middle, axis=1) + _CUT * widths[batch])
        near = np.array(tree.query_ball_point(middle, radius, return_sorted=False), int)
        bells = cdist(points[batch], places[near], "sqeuclidean") / (-2 * widths[batch, None] ** 2)
        bells = np.maximum(np.exp(np.maximum(bells, -(_CUT**2))) - _FOOT, 0)
        sums = nodes.comm.allreduce(bells @ nodes.weights[near])
        people[near] += counts[batch] / sums @ bells * nodes.weights[near]
    return people


def smoothed(nodes: Nodes, land: Land, people: Floats, smoothing: float) -> Floats:
    """Collective. Head counts at the nodes, each spread by a Gaussian."""
    if not smoothing:
        return people
    xy, counts = (np.concatenate(nodes.comm.allgather(part)) for part in (nodes.x, people))
    return settled(nodes, land, xy, counts, smoothing)


def nearest(nodes: Nodes, places: Floats, values: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Collective. The distance from each shared point to the nearest place on any rank, and its value."""
    # The nudge settles a tie in the same way on any partition.
    nudge = 1e-9 * np.ptp(nodes.domain.bounds, axis=0).max() * np.array([1, np.pi, 0])[: points.shape[1]]
    own, rows = KDTree(places).query(points + nudge)
    distances, nearest_values = np.empty_like(own), np.empty_like(own)
    nodes.comm.Allreduce(own, distances, MPI.MIN)
    nodes.comm.Allreduce(
        np.where(own == distances, np.append(values, -np.inf)[rows], -np.inf), nearest_values, MPI.MAX
    )
    return distances, nearest_values


def _clusters(branch: Any) -> Iterator[Integers]:
    """The points in each leaf of a tree."""
    if isinstance(branch, KDTree.leafnode):
        yield branch.idx
    else:
        yield from _clusters(branch.less)
        yield from _clusters(branch.greater)


def _pooled(
    xy: Floats, counts: Floats, pieces: Integers, side: float
) -> tuple[Floats, Floats, Integers, Floats]:
    """One point per square and piece, at the centre of mass, with the variance per axis that it replaces."""
    _, first, pool = np.unique(
        squares(xy, side)[1] * (pieces.max() + 1) + pieces, return_index=True, return_inverse=True
    )
    sums = np.bincount(pool, counts)
    centres = np.column_stack([np.bincount(pool, counts * column) / sums for column in xy.T])
    return (
        centres,
        sums,
        pieces[first],
        np.bincount(pool, counts * ((xy - centres[pool]) ** 2).sum(axis=1)) / sums / 2,
    )
