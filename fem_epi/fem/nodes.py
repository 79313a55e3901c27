"""The nodes of a lumped space. A field is one plain array per rank, with a value at each node it owns."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, cast

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError, recorded_messages, warn
from fem_epi.fem.elements import lumped_element, nodal_rule
from fem_epi.fem.places import FIELD, Place
from fem_epi.parallel import Comm, anywhere, total

_MEMORY = 64


class Nodes:
    """The nodes of the field or of the roads. Making them is collective.

    A *dof* is an entry of a DOLFINx function's local array, ghosts included. A *node* is an unknown:
    the dofs that face each other across a periodic seam share one.
    """

    def __init__(self, domain: Domain, degree: int, place: Place = FIELD) -> None:
        self.domain, self.degree, self.place = domain, degree, place
        self.comm: Comm = domain.comm
        self.mesh = place.mesh(domain)
        self.shape: str = self.mesh.topology.cell_name()
        self.space = fem.functionspace(self.mesh, lumped_element(self.shape, degree))
        cell_count = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        self.cells: Integers = self.space.dofmap.list[:cell_count]  # the dofs of each owned cell
        self.dof_x: Floats = self.space.tabulate_dof_coordinates()[:, : domain.dimension].copy()
        self.dofs, self.numbers = self._number()  # each owned node's dof; each dof's global node
        self.size = len(self.dofs)
        self.ranges: Integers = np.cumsum([0, *self.comm.allgather(self.size)])  # of each rank's nodes
        self.x: Floats = self.dof_x[self.dofs]
        self._owned = PETSc.Vec().createMPI((self.size, None), comm=self.comm)
        self._local = PETSc.Vec().createSeq(len(self.numbers), comm=MPI.COMM_SELF)
        sources = PETSc.IS().createGeneral(self.numbers.astype(PETSc.IntType), comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._owned, sources, self._local, None)
        self.weights = self.collect_cells(self.cell_weights)  # the lumped mass
        self.extent = self.integrate(1.0)  # the area, or the length
        self._memory: dict[Hashable, Any] = {}

    @property
    def first(self) -> int:
        """The global number of this rank's first node."""
        return int(self.ranges[self.comm.rank])

    @property
    def count(self) -> int:
        """The number of nodes on all ranks."""
        return int(self.ranges[-1])

    @property
    def cell_corners(self) -> Floats:
        """The vertices of each owned cell, as an array (cells, vertices, axes)."""
        return self.dof_x[self.cells[:, : self.mesh.topology.dim + 1]]

    @cached_property
    def cell_volumes(self) -> Floats:
        """The area, or length, of each owned cell."""
        corners = self.cell_corners
        sides = corners[:, 1:] - corners[:, :1]
        if self.shape == "interval":
            return np.linalg.norm(sides[:, 0], axis=1)
        return np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2

    @property
    def cell_sizes(self) -> Floats:
        """Each owned cell's length, or the side of an equilateral triangle of its area."""
        return self.cell_volumes if self.shape == "interval" else np.sqrt(self.cell_volumes * 4 / np.sqrt(3))

    @property
    def cell_weights(self) -> Floats:
        """Each owned cell's part of the weight of each of its dofs."""
        _, weights = nodal_rule(self.shape, self.degree)
        return np.outer(self.cell_volumes, weights / weights.sum())

    @cached_property
    def spacing(self) -> Floats:
        """Collective on first use. The mean size of the cells around each node."""
        return self.from_cells(self.cell_sizes)

    @cached_property
    def shared(self) -> Mask:
        """Collective on first use. The nodes that a cell of another rank touches."""
        low, high = self.ranges[self.comm.rank : self.comm.rank + 2]
        foreign = (self.numbers < low) | (self.numbers >= high)
        return self.collect_cells(foreign[self.cells].astype(float)) > 0

    @cached_property
    def measure(self) -> ufl.Measure:
        """Integration by the nodal rule. It sees coefficients at the nodes alone, where they are positive."""
        points, weights = nodal_rule(self.shape, self.degree)
        rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
        return ufl.Measure("dx", domain=self.mesh, metadata=rule)

    def remembered[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """`make()`, once for each key among the latest few dozen. Its warnings are given every time."""
        if key in self._memory:
            made, warnings = self._memory.pop(key)
            for text in warnings:
                warn(text)
        else:
            with recorded_messages() as warnings:
                made = make()
        self._memory[key] = (made, warnings)
        if len(self._memory) > _MEMORY:
            del self._memory[next(iter(self._memory))]
        return cast(T, made)

    def integrate(self, values: Floats | float) -> float:
        """Collective. The integral of a field."""
        return total(self.comm, self.weights * values)

    def spread(self, values: Floats | float) -> Floats:
        """Collective. A field's value at every dof."""
        self._owned.array[:] = values
        self._scatter.scatter(self._owned, self._local)
        return np.array(self._local.array_r)

    def collect(self, parts: Floats) -> Floats:
        """Collective. For each node, the sum of its dofs' parts on all ranks: the transpose of `spread`."""
        self._local.array[:] = parts
        self._owned.zeroEntries()
        self._scatter.scatter(self._local, self._owned, addv=True, mode=PETSc.ScatterMode.REVERSE)
        return np.array(self._owned.array_r)

    def collect_cells(self, parts: Floats) -> Floats:
        """Collective. As `collect`, from an array shaped like `cells`."""
        return self.collect(np.bincount(self.cells.ravel(), parts.ravel(), len(self.numbers)).astype(float))

    def from_cells(self, values: Floats) -> Floats:
        """Collective. A value per owned cell as a field with the same integral and range."""
        return self.collect_cells(self.cell_weights * values[:, None]) / self.weights

    def function(self, values: Floats | float, name: str = "f") -> fem.Function:
        """Collective. A field as a DOLFINx function."""
        function = fem.Function(self.space, name=name)
        function.x.array[:] = self.spread(values)
        return function

    def _number(self) -> tuple[Integers, Integers]:
        index_map = self.space.dofmap.index_map
        own = index_map.size_local
        names = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts]).astype(np.int64)
        if not self.domain.periodic:
            return np.arange(own), names
        copies, originals = self._seam(names[:own])
        is_copy = np.isin(names, copies)
        names[is_copy] = originals[np.searchsorted(copies, names[is_copy])]
        return np.flatnonzero(~is_copy[:own]), names - np.searchsorted(copies, names)

    def _seam(self, names: Integers) -> tuple[Integers, Any]:
        """The sorted global dofs that repeat another across a seam, and the one that each repeats."""
        from scipy.spatial import KDTree

        (low, high), joined = self.domain.bounds, self.domain.periods > 0
        slack = 1e-9 * float(np.max(high - low))
        x = self.dof_x[: len(names)]
        near = ((np.minimum(x - low, high - x) < slack) & joined).any(axis=1)
        parts = self.comm.allgather((names[near], x[near]))
        names, x = (np.concatenate(column) for column in zip(*parts, strict=True))
        far_side = (high - x < slack) & joined
        order = np.argsort(far_side.sum(axis=1), kind="stable")
        names, folded = names[order], np.where(far_side, low, x)[order]
        groups = KDTree(folded).query_ball_point(folded, slack) if len(names) else []
        if self.place is FIELD and anywhere(self.comm, [len(group) < 2 for group in groups]):
            raise InputError("domain.periodic joins sides whose vertices do not face each other.")
        originals = names[np.array([min(group) for group in groups], int)]
        copies = np.flatnonzero(originals != names)
        copies = copies[np.argsort(names[copies])]
        return names[copies], originals[copies]


def nodes_of(domain: Domain, degree: int, place: Place = FIELD) -> Nodes:
    """Collective. A domain's nodes, which are made once."""
    if (degree, place) not in domain.nodes:
        domain.nodes[degree, place] = Nodes(domain, degree, place)
    return cast(Nodes, domain.nodes[degree, place])


def traced(home: Nodes, over: Nodes, values: Floats | float) -> Floats:
    """Collective. Values at the nodes `home`, at every dof of `over`: the same nodes, or the roads."""
    at_dofs = home.spread(values)
    return at_dofs if over is home else at_dofs[trace_dofs(home, over)]


def trace_dofs(field: Nodes, road: Nodes) -> Integers:
    """For each dof of the road, the field's dof at the same place."""
    return road.remembered("trace", lambda: _trace_dofs(field, road))


def _trace_dofs(field: Nodes, road: Nodes) -> Integers:
    assert field.domain.roads is not None
    facets, topology = field.domain.roads.facets, field.mesh.topology
    topology.create_connectivity(1, 2)
    topology.create_connectivity(2, 1)
    beside = topology.connectivity(1, 2)
    cells = beside.array[beside.offsets[facets]]
    sides = np.argmax(topology.connectivity(2, 1).array.reshape(-1, 3)[cells] == facets[:, None], axis=1)
    closures = np.array([field.space.dofmap.dof_layout.entity_closure_dofs(1, side) for side in range(3)])
    candidates = np.take_along_axis(field.space.dofmap.list[cells], closures[sides], axis=1)
    road_dofs = road.space.dofmap.list
    gaps = np.linalg.norm(road.dof_x[road_dofs][:, :, None] - field.dof_x[candidates][:, None], axis=-1)
    trace = np.zeros(len(road.numbers), np.int64)
    trace[road_dofs] = np.take_along_axis(candidates, gaps.argmin(axis=2), axis=1)
    return trace
