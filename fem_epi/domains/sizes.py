"""The sizes that a user asks of a mesh, and the number of cells that they lead to."""

import math
from dataclasses import dataclass

from fem_epi.domains.triangulation import refuse_too_many_cells
from fem_epi.errors import InputError, positive

GROWTH = 0.3  # of the size, per distance from a road or a small feature
_TRIANGLE = math.sqrt(3) / 4


@dataclass(frozen=True)
class Sizes:
    """The edge of a triangle far from the roads, and of one beside them."""

    size: float
    road_size: float

    @classmethod
    def checked(cls, size: float, road_size: float | None) -> "Sizes":
        """From the scenario's keys."""
        size = positive("domain.size", size)
        road_size = size if road_size is None else positive("domain.road_size", road_size)
        if road_size > size:
            raise InputError(
                f"domain.road_size ({road_size:g}) is above domain.size ({size:g}), but triangles only grow "
                "away from a road. Lower it, or leave it out."
            )
        return cls(size, road_size)

    def cells(self, area: float, road_length: float) -> tuple[float, float]:
        """About how many triangles the land takes, and how many more the roads add."""
        per_road_edge = 2 * (1 + 1 / GROWTH) / _TRIANGLE * (1 - self.road_size / self.size) ** 2
        plain, finest = (area / size / size / _TRIANGLE for size in (self.size, self.road_size))
        return plain, min(per_road_edge * road_length / self.road_size, finest - plain)

    def refuse_too_fine(self, area: float, road_length: float, max_cells: float) -> None:
        """Refuse sizes that would give more than `max_cells` triangles."""
        plain, extra = self.cells(area, road_length)
        refuse_too_many_cells(plain, max_cells, f"domain.size = {self.size:g}")
        refuse_too_many_cells(plain + extra, max_cells, f"domain.road_size = {self.road_size:g}")
