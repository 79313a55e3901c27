"""Straight segments between numbered points: measuring them, and noding them where they meet."""

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers


def cross(u: Floats, v: Floats) -> Floats:
    """The signed area of the parallelogram on each pair of plane vectors."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def lengths(ends: Floats) -> Floats:
    """The length of each segment of an array shaped (segments, 2, 2)."""
    return np.hypot(*(ends[:, 1] - ends[:, 0]).T)


def path_segments(paths: np.ndarray) -> tuple[Floats, Integers]:
    """The segments of these lines or rings, and the row of each one's line."""
    points, row = shapely.get_coordinates(paths, return_index=True)
    inside = row[1:] == row[:-1]
    return np.stack([points[:-1], points[1:]], axis=1)[inside], row[1:][inside]


def foot(points: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """For each point and its segment: the share of the way to the nearest place on it, and the distance."""
    along, offset = ends[:, 1] - ends[:, 0], points - ends[:, 0]
    squares = np.maximum((along**2).sum(axis=1), np.finfo(float).tiny)
    share = np.clip((offset * along).sum(axis=1) / squares, 0, 1)
    return share, np.hypot(*(offset - share[:, None] * along).T)


def at_share(ends: Floats, share: Floats) -> Floats:
    """The place on each segment at this share of the way along it."""
    return ends[:, 0] + share[:, None] * (ends[:, 1] - ends[:, 0])


def ranks(counts: Integers) -> tuple[Integers, Integers]:
    """For groups of these sizes laid end to end: each member's group, and its rank within it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def samples(ends: Floats, spacing: Floats | float) -> tuple[Floats, Integers]:
    """The middles of equal parts, none longer than `spacing`, of each segment; and their segments."""
    parts = np.maximum(np.ceil(lengths(ends) / spacing), 1).astype(np.int64)
    segment, rank = ranks(parts)
    return at_share(ends[segment], (rank + 0.5) / parts[segment]), segment


def near(points: Floats, ends: Floats, reach: Floats | float) -> tuple[Integers, Integers, Floats, Floats]:
    """Each point and segment within `reach` of each other, with the results of `foot` for the pair."""
    reach = np.broadcast_to(reach, len(points))
    boxes = shapely.box(*(points - reach[:, None]).T, *(points + reach[:, None]).T)
    point, segment = shapely.STRtree(shapely.linestrings(ends)).query(boxes)
    share, distance = foot(points[point], ends[segment])
    keep = distance <= reach[point]
    return point[keep], segment[keep], share[keep], distance[keep]


def crossings(ends: Floats, others: Floats | None = None) -> tuple[Integers, Floats]:
    """The pairs of segments that cross away from their ends, and the places where they do.

    With `others`, the second of each pair is one of those.
    """
    lines = shapely.linestrings(ends)
    pairs = shapely.STRtree(lines if others is None else shapely.linestrings(others)).query(lines).T
    if others is None:
        pairs, others = pairs[pairs[:, 0] < pairs[:, 1]], ends
    first, second = ends[pairs[:, 0]], others[pairs[:, 1]]

    def sides(line: Floats, other: Floats) -> Floats:
        return cross((line[:, 1] - line[:, 0])[:, None], other - line[:, :1])

    heights = sides(second, first)
    keep = (heights.prod(axis=1) < 0) & (sides(first, second).prod(axis=1) < 0)
    start, stop = heights[keep].T
    return pairs[keep], at_share(first[keep], start / (start - stop))


def split(edges: Integers, edge: Integers, share: Floats, vertex: Integers) -> tuple[Integers, Integers]:
    """Lead each `edge` through its `vertex`, in order of `share`. The new edges, and each one's parent."""
    every = np.arange(len(edges))
    parents = np.concatenate([every, edge, every])
    order = np.lexsort((np.concatenate([np.full(len(edges), -1), share, np.full(len(edges), 2)]), parents))
    path, parents = np.concatenate([edges[:, 0], vertex, edges[:, 1]])[order], parents[order]
    keep = (parents[1:] == parents[:-1]) & (path[1:] != path[:-1])
    return np.column_stack([path[:-1], path[1:]])[keep], parents[1:][keep]


def node(ends: Floats, tolerance: float) -> tuple[Floats, Integers, Integers]:
    """Split segments where they cross, touch or overlap, moving nothing by more than `tolerance`.

    Gives the points, the edges and the segment that each edge is part of. Of points that coincide the
    first is kept. Overlapping segments give equal edges.
    """
    points = np.concatenate([ends.reshape(-1, 2), crossings(ends)[1]])
    point, twin, _, _ = near(points, np.stack([points, points], axis=1), tolerance)
    first = np.arange(len(points))
    np.minimum.at(first, point, twin)
    while (first != first[first]).any():
        first = first[first]
    kept, numbers = np.unique(first, return_inverse=True)
    points, edges = points[kept], numbers[: 2 * len(ends)].reshape(-1, 2)
    vertex, edge, share, _ = near(points, points[edges], tolerance)
    return points, *split(edges, edge, share, vertex)


def edge_keys(edges: Integers) -> Integers:
    """One number for each edge, whatever its direction."""
    return edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)
