"""An interval or a rectangle, with roads drawn as polylines."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.domain import AXES, PlannedDomain, periodic_axes
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Triangulation, refuse_too_many_cells
from fem_epi.errors import InputError, finite
from fem_epi.parallel import Comm

type Polylines = Sequence[Sequence[Sequence[float]] | Floats] | Floats

MAX_SEAM_CROSSINGS = 100
_ROUNDING = 1e-8  # as a share of the longest side


def box(
    x: Sequence[float],
    y: Sequence[float] | None = None,
    *,
    size: float,
    road_size: float | None = None,
    roads: Polylines = (),
    comm: Comm | None = None,
) -> PlannedDomain:
    """Make an interval or a rectangle, with no-flux walls all round. It is meshed on first use.

    Args:
        x: Its lower and upper end along x. All lengths are in one unit, which may be any.
        y: The same along y. Default: none, which gives an interval.
        size: The edge of a triangle, or the length of a cell of an interval.
        road_size: The edge beside a road. Default: `size`.
        roads: Polylines inside it or on its edge, as lists of (x, y). They form a junction wherever they
            meet, and a stretch that is drawn twice counts once. Default: none.
        comm: The ranks that share the mesh. Default: all.

    Returns:
        The domain.
    """
    blueprint = Box.checked(x, y, Sizes.checked(size, road_size), roads)
    return PlannedDomain(blueprint, blueprint.dimension, comm)


@dataclass(frozen=True)
class Box:
    """A box that has not been meshed yet, some of whose opposite sides may be joined."""

    bounds: Floats  # the lowest corner, then the highest
    sizes: Sizes
    roads: Floats  # (segments, 2, 2)
    periodic: tuple[str, ...]

    @classmethod
    def checked(
        cls,
        x: Sequence[float],
        y: Sequence[float] | None,
        sizes: Sizes,
        roads: Polylines,
        periodic: Sequence[str] = (),
    ) -> "Box":
        """From the scenario's keys."""
        bounds = np.array([_extent("x", x)] + ([] if y is None else [_extent("y", y)])).T
        periodic = periodic_axes(periodic, bounds.shape[1])
        if not _is_list(roads):
            raise InputError("domain.roads must be a list of polylines, such as [[[0, 0], [1, 0]]].")
        if y is None and len(roads):
            raise InputError("domain.roads need a plane. Give domain.y, or leave the roads out.")
        lines = [_polyline(f"domain.roads[{row}]", line, bounds, periodic) for row, line in enumerate(roads)]
        segments = [pair for line in lines for pair in itertools.pairwise(line)]
        return cls(bounds, sizes, np.array(segments, float).reshape(-1, 2, 2), periodic)

    @property
    def dimension(self) -> int:
        return int(self.bounds.shape[1])

    def fingerprint(self) -> str:
        return repr(("box", self.bounds.tolist(), self.sizes, self.roads.tolist(), self.periodic))

    def triangulate(self, max_cells: float) -> Triangulation:
        return self._intervals(max_cells) if self.dimension == 1 else self._triangles(max_cells)

    def _intervals(self, max_cells: float) -> Triangulation:
        low, high = self.bounds[:, 0].tolist()
        cells = (high - low) / self.sizes.size
        refuse_too_many_cells(cells, max_cells, f"domain.size = {self.sizes.size:g}")
        count = max(math.ceil(cells * (1 - 1e-12)), 2)
        return Triangulation(
            points=np.linspace(low, high, count + 1)[:, None], cells=np.arange(count)[:, None] + np.arange(2)
        )

    def _triangles(self, max_cells: float) -> Triangulation:
        from fem_epi.domains.mesher import mesh_layout
        from fem_epi.domains.rectangle import onto_sides, rectangle_layout
        from fem_epi.geo.segments import lengths

        sides = self.bounds[1] - self.bounds[0]
        self.sizes.refuse_too_fine(math.prod(sides.tolist()), float(lengths(self.roads).sum()), max_cells)
        # A strip that is thinner than the size is meshed at about its own width.
        refuse_too_many_cells(4 * sides.max() / sides.min(), max_cells, "domain: a box as thin as this")
        tolerance = _ROUNDING * float(sides.max())
        joined = [AXES.index(axis) for axis in self.periodic]
        layout = rectangle_layout(self.bounds, self.roads, joined, tolerance)
        periods = tuple(side if axis in joined else 0.0 for axis, side in enumerate(sides.tolist()))
        mesh = mesh_layout(layout, self.sizes, max_cells, periods=periods)
        points = onto_sides(mesh.points, self.bounds, tolerance / 10)
        for axis in joined:
            low, high = (side_vertices(points, axis, side) for side in self.bounds[:, axis])
            points[high, 1 - axis] = points[low, 1 - axis]
        return replace(mesh, points=points)


def side_vertices(points: Floats, axis: int, side: float) -> Integers:
    """The vertices at which the coordinate `axis` equals `side`, in order along that side."""
    rows = np.flatnonzero(points[:, axis] == side)
    return rows[np.lexsort(points[rows].T)]


def _is_list(value: Any) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def _extent(name: str, ends: Sequence[float]) -> tuple[float, float]:
    if not _is_list(ends) or len(ends) != 2:
        raise InputError(f"domain.{name} must be two numbers, [from, to].")
    low, high = (finite(f"domain.{name}", end) for end in ends)
    if not 0 < high - low < math.inf:
        raise InputError(
            f"domain.{name} runs from {low:g} to {high:g}. Give the lower end first, then a higher."
        )
    return low, high


def _polyline(key: str, line: Any, bounds: Floats, periodic: Sequence[str]) -> Floats:
    if not (_is_list(line) and len(line) > 1 and all(_is_list(point) and len(point) == 2 for point in line)):
        raise InputError(f"{key} must be a list of two or more points, such as [[0, 0], [1, 0]].")
    points = np.array([[finite(key, value) for value in point] for point in line])
    sides = bounds[1] - bounds[0]
    if np.ptp(points, axis=0).max() <= _ROUNDING * sides.max():
        raise InputError(f"{key} has no length. Give it two different points, or remove it.")
    slack = np.where(np.isin(AXES, periodic), MAX_SEAM_CROSSINGS * sides, _ROUNDING * sides.max())
    outside = ((points < bounds[0] - slack) | (points > bounds[1] + slack)).any(axis=1)
    if outside.any():
        raise InputError(
            f"{key} has the point {points[outside][0].tolist()}, outside x = {bounds[:, 0].tolist()}, "
            f"y = {bounds[:, 1].tolist()}. End the road on the edge, or widen the domain."
        )
    return points
