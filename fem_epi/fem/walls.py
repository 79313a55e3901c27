"""The nodes on a domain's walls and coasts."""

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from fem_epi.arrays import Mask
from fem_epi.fem.nodes import Nodes


def wall_nodes(field: Nodes, *, but_roads: bool) -> Mask:
    """Collective. The nodes on the boundary, less the periodic sides and, with `but_roads`, the roads."""
    domain, mesh, side = field.domain, field.mesh, field.domain.dimension - 1
    mesh.topology.create_connectivity(side, side + 1)
    facets = meshes.exterior_facet_indices(mesh.topology)
    middles, (low, high) = meshes.compute_midpoints(mesh, side, facets)[:, : side + 1], domain.bounds
    at_end = np.minimum(middles - low, high - middles) < 1e-9 * np.max(high - low)
    facets = facets[~(at_end & (domain.periods > 0)).any(axis=1)]
    if but_roads and domain.roads:
        facets = np.setdiff1d(facets, domain.roads.facets).astype(np.int32)
    marks = np.zeros(len(field.numbers))
    marks[fem.locate_dofs_topological(field.space, side, facets, remote=False)] = 1.0
    return field.collect(marks) > 0
