"""One cell of an endless periodic medium, and a block of such cells to simulate on."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains import store
from fem_epi.domains.box import Box, Polylines, side_vertices
from fem_epi.domains.domain import AXES, Domain, PlannedDomain
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Triangulation, refuse_too_many_cells
from fem_epi.errors import InputError
from fem_epi.parallel import Comm


def periodic_cell(
    x: Sequence[float],
    y: Sequence[float] | None = None,
    *,
    size: float,
    road_size: float | None = None,
    roads: Polylines = (),
    periodic: Sequence[str] | None = None,
    repeat: int | Sequence[int] = 1,
    comm: Comm | None = None,
) -> "PeriodicCell":
    """Make one cell of an endless periodic medium. It is meshed on first use.

    Args:
        x: Its lower and upper end along x. All lengths are in one unit, which may be any.
        y: The same along y. Default: none, which gives an interval.
        size: The edge of a triangle, or the length of a cell of an interval.
        road_size: The edge beside a road. Default: `size`.
        roads: Polylines, as lists of (x, y). One may end on a seam, lie on it, or run past it and come back
            on the other side. Default: none.
        periodic: The axes, of "x" and "y", along which opposite sides are joined; the other sides are
            no-flux walls. Default: all.
        repeat: How many cells a simulation uses along each periodic axis: one number, or one for each axis.
            Default: 1. An analysis uses one cell.
        comm: The ranks that share the mesh. Default: all.

    Returns:
        The domain.
    """
    axes = AXES[: 1 if y is None else 2]
    cell = Box.checked(x, y, Sizes.checked(size, road_size), roads, axes if periodic is None else periodic)
    if not cell.periodic:
        raise InputError('domain.periodic names no axis. Name one, or use kind = "box".')
    return PeriodicCell(Tiling(cell, _counts(repeat, axes, cell.periodic)), comm)


def _counts(repeat: int | Sequence[int], axes: Sequence[str], periodic: Sequence[str]) -> tuple[int, ...]:
    given = list(repeat) if isinstance(repeat, Sequence | np.ndarray) else [repeat] * len(periodic)
    whole = all(isinstance(count, numbers.Integral) and not isinstance(count, bool) for count in given)
    if not whole or len(given) not in (len(axes), len(periodic)) or not 1 <= min(given) <= max(given) < 2**63:
        raise InputError(
            f"domain.repeat must be a whole number from 1 up, or one for each axis, not {repeat!r}."
        )
    counts = dict(zip(axes if len(given) == len(axes) else periodic, given, strict=True))
    for axis, count in counts.items():
        if count > 1 and axis not in periodic:
            raise InputError(
                f"domain.repeat is {count} along {axis}, which has walls. Make it 1, or periodic."
            )
    return tuple(int(counts.get(axis, 1)) for axis in axes)


@dataclass(frozen=True)
class Tiling:
    """Copies of a cell's mesh, side by side from its low corner."""

    cell: Box
    counts: tuple[int, ...]

    def fingerprint(self) -> str:
        return f"{self.counts} of {self.cell.fingerprint()}"

    def triangulate(self, max_cells: float) -> Triangulation:
        mesh = store.load(store.stored(self.cell, max_cells))
        cause = f"domain.size = {self.cell.sizes.size:g} with domain.repeat = {list(self.counts)}"
        refuse_too_many_cells(len(mesh.cells) * math.prod(self.counts), max_cells, cause)
        for axis, count in enumerate(self.counts):
            if count > 1:
                mesh = _tiled(mesh, axis, count)
        return mesh


def _tiled(mesh: Triangulation, axis: int, count: int) -> Triangulation:
    low, high = mesh.points[:, axis].min(), mesh.points[:, axis].max()
    shifts = np.outer(np.arange(count), (high - low) * np.eye(mesh.points.shape[1])[axis])
    near, far = (side_vertices(mesh.points, axis, float(side)) for side in (low, high))
    kept = np.ones((count, len(mesh.points)), bool)
    kept[1:, near] = False
    names = np.cumsum(kept).reshape(kept.shape) - 1
    names[1:, near] = names[:-1, far]
    return replace(
        mesh,
        points=(mesh.points + shifts[:, None])[kept],
        cells=names[:, mesh.cells].reshape(-1, mesh.cells.shape[1]),
        road_edges=names[:, mesh.road_edges].reshape(-1, 2),
        road_kinds=np.tile(mesh.road_kinds, count),
    )


class PeriodicCell(PlannedDomain):
    """A periodic medium. Its mesh is one cell, which is what an analysis needs."""

    def __init__(self, tiling: Tiling, comm: Comm | None) -> None:
        super().__init__(tiling.cell, tiling.cell.dimension, comm, tiling.cell.periodic)
        self._tiling = tiling

    def for_run(self) -> Domain:
        return self._block

    @cached_property
    def _block(self) -> Domain:
        return self if max(self._tiling.counts) == 1 else RepeatedCell(self._tiling, self.comm)


class RepeatedCell(PlannedDomain):
    """A block of cells with its outer sides joined."""

    def __init__(self, tiling: Tiling, comm: Comm) -> None:
        super().__init__(tiling, tiling.cell.dimension, comm, tiling.cell.periodic)
        self._tiling = tiling

    def in_medium(self, x: Floats) -> Floats:
        low, high = self._tiling.cell.bounds
        turns = np.floor((x - low) / (high - low) + 1e-10)
        # Rounding must not carry a point on a seam to just outside the cell.
        folded = np.clip(x - (high - low) * turns, low, high)
        return np.where(np.isin(AXES[: self.dimension], self.periodic), folded, x)
