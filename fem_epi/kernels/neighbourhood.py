"""The cells, from any rank and any periodic copy of the domain, within reach of this rank's nodes."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import largest, total

MAX_COPIED_CELLS = 5_000_000


@dataclass(frozen=True)
class Cells:
    """Cells whose nodes are shared between neighbours. A periodic copy of a node is a node of its own."""

    shape: str
    degree: int
    nodes: Integers  # for each cell, its rows of `x` and `numbers`; the corners come first
    volumes: Floats
    x: Floats
    numbers: Integers  # the global node that each one is a copy of

    @cached_property
    def corners(self) -> Floats:
        return self.x[self.nodes[:, : self.x.shape[1] + 1]]

    @cached_property
    def centres(self) -> Floats:
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> Floats:
        return _radii(self.corners)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.centres)

    @cached_property
    def largest_radius(self) -> float:
        return float(self.radii.max(initial=0))

    def near(self, point: Floats, distance: float) -> Integers:
        """The cells that may come within `distance` of the point."""
        near = np.array(self.tree.query_ball_point(point, distance + self.largest_radius), int)
        return near[np.linalg.norm(self.centres[near] - point, axis=1) <= distance + self.radii[near]]


def nearby_cells(nodes: Nodes, reach: float) -> Cells:
    """Collective."""
    comm, periods, dimension = nodes.comm, nodes.domain.periods, nodes.domain.dimension
    x, numbers = nodes.dof_x[nodes.cells], nodes.numbers[nodes.cells]
    centres = x[:, : dimension + 1].mean(axis=1)
    margin = reach + largest(comm, _radii(x[:, : dimension + 1]))
    turns = [math.ceil(margin / period) if period else 0 for period in periods]
    if math.prod(2 * turn - 1 if turn else 1 for turn in turns) * total(
        comm, len(x)
    ) > MAX_COPIED_CELLS and any(turn > 1 for turn in turns):
        raise InputError(
            f"model.kernel.reach = {reach:g} wraps round the periodic cell {max(turns)} times, too often for "
            "this mesh. Use a built-in shape, which may be of any width, or a shorter reach."
        )
    shifts = periods * np.array(list(itertools.product(*(range(-turn, turn + 1) for turn in turns))))
    box = (nodes.x.min(axis=0, initial=np.inf) - margin, nodes.x.max(axis=0, initial=-np.inf) + margin)
    parcels = []
    for low, high in comm.allgather(box):
        moved = centres + shifts[:, None]
        copy, cell = np.nonzero(((low <= moved) & (moved <= high)).all(axis=2))
        parcels.append((x[cell] + shifts[copy, None], numbers[cell], nodes.cell_volumes[cell]))
    x, numbers, volumes = (np.concatenate(column) for column in zip(*comm.alltoall(parcels), strict=True))
    first, cells = _distinct(x.reshape(-1, dimension), numbers.ravel(), periods)
    points = x.reshape(-1, dimension)[first]
    return Cells(
        nodes.shape, nodes.degree, cells.reshape(numbers.shape), volumes, points, numbers.ravel()[first]
    )


def _distinct(x: Floats, numbers: Integers, periods: Floats) -> tuple[Integers, Integers]:
    """The first occurrence of each copy of a node, and for every occurrence which copy it is."""
    _, first, keys = np.unique(numbers, return_index=True, return_inverse=True)
    turns = np.rint((x - x[first[keys]]) / np.where(periods > 0, periods, np.inf)).astype(np.int64)
    for column in turns.T:
        keys = keys * (2 * np.abs(column).max(initial=0) + 1) + column
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _radii(corners: Floats) -> Floats:
    return np.linalg.norm(corners - corners.mean(axis=1, keepdims=True), axis=2).max(axis=1)
