"""The land that a mesh covers, and what becomes of data that lie just off it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.geo.layer import Column
from fem_epi.geo.shapes import polygons_of

_REACH = 0.01  # of the mainland's diagonal: outlines are generalised in proportion to their size
_INHABITED = 0.05  # the least ratio of people beyond reach to people within it that marks a land border


@dataclass(frozen=True)
class Landing:
    """Where people off the land go."""

    kept: Mask
    xy: Floats  # the nearest land, for those that are kept


class Land:
    """The area inside a mesh's boundary edges, given as an array of shape (edges, 2, 2)."""

    def __init__(self, coast: Floats) -> None:
        self.coast = coast
        self._edges = shapely.linestrings(coast)
        self.shape = shapely.build_area(shapely.multilinestrings(self._edges))
        self.pieces: Column = shapely.get_parts(self.shape)
        shapely.prepare([self.shape, *self.pieces])
        self.grain = float(np.median(shapely.length(self._edges)))  # the finest bend of the coast
        self.bounds: Floats = np.reshape(self.shape.bounds, (2, 2))
        self.diagonal = float(np.linalg.norm(self.bounds[1] - self.bounds[0]))
        self.reach = max(self.grain, _REACH * _mainland_diagonal(self.pieces))  # "just off the coast"

    def piece_at(self, xy: Floats) -> Integers:
        """The connected piece that holds each point; -1 off the land."""
        pieces = np.full(len(xy), -1)
        order = np.argsort(xy[:, 0])
        x, y = xy[order].T
        for number, piece in enumerate(self.pieces):
            band = slice(np.searchsorted(x, piece.bounds[0]), np.searchsorted(x, piece.bounds[2], "right"))
            pieces[order[band][shapely.intersects_xy(piece, x[band], y[band])]] = number
        return pieces

    def nearest_piece(self, xy: Floats) -> Integers:
        """As `piece_at`, for points on the land that rounding may have put off it."""
        pieces = self.piece_at(xy)
        if (off := pieces < 0).any():
            tree = shapely.STRtree(self.pieces)
            pieces[off] = tree.query_nearest(shapely.points(xy[off]), all_matches=False)[1]
        return pieces

    def landing(self, xy: Floats, counts: Floats, spacing: float = 0, blur: float = 0) -> Landing:
        """Which of these people off the land, `spacing` apart and placed to within `blur`, belong to it.

        Those within reach do, unless the population carries on beyond: that edge is then a border, not
        a coast, and taking the neighbours in would overstate the head count all along it.
        """
        reach = max(self.reach, blur)
        radius = float(np.clip(3 * spacing, 2 * reach, 5 * reach))
        middles = KDTree(self.coast.mean(axis=1))
        slack = shapely.length(self._edges).max() / 2
        around = middles.query(xy, distance_upper_bound=reach + radius + slack)[0] < np.inf
        rows, points = np.flatnonzero(around), shapely.points(xy[around])
        near, edges = self._tree.query_nearest(points, max_distance=reach, all_matches=False)
        within = np.zeros(len(xy), bool)
        within[rows[near]] = True
        landed = xy.copy()
        landed[rows[near]] = shapely.get_coordinates(shapely.shortest_line(self._edges[edges], points[near]))[
            ::2
        ]
        beyond, beside = (
            _within(radius, xy[within], xy[rows], counts[rows]) for rows in (around & ~within, within)
        )
        within[within] = beyond <= _INHABITED * beside
        return Landing(within, landed[within])

    def slivers(self, polygons: Column) -> Column:
        """The thin strips along the coast that these polygons leave bare because their outline differs."""
        nearby = polygons[shapely.intersects(self.shape, polygons)]
        bare, _ = polygons_of(shapely.difference(self.shape, shapely.union_all(nearby)))
        bare = bare[np.unique(self._tree.query(bare, "dwithin", distance=1e-6 * self.grain)[0])]
        return bare[shapely.is_empty(shapely.buffer(bare, -self.grain / 2, quad_segs=2))]

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._edges)


def _mainland_diagonal(pieces: Column) -> float:
    """The diagonal of the largest piece with the islands around it. Overseas parts do not count."""
    boxes = shapely.envelope(pieces)
    joined = np.arange(len(pieces)) == shapely.area(pieces).argmax()
    while True:
        west, south, east, north = shapely.total_bounds(boxes[joined])
        diagonal = float(np.hypot(east - west, north - south))
        near = shapely.dwithin(shapely.box(west, south, east, north), boxes, diagonal / 2)
        if (near == joined).all():
            return diagonal
        joined = near


def squares(xy: Floats, side: float) -> tuple[Floats, Integers]:
    """The middles of the squares of a grid that hold these points, and each point's square."""
    # The odd offset keeps round coordinates off the grid's lines, where rounding would decide.
    offset = 1 / np.pi
    steps = np.floor(xy / side + offset)
    distinct, square = np.unique(steps[:, 0] + 1j * steps[:, 1], return_inverse=True)
    return (np.column_stack([distinct.real, distinct.imag]) + 0.5 - offset) * side, square


def _within(radius: float, places: Floats, xy: Floats, counts: Floats) -> Floats:
    """Roughly how many of the people at `xy` are within `radius` of each place."""
    (asked, question), (held, holder) = squares(places, radius / 8), squares(xy, radius / 8)
    pairs = KDTree(asked).sparse_distance_matrix(KDTree(held), 1.01 * radius, output_type="ndarray")
    return np.bincount(pairs["i"], np.bincount(holder, counts, len(held))[pairs["j"]], len(asked))[question]
