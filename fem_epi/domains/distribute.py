"""Between a whole mesh in arrays and a DOLFINx mesh spread over the ranks."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as meshes

from fem_epi.arrays import Integers
from fem_epi.builds import geometry_dofmap
from fem_epi.domains.triangulation import Triangulation
from fem_epi.parallel import Comm


def distribute(whole: Triangulation, comm: Comm) -> tuple[meshes.Mesh, Integers, Integers]:
    """Collective. The mesh, this rank's road facets and their kinds. Each rank reads its share of rows."""

    def share(rows: int) -> slice:
        return slice(rows * comm.rank // comm.size, rows * (comm.rank + 1) // comm.size)

    dimension = whole.points.shape[1]
    shape = "triangle" if dimension == 2 else "interval"
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    cells = np.array(whole.cells[share(len(whole.cells))], np.int64)
    points = np.array(whole.points[share(len(whole.points))], np.float64)
    mesh = meshes.create_mesh(comm, cells, geometry, points)
    if not len(whole.road_edges):
        return mesh, np.empty(0, np.int32), np.empty(0, np.int32)

    def keys(pairs: Integers) -> Integers:
        return pairs.min(axis=1).astype(np.int64) * len(whole.points) + pairs.max(axis=1)

    mesh.topology.create_entities(1)
    counts = mesh.topology.index_map(1)
    mine = keys(facet_vertices(mesh, np.arange(counts.size_local + counts.num_ghosts, dtype=np.int32)))
    _, facets, rows = np.intersect1d(mine, keys(np.asarray(whole.road_edges)), return_indices=True)
    order = np.argsort(facets)
    return mesh, facets[order].astype(np.int32), np.asarray(whole.road_kinds)[rows[order]]


def facet_vertices(mesh: meshes.Mesh, facets: Integers) -> Integers:
    """The ends of these edges, numbered as in the arrays that the mesh was made from."""
    mesh.topology.create_connectivity(1, 2)
    mesh.topology.create_connectivity(2, 1)
    ends = meshes.entities_to_geometry(mesh, 1, facets).reshape(-1, 2)
    return np.asarray(mesh.geometry.input_global_indices)[ends]


def gather(mesh: meshes.Mesh, facets: Integers, kinds: Integers) -> Triangulation | None:
    """Collective. The whole of a mesh on rank 0, and None elsewhere."""
    dimension = mesh.topology.dim
    numbers = np.asarray(mesh.geometry.input_global_indices)
    cells = numbers[geometry_dofmap(mesh)[: mesh.topology.index_map(dimension).size_local]]
    edges: Integers = np.empty((0, 2), np.int64)
    if mesh.comm.allreduce(len(facets), MPI.SUM):
        own = facets < mesh.topology.index_map(1).size_local
        edges, kinds = facet_vertices(mesh, facets[own]), kinds[own]
    parts = mesh.comm.gather((numbers, mesh.geometry.x[:, :dimension], cells, edges, kinds))
    if parts is None:
        return None
    numbers, x, cells, edges, kinds = (np.concatenate(column) for column in zip(*parts, strict=True))
    used, first = np.unique(numbers, return_index=True)
    return Triangulation(
        points=x[first],
        cells=np.searchsorted(used, cells),
        road_edges=np.searchsorted(used, edges),
        road_kinds=kinds,
    )
