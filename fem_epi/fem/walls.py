"""The nodes on a domain's walls and coasts."""

import numpy as np
from dolfinx import fem, la
from dolfinx import mesh as meshes

from fem_epi.arrays import Integers, Mask
from fem_epi.fem.nodes import Nodes


def wall_nodes(field: Nodes, *, but_roads: bool) -> Mask:
    """Collective. The nodes on the boundary, less the periodic sides and, with `but_roads`, the roads."""
    domain, mesh, side = field.domain, field.mesh, field.domain.dimension - 1
    facets = _boundary(field)
    middles, (low, high) = meshes.compute_midpoints(mesh, side, facets)[:, : side + 1], domain.bounds
    at_end = np.minimum(middles - low, high - middles) < 1e-9 * np.max(high - low)
    facets = facets[~(at_end & (domain.periods > 0)).any(axis=1)]
    if but_roads and domain.roads:
        facets = np.setdiff1d(facets, domain.roads.facets).astype(np.int32)
    marks = np.zeros(len(field.numbers))
    marks[fem.locate_dofs_topological(field.space, side, facets, remote=False)] = 1.0
    return field.collect(marks) > 0


def _boundary(field: Nodes) -> Integers:
    """Facets beside one cell only. On a line, `exterior_facet_indices` adds those where ranks meet."""
    topology, side = field.mesh.topology, field.domain.dimension - 1
    topology.create_connectivity(side, side + 1)
    topology.create_connectivity(side + 1, side)
    own = topology.connectivity(side + 1, side).array[: len(field.cells) * (side + 2)]
    cells = la.vector(topology.index_map(side))
    cells.array[:] = np.bincount(own, minlength=len(cells.array))
    cells.scatter_reverse(la.InsertMode.add)
    cells.scatter_forward()
    return np.flatnonzero(cells.array == 1).astype(np.int32)
