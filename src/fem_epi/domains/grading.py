"""The places where triangles must be smaller than `size`: beside roads, short edges and narrow gaps."""

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.domains.sizes import Sizes
from fem_epi.geo.segments import at_share, lengths, near, samples

_STRETCH = 1.7  # a triangle this much longer than the gap that it spans still has angles of 30 degrees
_LEVELS_PER_OCTAVE = 2


def tight_places(
    points: Floats, edges: Integers, is_road: Mask, land: shapely.Geometry, sizes: Sizes
) -> tuple[Floats, Floats]:
    """Places where the drawing leaves no room for the size asked for, and the size that fits at each."""
    ends = points[edges]
    asked = np.where(is_road, sizes.road_size, sizes.size)
    middles, edge = samples(ends, asked / 2)
    places = np.concatenate([points, middles])
    own = np.concatenate([np.arange(len(points)).repeat(2).reshape(-1, 2), edges[edge]])
    wanted = np.concatenate([np.full(len(points), sizes.size), asked[edge]])
    np.minimum.at(wanted, edges.ravel(), asked.repeat(2))
    room = np.full(len(places), np.inf)
    np.minimum.at(room, edges.ravel(), lengths(ends).repeat(2))
    shapely.prepare(land)
    for chosen, size in ((is_road, sizes.road_size), (~is_road, sizes.size)):
        place, other, share, distance = near(places, ends[chosen], np.minimum(wanted, size) / _STRETCH)
        apart = (own[place, :, None] != edges[chosen][other, None, :]).all(axis=(1, 2))
        between = (places[place] + at_share(ends[chosen][other], share)) / 2
        apart[apart] = shapely.intersects_xy(land, *between[apart].T)
        np.minimum.at(room, place[apart], distance[apart])
    tight = _STRETCH * room < 0.9 * wanted
    return places[tight], _STRETCH * room[tight]


def size_levels(
    places: Floats, fitting: Floats, roads: Floats, sizes: Sizes
) -> list[tuple[float, float, Floats]]:
    """Groups of places, each with its size and the distance within which that size holds."""
    level = np.round(_LEVELS_PER_OCTAVE * np.log2(fitting / sizes.size))
    groups = [
        (sizes.size * 2 ** (each / _LEVELS_PER_OCTAVE), 0.0, places[level == each])
        for each in np.unique(level[level < 0])
    ]
    if len(roads) and sizes.road_size < sizes.size:
        groups.append((sizes.road_size, sizes.road_size, samples(roads, sizes.road_size)[0]))
    return groups
