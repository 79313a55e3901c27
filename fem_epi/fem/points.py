"""Fields at given points."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Point
from fem_epi.errors import InputError
from fem_epi.fem.elements import lumped_element
from fem_epi.fem.nodes import Nodes, nodes_of


class Points:
    """Each point's nearest place on the mesh of `nodes`. Making it and calling it are collective."""

    def __init__(self, nodes: Nodes, x: Floats) -> None:
        self.nodes = nodes
        x = np.reshape(x, (-1, nodes.domain.dimension))
        nearest = [_nearest(nodes, point) for point in x]
        gaps = np.array([gap for gap, _, _ in nearest])
        self.distances = np.empty_like(gaps)  # from each point to the mesh
        nodes.comm.Allreduce(gaps, self.distances, MPI.MIN)
        claims = np.where(gaps == self.distances, nodes.comm.rank, nodes.comm.size)
        nodes.comm.Allreduce(MPI.IN_PLACE, claims, MPI.MIN)
        self._mine = np.flatnonzero(claims == nodes.comm.rank)
        cells = np.array([nearest[row][1] for row in self._mine], int)
        reference = np.array([nearest[row][2] for row in self._mine]).reshape(
            len(cells), nodes.mesh.topology.dim
        )
        self._dofs = nodes.cells[cells]
        self._basis = np.zeros(self._dofs.shape)
        if len(cells):  # Basix reads the first point even if there is none
            element = lumped_element(nodes.shape, nodes.degree).basix_element
            self._basis = element.tabulate(0, reference)[0, :, :, 0]
        self.cell_sizes = self._share(nodes.cell_sizes[cells])

    def __call__(self, values: Floats) -> Floats:
        """A field at the points, on every rank."""
        return self._share((self.nodes.spread(values)[self._dofs] * self._basis).sum(axis=1))

    def _share(self, mine: Floats) -> Floats:
        values = np.zeros(len(self.distances))
        values[self._mine] = mine
        self.nodes.comm.Allreduce(MPI.IN_PLACE, values)
        return values


def place_on_land(nodes: Nodes, point: Point, key: str) -> Floats:
    """Collective. A user's point in the mesh's coordinates. On a map, it may miss the coast by a cell."""
    domain = nodes.domain
    x = domain.position(point, key)
    if not (gap := _gap_to_land(nodes, x)):
        return x
    if not (domain.on_map and isinstance(point, Mapping)):
        raise InputError(f"{key} lies {gap:.3g} outside the domain. Move it inside.")
    cure = "Move it onto the land."
    if abs(point["lon"]) <= 90:
        swapped = domain.position({"lon": point["lat"], "lat": point["lon"]}, key)
        cure = cure if _gap_to_land(nodes, swapped) else "With lon and lat swapped it would be inside."
    how_far = "far" if gap == np.inf else f"{gap:,.0f} km" if gap >= 100 else f"{gap:.2g} km"
    raise InputError(f"{key} lies {how_far} outside the region. {cure}")


def _gap_to_land(nodes: Nodes, x: Floats) -> float:
    if not np.isfinite(x).all():
        return np.inf
    points = Points(nodes_of(nodes.domain.unrefined, nodes.degree), x)
    slack = points.cell_sizes[0] * (0.5 if nodes.domain.on_map else 1e-6)
    return float(points.distances[0]) if points.distances[0] > slack else 0.0


def _nearest(nodes: Nodes, point: Floats) -> tuple[float, int, Floats]:
    """The distance to this rank's nearest cell, the cell, and the reference coordinates in it."""
    dimension = nodes.mesh.topology.dim
    if not len(nodes.cells):
        return np.inf, 0, np.zeros(dimension)
    corners = nodes.cells[:, : dimension + 1]
    to_dofs = np.linalg.norm(nodes.dof_x - point, axis=1)
    longest = nodes.remembered("longest edge", lambda: _longest_edge(nodes.dof_x[corners]))
    first = to_dofs[corners[:, 0]]
    cells = np.flatnonzero(first <= first.min() + longest * 1.001)
    x = nodes.dof_x[corners[cells]] - point
    # The nearest place lies on an edge, or is the point itself.
    options = []
    for a, b in ((0, 1), (1, 2), (2, 0))[: 2 * dimension - 1]:
        side = x[:, b] - x[:, a]
        share = np.clip(-(x[:, a] * side).sum(axis=1) / (side * side).sum(axis=1), 0, 1)
        options.append(
            np.outer(1 - share, np.eye(dimension + 1)[a]) + np.outer(share, np.eye(dimension + 1)[b])
        )
    if dimension == 2:
        areas = x[:, [1, 2, 0], 0] * x[:, [2, 0, 1], 1] - x[:, [1, 2, 0], 1] * x[:, [2, 0, 1], 0]
        inside = np.maximum(areas / areas.sum(axis=1, keepdims=True), 0)
        options.append(inside / inside.sum(axis=1, keepdims=True))
    weights = np.array(options)
    gaps = np.linalg.norm(np.einsum("ock,ckd->ocd", weights, x), axis=2)
    option, cell = np.unravel_index(gaps.argmin(), gaps.shape)
    return float(gaps[option, cell]), int(cells[cell]), weights[option, cell, 1:]


def _longest_edge(corners: Floats) -> float:
    return float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max())
