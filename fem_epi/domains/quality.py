"""Measures of a whole mesh. They need NumPy alone, since every run takes them."""

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.triangulation import Triangulation

POOR_ANGLE = 20.0  # degrees
_BATCH = 200_000


def areas_and_angles(mesh: Triangulation) -> tuple[Floats, Floats]:
    """Each triangle's area, and its smallest angle in degrees."""
    areas, angles = np.empty(len(mesh.cells)), np.empty(len(mesh.cells))
    for start in range(0, len(mesh.cells), _BATCH):
        rows = slice(start, start + _BATCH)
        corners = np.asarray(mesh.points[mesh.cells[rows]]) @ [1, 1j]
        sides = corners - np.roll(corners, 1, axis=1)
        turns = -sides * np.roll(sides, 1, axis=1).conj()
        areas[rows], angles[rows] = (
            np.abs(turns[:, 0].imag) / 2,
            np.abs(np.angle(turns, deg=True)).min(axis=1),
        )
    return areas, angles


def road_lengths(mesh: Triangulation) -> Floats:
    """The length of each road edge."""
    return np.linalg.norm(mesh.points[mesh.road_edges[:, 1]] - mesh.points[mesh.road_edges[:, 0]], axis=1)


def road_pieces(mesh: Triangulation, periods: Floats) -> Integers:
    """Each road edge's connected piece, numbered from the longest. Pieces join across periodic sides."""
    used, ends = np.unique(mesh.road_edges, return_inverse=True)
    ends, points, names = ends.reshape(-1, 2), mesh.points[used], np.arange(len(used))
    for axis in np.flatnonzero(periods):
        low, high = mesh.points[:, axis].min(), mesh.points[:, axis].max()
        points[points[:, axis] == high, axis] = low
    if periods.any():
        ends = np.unique(points, axis=0, return_inverse=True)[1].ravel()[ends]
    while (np.diff(named := names[ends]) != 0).any():
        np.minimum.at(names, named.max(axis=1), named.min(axis=1))
        while (names != names[names]).any():
            names = names[names]
    pieces = np.unique(names[ends[:, 0]], return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(pieces, road_lengths(mesh)), kind="stable"))[pieces]
