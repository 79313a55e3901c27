"""Voronoi cells: the part of a rectangle that is nearest to each of some points."""

import itertools

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree, Voronoi

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.layer import Column, objects

_SAME = 1e-6  # of the rectangle's diagonal: points this close are one site
_MARGIN = 0.01  # of the diagonal, by which the cells reach beyond the rectangle


def voronoi_cells(xy: Floats, bounds: Floats, periods: Floats) -> tuple[Column, Integers]:
    """The cell of each distinct site, and the site of each point.

    Args:
        xy: The points. Those that coincide are one site.
        bounds: The rectangle's lower and upper corner. A site that is nearest nowhere has an empty cell.
        periods: The length after which each axis joins up again; 0 if it does not.
    """
    middle, diagonal = bounds.mean(axis=0), float(np.linalg.norm(bounds[1] - bounds[0]))
    wrapped = np.where(periods > 0, bounds[0] + (xy - bounds[0]) % np.where(periods > 0, periods, 1), xy)
    positions, site_of_point = _distinct((wrapped - middle) / diagonal)
    shifts = np.unique(np.array(list(itertools.product((-1, 0, 1), repeat=2))) * periods / diagonal, axis=0)
    images = (positions + shifts[:, None]).reshape(-1, 2)
    distances = np.linalg.norm(images, axis=1)
    close = np.flatnonzero(distances < distances.min() + 1.1)  # the others are nearest nowhere
    # Four distant sites close every cell, and spare Qhull a single point or a straight row of them.
    corners = 4 * (distances[close].max() + 1) * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    diagram = Voronoi(np.vstack([images[close], corners]))
    rings = [diagram.regions[region] for region in diagram.point_region[: len(close)]]
    vertices = middle + diagonal * diagram.vertices[np.concatenate(rings)]
    owners = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    window = shapely.box(*(bounds[0] - _MARGIN * diagonal), *(bounds[1] + _MARGIN * diagonal))
    parts = shapely.intersection(shapely.convex_hull(shapely.multipoints(vertices, indices=owners)), window)
    cells = objects([shapely.Polygon()] * len(positions))
    for site, part in zip(close % len(positions), parts, strict=True):
        if part.area > 0:
            cells[site] = part if cells[site].is_empty else cells[site] | part
    return cells, site_of_point


def _distinct(xy: Floats) -> tuple[Floats, Integers]:
    """One position for each cluster of coinciding points, and the cluster of each point."""
    exact, copy_of = np.unique(xy, axis=0, return_inverse=True)
    pairs = KDTree(exact).query_pairs(_SAME, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(exact), len(exact)))
    _, cluster = sparse.csgraph.connected_components(links, directed=False)
    return exact[np.unique(cluster, return_index=True)[1]], cluster[copy_of.ravel()]
