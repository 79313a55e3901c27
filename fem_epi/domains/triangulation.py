"""A whole mesh as plain arrays, and what a kind of domain must supply to make one."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Triangulation:
    """Triangles, or intervals in 1-D. Every road edge is an edge of a triangle."""

    points: Floats  # (vertices, dimension)
    cells: Integers  # (cells, dimension + 1)
    road_edges: Integers = field(default_factory=lambda: np.empty((0, 2), np.int64))  # vertex pairs
    road_kinds: Integers = field(default_factory=lambda: np.empty(0, np.int32))  # rows of road_attributes
    road_attributes: list[dict[str, Any]] = field(default_factory=lambda: [{}])  # such as {"highway": ..}
    crs: str | None = None  # of the map frame
    report: dict[str, Any] = field(default_factory=dict)  # what cleaning changed; plain JSON values


class Blueprint(Protocol):
    """A geometry that has not been meshed yet."""

    def fingerprint(self) -> str:
        """Text that differs whenever the mesh would, input files' contents included. Rank 0 calls it."""

    def triangulate(self, max_cells: float) -> Triangulation:
        """Mesh it, calling `refuse_too_many_cells` before memory is taken. Rank 0 calls it."""


def refuse_too_many_cells(cells: float, max_cells: float, cause: str) -> None:
    """Refuse a mesh of about `cells` cells. `cause` is the setting to blame, such as 'domain.size = 1'."""
    if cells > max_cells:
        raise InputError(
            f"{cause} gives about {cells:.2g} cells, and solver.max_unknowns allows {max_cells:.2g}. "
            "Check the unit of the size (kilometres on a map), or raise max_unknowns."
        )
