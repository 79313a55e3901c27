"""The vertices along the roads, spaced by the size that is asked for at each place.

Gmsh could place them, but it samples the size over a hundred times on every edge, however short.
"""

import numpy as np
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.grading import Level
from fem_epi.geo.segments import at_share, lengths, ranks

_SLOPE = 0.34  # the most that the size gains per distance along an edge, as in Gmsh
_SAMPLING = 0.5  # the longest step between samples of the size, as a share of it


def road_cuts(ends: Floats, levels: list[Level], road_size: float) -> tuple[Integers, Floats]:
    """Where to cut these segments: for each cut its segment, and the share of the way along it."""
    if not len(ends):
        return np.empty(0, np.int64), np.empty(0)
    segment, share, size = _sampled(ends, levels, road_size)
    # The segments are laid end to end, too far apart to limit each other's sizes.
    spans = lengths(ends)
    along = (np.cumsum(spans + road_size / _SLOPE) - spans)[segment] + share * spans[segment]
    rising = np.minimum.accumulate(size - _SLOPE * along) + _SLOPE * along
    falling = np.minimum.accumulate((size + _SLOPE * along)[::-1])[::-1] - _SLOPE * along
    density = 1 / np.minimum(rising, falling)
    steps = np.diff(share) * spans[segment[1:]] * (density[1:] + density[:-1]) / 2
    steps[np.diff(segment) != 0] = 0
    passed = np.r_[0, np.cumsum(steps)]  # cells of the size that is asked for
    cells = np.bincount(segment[1:], steps, len(ends))
    parts = np.maximum(np.ceil(cells * (1 - 1e-7)), 1).astype(np.int64)
    cut, rank = ranks(parts - 1)
    return cut, np.interp(passed[share == 0][cut] + cells[cut] * (rank + 1) / parts[cut], passed, share)


def _sampled(ends: Floats, levels: list[Level], road_size: float) -> tuple[Integers, Floats, Floats]:
    """Samples in order along the segments, ends included: the segment, the share of the way, and the size."""
    finer = [(level, KDTree(level.places)) for level in levels if level.size < road_size]

    def sizes_at(segment: Integers, share: Floats) -> Floats:
        places, sizes = at_share(ends[segment], share), np.full(len(share), road_size)
        for level, tree in finer:
            reach = level.flat + (road_size - level.size) / level.growth
            beyond = np.maximum(tree.query(places, distance_upper_bound=reach)[0] - level.flat, 0)
            sizes = np.minimum(sizes, level.size + level.growth * beyond)
        return sizes

    spans, segment = lengths(ends), np.arange(len(ends)).repeat(2)
    share: Floats = np.tile([0.0, 1.0], len(ends))
    size = sizes_at(segment, share)
    while len(
        wide := np.flatnonzero(
            np.diff(share) * spans[segment[1:]] > _SAMPLING * np.minimum(size[1:], size[:-1])
        )
    ):
        middles = (share[wide] + share[wide + 1]) / 2
        size = np.insert(size, wide + 1, sizes_at(segment[wide], middles))
        segment, share = np.insert(segment, wide + 1, segment[wide]), np.insert(share, wide + 1, middles)
    return segment, share, size
