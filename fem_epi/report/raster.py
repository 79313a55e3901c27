"""What a picture needs of a distributed field: its values at pixels, or along roads, on rank 0.

The cost on rank 0 is set by the picture's size, however large the mesh.
"""

from functools import cached_property, reduce

import numpy as np
from dolfinx import fem

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.builds import geometry_dofmap
from fem_epi.domains.domain import Domain
from fem_epi.fem.elements import subcells
from fem_epi.parallel import Comm, largest, smallest, total
from fem_epi.results.small_matrices import determinants, inverses

LONGEST_SIDE = 1500  # pixels
SHORTEST_SIDE = 48
OVERHANG = 3
SLACK = 1e-9  # a pixel's centre on an edge must fall in one of its two cells


class Raster:
    """Collective throughout. A grid over a space's mesh, with about `pixels` of its pixels inside."""

    def __init__(self, space: fem.FunctionSpace, pixels: int) -> None:
        self.comm: Comm = space.mesh.comm
        dimension, shape = space.mesh.topology.dim, space.mesh.topology.cell_name()
        x = space.tabulate_dof_coordinates()[:, :dimension]
        cells = space.dofmap.list[: space.mesh.topology.index_map(dimension).size_local]
        self.bounds = np.array([[limit(self.comm, axis) for axis in x.T] for limit in (smallest, largest)])
        spans = self.bounds[1] - self.bounds[0]
        sides = x[cells[:, 1 : dimension + 1]] - x[cells[:, :1]]
        volume = total(self.comm, np.abs(determinants(sides))) / dimension
        width = max((volume / pixels) ** (1 / dimension), spans.max() / LONGEST_SIDE)
        self.counts: Integers = np.maximum(np.rint(spans / width), SHORTEST_SIDE).astype(int)  # x first
        cuts = subcells(shape, 1 if cells.shape[1] == dimension + 1 else 2)
        pieces = cells[:, cuts].reshape(-1, dimension + 1)
        places, self._corners, self._shares = _cover(
            (x - self.bounds[0]) / spans * self.counts - 0.5, pieces, self.counts
        )
        covered, self._first = np.unique(_gathered(self.comm, places), return_index=True)
        self.inside: Mask = np.zeros(self.counts[::-1], bool)  # on rank 0; rows run along x
        self.inside.flat[covered] = True

    def centres(self, axis: int) -> Floats:
        """The pixels' coordinates along an axis."""
        low, high = self.bounds[:, axis]
        return low + (np.arange(self.counts[axis]) + 0.5) * (high - low) / self.counts[axis]

    def sample(self, dof_values: Floats) -> Floats:
        """On rank 0, a function's values at the pixels inside the mesh; elsewhere, none."""
        corners = dof_values.take(self._corners)
        values = np.einsum("cp,cp->p", corners, self._shares)
        if len(gaps := np.flatnonzero(np.isnan(values))):
            # A field ends halfway to the nodes that have no value, and not in the teeth of whole cells.
            shares = np.where(np.isnan(corners[:, gaps]), 0, self._shares[:, gaps])
            known = shares.sum(axis=0)
            values[gaps] = np.nansum(corners[:, gaps] * shares, axis=0) / np.where(
                known >= 0.5, known, np.nan
            )
        return _gathered(self.comm, values)[self._first]

    def image(self, samples: Floats) -> Floats:
        """Samples laid out on the grid, with NaN outside the mesh. Not collective."""
        image = np.full(self.inside.shape, np.nan)
        image[self.inside] = samples
        return image

    @cached_property
    def nearest(self) -> Integers:
        """For each pixel of a plane, the sample that colours it. Not collective.

        The samples reach a few pixels beyond the coast, so that a picture can be cut along the coast itself.
        Further out it is -1.
        """
        rows = np.full(self.inside.shape, -1)
        rows[self.inside] = np.arange(np.count_nonzero(self.inside))
        for _ in range(OVERHANG):
            around = np.pad(rows, 1, constant_values=-1)
            for beside in (around[1:-1, :-2], around[1:-1, 2:], around[:-2, 1:-1], around[2:, 1:-1]):
                np.copyto(rows, beside, where=rows < 0)
        return rows

    def overhanging(self, samples: Floats) -> Floats:
        """As `image`, reaching a few pixels beyond the coast. Not collective."""
        return np.append(samples, np.nan)[self.nearest]


class RoadLines:
    """Collective throughout. The roads as segments on rank 0, less those that a picture cannot show."""

    def __init__(self, domain: Domain, pixels_across: int) -> None:
        assert domain.roads is not None
        self.comm, mesh = domain.comm, domain.roads.mesh
        ends = mesh.geometry.x[geometry_dofmap(mesh)[: mesh.topology.index_map(1).size_local], :2]
        low, high = domain.bounds
        squares = np.floor((ends - low) / np.max(high - low) * pixels_across).reshape(-1, 4)
        visible = np.flatnonzero((squares[:, :2] != squares[:, 2:]).any(axis=1))
        self._cells = visible[np.unique(squares[visible], axis=0, return_index=True)[1]]
        self.segments: Floats = _gathered(self.comm, ends[self._cells])

    def sample(self, space: fem.FunctionSpace, dof_values: Floats) -> Floats:
        """On rank 0, a road function's mean over the nodes of each segment; elsewhere, none."""
        return _gathered(self.comm, dof_values[space.dofmap.list[self._cells]].mean(axis=1))


def _gathered[T: np.ndarray](comm: Comm, values: T) -> T:
    # mpi4py would pickle even rank 0's own part.
    parts = comm.gather(values if comm.rank else None)
    return np.concatenate([values, *parts[1:]] if parts else [values[:0]])  # type: ignore[return-value]


def _cover(x: Floats, cells: Integers, counts: Integers) -> tuple[Integers, Integers, Floats]:
    """For each pixel in a cell: its flat index, and a column of the cell's corners and of their shares.

    `x` is in units of pixels, whose centres lie at whole numbers.
    """
    # NumPy reduces slowly along a short axis, so the corners come first.
    columns = x.take(cells.T, axis=0)
    low = np.maximum(np.ceil(columns.min(axis=0) - SLACK), 0).astype(int)
    sizes = np.minimum(np.floor(columns.max(axis=0) + SLACK), counts - 1).astype(int) - low + 1
    boxes = reduce(np.multiply, np.maximum(sizes, 0).T)
    cells, low, sizes, boxes = (rows[boxes > 0] for rows in (cells, low, sizes, boxes))
    corners = x.take(cells, axis=0)
    owner = np.repeat(np.arange(len(cells)), boxes)
    row, column = np.divmod(np.arange(len(owner)) - (np.cumsum(boxes) - boxes)[owner], sizes[owner, 0])
    pixels = low[owner] + np.stack([column, row], axis=1)[:, : len(counts)]
    to_local = inverses(corners[:, 1:] - corners[:, :1])
    local = np.einsum("pi,pij->pj", pixels - corners[owner, 0], to_local[owner])
    shares = np.column_stack([1 - local.sum(axis=1), local])
    hit = np.flatnonzero((shares >= -SLACK).all(axis=1))
    places = np.ravel_multi_index(tuple(pixels[hit].T[::-1]), tuple(counts[::-1]))
    return np.asarray(places), np.array(cells[owner[hit]].T, np.intp, order="C"), shares[hit].clip(0).T.copy()
