"""The places that a wave has to tell apart: one in an even medium, and a cell's nodes in a periodic one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_epi.analysis.waves.grid import lagrange
from fem_epi.arrays import Floats, Integers
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.sampling import Values
from fem_epi.parallel import largest, smallest

EVEN = 1e-9  # the relative spread below which a field counts as constant


@dataclass(frozen=True)
class Line:
    """Sorted nodes `x` of elements of some `degree`, with their `shares` of a mean. `period` is 0 if even."""

    x: Floats
    shares: Floats
    period: float = 0.0
    degree: int = 0

    @property
    def size(self) -> int:
        return len(self.x)

    def interpolation(self, places: Floats) -> sparse.csr_array:
        """The matrix from values at the nodes to those at any places along the endless line."""
        if not self.period:
            return sparse.csr_array(np.ones((len(places), 1)))
        x = np.append(self.x, self.x[0] + self.period)
        folded = x[0] + (places - x[0]) % self.period
        elements = np.searchsorted(self.x[:: self.degree], folded, side="right") - 1
        stencils = self.degree * elements[:, None] + np.arange(self.degree + 1)
        weights, starts = (
            lagrange(x[stencils] - folded[:, None]),
            np.arange(len(places) + 1) * (self.degree + 1),
        )
        return sparse.csr_array(
            (weights.ravel(), stencils.ravel() % self.size, starts), (len(places), self.size)
        )


class Gathering:
    """Takes fields from the ranks' nodes to a line that all ranks hold. Everything here is collective."""

    def __init__(self, nodes: Nodes, *, even: bool) -> None:
        self.comm, self._size = nodes.comm, nodes.size
        self.places: Integers = np.zeros(nodes.size, int)  # of each owned node
        self.weights = nodes.weights / nodes.extent if even else np.ones(nodes.size)
        self.line = Line(np.zeros(1), np.ones(1))
        if not even:
            x = np.sort(np.concatenate(self.comm.allgather(nodes.x[:, 0])))
            self.places = np.searchsorted(x, nodes.x[:, 0])
            shares = self.comm.allreduce(np.bincount(self.places, nodes.weights, len(x))) / nodes.extent
            self.line = Line(x, shares, float(nodes.domain.periods[0]), nodes.degree)

    def __call__(self, values: Values) -> Floats:
        """The same array, with the line's places along its last axis."""
        full = np.broadcast_to(values, (*np.shape(values)[:-1], self._size))
        means = np.zeros((*full.shape[:-1], self.line.size))
        np.add.at(means.T, self.places, (full * self.weights).T)
        return np.asarray(self.comm.allreduce(means))


def is_even(nodes: Nodes, values: Values, slack: float = 0.0) -> bool:
    """Collective. Whether each row of values is the same at every node."""
    rows = np.atleast_2d(values)
    size = largest(nodes.comm, np.abs(rows))
    return all(largest(nodes.comm, row) - smallest(nodes.comm, row) <= EVEN * size + slack for row in rows)
