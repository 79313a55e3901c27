"""A rectangle and a user's polylines as a layout, in which the lines stay as they were given."""

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.layout import Layout, ring_edges
from fem_epi.geo.segments import at_share, edge_keys, node, ranks, split


def onto_sides(points: Floats, bounds: Floats, tolerance: float) -> Floats:
    """These points, with those that miss a side by rounding put exactly on it."""
    for corner in bounds:
        points = np.where(np.abs(points - corner) <= tolerance, corner, points)
    return points


def rectangle_layout(bounds: Floats, roads: Floats, joined: list[int], tolerance: float) -> Layout:
    """`roads` are segments, which wrap round the `joined` axes. Those axes' sides get matching points."""
    for axis in joined:
        roads = _folded(roads, axis, bounds[0, axis], bounds[1, axis], tolerance)
    roads = onto_sides(roads, bounds, tolerance)
    (left, bottom), (right, top) = bounds
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    marks = [_facing(roads.reshape(-1, 2), axis, *bounds[:, axis]) for axis in joined]
    segments = [corners[ring_edges(np.arange(4))], roads, *(np.stack([mark, mark], axis=1) for mark in marks)]
    points, edges, parents = node(np.concatenate(segments), tolerance)
    road_edges = edges[parents >= 4]
    road_edges = road_edges[np.unique(edge_keys(road_edges), return_index=True)[1]]
    return Layout(
        points=points,
        islands=[[edges[parents < 4, 0]]],
        road_edges=road_edges,
        road_kinds=np.zeros(len(road_edges), np.int32),
    )


def _facing(points: Floats, axis: int, low: float, high: float) -> Floats:
    """The points that face, across the seam, those of `points` that lie on it."""
    facing = points[np.isin(points[:, axis], (low, high))]
    facing[:, axis] = np.where(facing[:, axis] == low, high, low)
    return facing


def _folded(roads: Floats, axis: int, low: float, high: float, tolerance: float) -> Floats:
    """The segments cut at every seam, and moved into the cell. One on a seam goes to the low side."""
    period = high - low
    turns, slack = (roads[:, :, axis] - low) / period, tolerance / period
    first = np.ceil(turns.min(axis=1) + slack)
    counts: Integers = np.maximum(np.floor(turns.max(axis=1) - slack) - first + 1, 0).astype(np.int64)
    road, rank = ranks(counts)
    share = (first[road] + rank - turns[road, 0]) / (turns[road, 1] - turns[road, 0])
    points = np.concatenate([roads.reshape(-1, 2), at_share(roads[road], share)])
    whole = np.arange(2 * len(roads)).reshape(-1, 2)
    pieces = points[split(whole, road, share, whole.size + np.arange(len(road)))[0]]
    pieces[:, :, axis] -= period * np.floor(
        (pieces[:, :, axis].min(axis=1, keepdims=True) - low) / period + slack
    )
    return pieces
