"""How much of each node's weight lies in each polygon."""

import numpy as np
import shapely
from scipy import sparse

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import warn
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.geo.land import Land
from fem_epi.geo.layer import Column
from fem_epi.geo.shapes import shared_areas, tiles
from fem_epi.mapdata.patches import cell_outlines, patch_outlines
from fem_epi.parallel import on_root, together, total

_BLOCK = 20_000  # cells that are shapely objects at one time
_NOTHING = 1e-9  # of a patch: what rounding leaves on the wrong side of a shared edge


def overlaps(nodes: Nodes, polygons: Column, land: Land) -> sparse.csr_array:
    """Collective. Area, or road length, by polygon and by local dof, from this rank's cells."""
    matrix = sparse.csr_array((len(polygons), len(nodes.numbers)))
    with together(nodes.comm):
        shapely.prepare(polygons)
        pieces, owners = tiles(polygons)
        corners, weights = nodes.cell_corners, nodes.cell_weights
        for start in range(0, len(corners), _BLOCK):
            block = corners[start : start + _BLOCK]
            rows, cells, shares = _shares(nodes, block, polygons, pieces, owners, land)
            places = (np.repeat(rows, shares.shape[1]), nodes.cells[start + cells].ravel())
            matrix += sparse.csr_array(((shares * weights[start + cells]).ravel(), places), matrix.shape)
    return matrix


def overlaps_to_the_coast(nodes: Nodes, polygons: Column, land: Land) -> sparse.csr_array:
    """Collective. As `overlaps`; on a map, slivers by the coast that no polygon covers go to the nearest."""
    matrix = overlaps(nodes, polygons, land)
    if nodes.domain.frame is None:
        return matrix
    bare = overlaps(nodes, on_root(nodes.comm, lambda: land.slivers(polygons)), land).sum(axis=0)
    dofs = np.flatnonzero(bare)
    # The nudge settles a tie in the same way on any partition.
    points = shapely.points(nodes.dof_x[dofs] + 1e-6 * land.grain * np.array([1, np.pi]))
    pieces, owners = tiles(polygons)
    near, piece = shapely.STRtree(pieces).query_nearest(points, max_distance=land.reach, all_matches=False)
    return matrix + sparse.csr_array((bare[dofs[near]], (owners[piece], dofs[near])), matrix.shape)


def warn_if_stacked(nodes: Nodes, matrix: sparse.csr_array, key: str) -> None:
    """Collective. Polygons that lie on each other are usually a whole and its parts, or duplicates."""
    if stacked := total(nodes.comm, nodes.weights[nodes.collect(matrix.sum(axis=0)) > 1.5 * nodes.weights]):
        warn(
            f"{key}: polygons overlap on {100 * stacked / nodes.extent:.2g}% of the domain, and all of "
            "them count there. If they are of several levels, select one with where."
        )


def _shares(
    nodes: Nodes, corners: Floats, polygons: Column, pieces: Column, owners: Integers, land: Land
) -> tuple[Integers, Integers, Floats]:
    """Pairs of a polygon and a cell, and the share of each of the cell's patches. A pair may recur."""
    cells = shapely.polygons(cell_outlines(corners))
    tree = shapely.STRtree(cells)
    rows, whole = tree.query(polygons, "contains_properly")
    piece, cut = tree.query(pieces, "intersects")
    partial = ~np.isin(owners[piece] * len(cells) + cut, rows * len(cells) + whole)
    piece, cut = piece[partial], cut[partial]
    distinct, place = np.unique(cut, return_inverse=True)
    patches = shapely.polygons(patch_outlines(nodes, corners[distinct]))
    if nodes.place is ROADS:
        overhanging = ~shapely.contains(land.shape, patches)
        patches[overhanging] = shapely.intersection(patches[overhanging], land.shape)
    shares = _covered(pieces[piece], patches[place])
    return np.r_[rows, owners[piece]], np.r_[whole, cut], np.r_[np.ones((len(rows), shares.shape[1])), shares]


def _covered(pieces: Column, patches: Column) -> Floats:
    """The share of each patch that the piece on its row covers."""
    shapely.prepare(pieces)
    pieces = np.broadcast_to(pieces[:, None], patches.shape)
    cut = shapely.intersects(pieces, patches)
    shares = cut.astype(float)
    cut[cut] = ~shapely.contains_properly(pieces[cut], patches[cut])
    shares[cut] = shared_areas(pieces[cut], patches[cut]) / shapely.area(patches[cut])
    return np.where(shares > _NOTHING, shares, 0)
