"""A mesh with every edge halved. The land, the roads and the shapes of the triangles stay as they are."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.arrays import Integers
from fem_epi.domains import store
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Blueprint, Triangulation, refuse_too_many_cells

# In terms of a cell's corners, and then the middles of its edges.
_EDGES = {1: [[0, 1]], 2: [[0, 1], [1, 2], [2, 0]]}
_CHILDREN = {1: [[0, 2], [2, 1]], 2: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]}


@dataclass(frozen=True)
class Halved:
    """The blueprint of another one's mesh, with every edge halved."""

    coarse: Blueprint

    @property
    def sizes(self) -> Sizes:
        """The edges of its triangles, where the coarse blueprint states them."""
        sizes: Sizes = self.coarse.sizes  # type: ignore[attr-defined]
        return Sizes(sizes.size / 2, sizes.road_size / 2)

    def fingerprint(self) -> str:
        return f"halved {self.coarse.fingerprint()}"

    def triangulate(self, max_cells: float) -> Triangulation:
        mesh = store.load(store.stored(self.coarse, max_cells))
        refuse_too_many_cells(len(mesh.cells) * 2 ** mesh.points.shape[1], max_cells, "halving domain.size")
        return halved(mesh)


@dataclass(frozen=True)
class Given:
    """The blueprint of a mesh that rank 0 holds."""

    mesh: Triangulation | None

    def fingerprint(self) -> str:
        assert self.mesh is not None
        arrays = (self.mesh.points, self.mesh.cells, self.mesh.road_edges, self.mesh.road_kinds)
        return repr(
            ([hashlib.sha256(array.tobytes()).hexdigest() for array in arrays], self.mesh.road_attributes)
        )

    def triangulate(self, max_cells: float) -> Triangulation:
        assert self.mesh is not None
        return self.mesh


def halved(mesh: Triangulation) -> Triangulation:
    """Each interval in two, or each triangle in four."""
    count = len(mesh.points)

    def keys(cells: Integers) -> Integers:
        ends = np.asarray(cells, np.int64)[:, _EDGES[cells.shape[1] - 1]]
        return np.asarray(ends.min(axis=2) * count + ends.max(axis=2))

    def children(cells: Integers) -> Integers:
        vertices = np.hstack([cells, count + np.searchsorted(edges, keys(cells))])
        return vertices[:, _CHILDREN[cells.shape[1] - 1]].reshape(-1, cells.shape[1])

    edges = np.unique(keys(mesh.cells))
    middles = (mesh.points[edges // count] + mesh.points[edges % count]) / 2
    return replace(
        mesh,
        points=np.vstack([mesh.points, middles]),
        cells=children(mesh.cells),
        road_edges=children(mesh.road_edges),
        road_kinds=np.repeat(mesh.road_kinds, 2),
    )
