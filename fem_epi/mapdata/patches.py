"""The land that each node stands for: a patch of every cell around it, as large as its weight there.

Map data pass to and from the nodes through these patches. Unlike basis functions of degree 2 they
are nowhere negative, so totals are kept and no head count or rate falls below zero.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from dolfinx import mesh as meshes

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.errors import InputError
from fem_epi.fem.elements import nodal_rule
from fem_epi.fem.nodes import Nodes

if TYPE_CHECKING:
    from fem_epi.geo.land import Land

# A road is a ribbon this wide for its length, so that one along a border is shared between the sides.
_RIBBON = 1e-5


def cell_outlines(corners: Floats) -> Floats:
    """Each cell as a ring: a triangle, or a road's ribbon."""
    if corners.shape[1] == 3:
        return corners
    start, end = corners[:, 0], corners[:, 1]
    aside = _RIBBON * (end - start) @ np.array([[0.0, 1.0], [-1.0, 0.0]])
    return np.stack([start - aside, end - aside, end + aside, start + aside], axis=1)


def patch_outlines(nodes: Nodes, corners: Floats) -> Floats:
    """For each of these cells and each of its dofs, the four corners of the patch."""
    blends = _blends(nodes.shape, nodes.degree)
    return np.einsum("pqk,ckx->cpqx", blends, cell_outlines(corners), optimize=True)


def land_under(nodes: Nodes, key: str) -> Land:
    """Collective. The whole mesh's outline, on every rank."""
    from fem_epi.geo.land import Land

    if nodes.domain.dimension != 2:
        raise InputError(f"{key} is a map, and the domain is a line. Give the domain a second dimension.")

    return nodes.remembered("land", lambda: Land(coast_of(nodes.domain.unrefined)))


def coast_of(domain: Domain) -> Floats:
    """Collective. The two ends of each edge on the boundary of a plane mesh, on every rank."""
    mesh = domain.mesh
    mesh.topology.create_connectivity(1, 2)
    facets = meshes.exterior_facet_indices(mesh.topology)
    own = mesh.geometry.x[meshes.entities_to_geometry(mesh, 1, facets).reshape(-1, 2)]
    ends = np.concatenate(domain.comm.allgather(own[..., 0] + 1j * own[..., 1]))
    # One order for any partition. The two banks of a slit cancel.
    ends, repeats = np.unique(np.sort(ends, axis=1), axis=0, return_counts=True)
    return np.stack([ends.real, ends.imag], axis=-1)[repeats == 1]


@cache
def _blends(shape: str, degree: int) -> Floats:
    """Each patch's corners as blends of the corners of the cell's outline."""
    weights = nodal_rule(shape, degree)[1] / nodal_rule(shape, degree)[1].sum()
    if shape == "interval":
        end = weights[0]
        spans = [(0, end), (1 - end, 1), (end, 1 - end)][: len(weights)]
        return np.array(
            [[[1 - a, a, 0, 0], [1 - b, b, 0, 0], [0, 0, b, 1 - b], [0, 0, a, 1 - a]] for a, b in spans]
        )
    # The centre has a smaller copy of the triangle, each vertex a kite, and each side what is left.
    inset = (1 - np.sqrt(weights[6] if degree == 2 else 0)) / 3
    along = weights[0] / (2 * inset)
    vertex = np.eye(3)
    inner = inset + (1 - 3 * inset) * vertex
    side = (1 - along) * vertex[:, None] + along * vertex
    turns = [(0, 1, 2), (1, 2, 0), (2, 0, 1)]
    kites = [[vertex[i], side[i, j], inner[i], side[i, k]] for i, j, k in turns]
    strips = [[side[j, k], side[k, j], inner[k], inner[j]] for _, j, k in turns]
    return np.array([*kites, *strips, inner[[0, 1, 2, 2]]])[: len(weights)]
