"""The places where triangles must be smaller than `size`: beside roads, short edges and narrow gaps."""

from typing import NamedTuple

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.domains.sizes import GROWTH, Sizes
from fem_epi.geo.segments import at_share, lengths, near, samples

_STRETCH = 2.0  # a triangle this much longer than the gap that it spans still has angles of 26 degrees
_GROWTH_FROM_FEATURES = 0.6  # faster than from a road: it serves the angles, and not the solution
_LEVELS_PER_OCTAVE = 2
_REFINEMENTS = 10


class Level(NamedTuple):
    """The size holds within `flat` of the places, and beyond that gains `growth` per distance."""

    size: float
    flat: float
    growth: float
    places: Floats


def tight_places(
    points: Floats, edges: Integers, is_road: Mask, land: shapely.Geometry, sizes: Sizes
) -> tuple[Floats, Floats]:
    """Places where the drawing leaves no room for the size asked for, and the size that fits at each."""
    ends, asked = points[edges], np.where(is_road, sizes.road_size, sizes.size)
    shapely.prepare(land)

    def fitting(places: Floats, own: Integers, wanted: Floats) -> Floats:
        """The size that fits between each place and the edges that do not touch its `own` two points."""
        room = np.full(len(places), np.inf)
        for chosen, size in ((is_road, sizes.road_size), (~is_road, sizes.size)):
            place, other, share, distance = near(places, ends[chosen], np.minimum(wanted, size) / _STRETCH)
            apart = (own[place, :, None] != edges[chosen][other, None, :]).all(axis=(1, 2))
            between = (places[place] + at_share(ends[chosen][other], share)) / 2
            apart[apart] = shapely.intersects_xy(land, *between[apart].T)
            np.minimum.at(room, place[apart], distance[apart])
        return _STRETCH * room

    wanted = np.full(len(points), sizes.size)
    np.minimum.at(wanted, edges.ravel(), asked.repeat(2))
    fits = fitting(points, np.arange(len(points)).repeat(2).reshape(-1, 2), wanted)
    np.minimum.at(fits, edges.ravel(), _STRETCH * lengths(ends).repeat(2))
    candidates = [(points, fits, wanted)]
    # A narrow channel needs places all along it, about as close together as it is wide.
    places, edge = samples(ends, asked / 2)
    steps = (ends[edge, 1] - ends[edge, 0]) / np.bincount(edge)[edge, None]
    for _ in range(_REFINEMENTS):
        candidates.append((places, fits := fitting(places, edges[edge], asked[edge]), asked[edge]))
        if not (sparse := np.hypot(*steps.T) > fits).any():
            break
        places = np.concatenate([places[sparse] + side * steps[sparse] for side in (-1 / 4, 1 / 4)])
        edge, steps = np.tile(edge[sparse], 2), np.tile(steps[sparse] / 2, (2, 1))
    places, fits, wanted = map(np.concatenate, zip(*candidates, strict=True))
    return places[fits < 0.9 * wanted], fits[fits < 0.9 * wanted]


def size_levels(places: Floats, fitting: Floats, roads: Floats, sizes: Sizes) -> list[Level]:
    """Groups of places, each with its size."""
    level = np.round(_LEVELS_PER_OCTAVE * np.log2(fitting / sizes.size))
    groups = [
        Level(
            sizes.size * 2 ** (step / _LEVELS_PER_OCTAVE), 0.0, _GROWTH_FROM_FEATURES, places[level == step]
        )
        for step in np.unique(level[level < 0])
    ]
    if len(roads) and sizes.road_size < sizes.size:
        groups.append(Level(sizes.road_size, sizes.road_size, GROWTH, samples(roads, sizes.road_size)[0]))
    return groups
