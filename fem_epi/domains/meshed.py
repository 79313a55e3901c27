"""A DOLFINx mesh with its road facets, and the roads as a submesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from dolfinx import la
from dolfinx import mesh as meshes

from fem_epi.arrays import Integers
from fem_epi.domains.triangulation import Triangulation
from fem_epi.errors import InputError


@dataclass(frozen=True)
class Meshed:
    """A domain's mesh and what came with it."""

    mesh: meshes.Mesh
    road_facets: Integers  # local, sorted, ghosts included
    road_kinds: Integers  # for each of them, its row of road_attributes
    road_attributes: list[dict[str, Any]]
    stored: Triangulation | None = None  # mapped from the cache
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Roads:
    """The roads as a 1-D submesh."""

    mesh: meshes.Mesh
    facets: Integers  # for each local cell, the field's facet that it lies on
    kinds: Integers  # for each local cell, its row of `attributes`
    attributes: list[dict[str, Any]]


def tagged_roads(
    mesh: meshes.Mesh, tags: meshes.MeshTags | None, wanted: Sequence[int] | None
) -> tuple[Integers, Integers, list[dict[str, Any]]]:
    """Collective. The local facets with a wanted tag, the kind of each, and the kinds' attributes."""
    if tags is None:
        if wanted:
            raise InputError("roads lists tags, so facet_tags must be given too.")
        return np.empty(0, np.int32), np.empty(0, np.int32), [{}]
    if mesh.topology.dim != 2 or tags.dim != 1:
        raise InputError("facet_tags must tag the edges of a mesh of triangles.")
    present = sorted({int(tag) for part in mesh.comm.allgather(np.unique(tags.values)) for tag in part})
    chosen = present if wanted is None else sorted(set(wanted))
    if missing := [tag for tag in chosen if tag not in present]:
        raise InputError(f"roads lists {missing}, which no facet carries. The tags are {present}.")
    # A user may have tagged a shared facet on one of its ranks only.
    marks = la.vector(mesh.topology.index_map(1))
    counts = la.vector(mesh.topology.index_map(1))
    keep = np.isin(tags.values, chosen)
    marks.array[tags.indices[keep]] = np.searchsorted(chosen, tags.values[keep])
    counts.array[tags.indices[keep]] = 1
    for vector in (marks, counts):
        vector.scatter_reverse(la.InsertMode.add)
        vector.scatter_forward()
    facets = np.flatnonzero(counts.array).astype(np.int32)
    kinds = np.rint(marks.array[facets] / counts.array[facets]).astype(np.int32)
    return facets, kinds, [{"tag": tag} for tag in chosen] or [{}]
