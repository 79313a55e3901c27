"""Land and roads as one plane drawing, ready to be meshed."""

from dataclasses import dataclass

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Edges meet only at their ends. A road edge lies inside the land, or is an edge of a ring."""

    points: Floats
    islands: list[list[Integers]]  # each one's outer ring, then its holes; a ring lists each point once
    road_edges: Integers
    road_kinds: Integers

    def polygons(self) -> list[shapely.Polygon]:
        """The islands."""
        shores = [[self.points[ring] for ring in rings] for rings in self.islands]
        return [shapely.Polygon(outer, holes) for outer, *holes in shores]


def ring_edges(ring: Integers) -> Integers:
    """The edges of a closed path through these points."""
    return np.column_stack([ring, np.roll(ring, -1)])
