"""Exact overlaps of polygons with a grid of unit squares, by Green's theorem.

Edges are arrays of shape (edges, 2, 2): two ends, each a column and a row counted from the grid's corner.
"""

import numpy as np

from fem_epi.arrays import Floats, Integers

_ROUNDING = 1e-12


def ring_integrals(rings: Floats, grids: list[Floats]) -> Floats:
    """Each grid's integral over each ring, whichever way the ring turns."""
    edges = np.stack([rings, np.roll(rings, -1, axis=1)], axis=2).reshape(-1, 2, 2)
    edge, row, column, across, rise = _fragments(edges, *grids[0].shape)
    ring, integrals = edge // rings.shape[1], []
    x, y = np.moveaxis(rings - rings[:, :1], -1, 0)
    turn = np.sign((x[:, :-1] * y[:, 1:] - x[:, 1:] * y[:, :-1]).sum(axis=1))
    for grid in grids:
        parts = rise * (np.cumsum(grid, axis=1)[row, column] - (1 - across) * grid[row, column])
        sums, scale = (np.bincount(ring, terms, len(rings)) for terms in (parts, np.abs(parts)))
        integrals.append(np.where(np.abs(sums) > _ROUNDING * scale, turn * sums, 0))
    return np.array(integrals)


def coverage(edges: Floats, height: int, width: int) -> Floats:
    """The share of each square inside a boundary whose holes turn against its shells."""
    _, row, column, across, rise = _fragments(edges, height, width)
    steps = np.zeros((height, width + 1))
    np.add.at(steps, (row, column), rise * (1 - across))
    np.add.at(steps, (row, column + 1), rise * across)
    shares = np.abs(np.cumsum(steps[:, :-1], axis=1))
    return np.where(shares > 1 - 1e-9, 1, shares)


def _fragments(edges: Floats, height: int, width: int) -> tuple[Integers, Integers, Integers, Floats, Floats]:
    """The edges cut at the grid's lines, with those beside the grid moved onto its sides.

    For each fragment: its edge, row and column, how far across the square its middle is, and its rise.
    """
    edges, owners = _cut(edges, 1, height)
    levels = edges[:, :, 1].mean(axis=1)
    inside = (levels > 0) & (levels < height)
    edges, more = _cut(edges[inside], 0, width)
    middles = np.clip(edges[:, :, 0].mean(axis=1), 0, width)
    columns = np.minimum(middles.astype(int), width - 1)
    rises = edges[:, 1, 1] - edges[:, 0, 1]
    return owners[inside][more], levels[inside][more].astype(int), columns, middles - columns, rises


def _cut(edges: Floats, axis: int, last: int) -> tuple[Floats, Integers]:
    """The edges cut where one coordinate is 0, 1, ..., `last`, and the edge that each piece is from."""
    start, end = edges[:, 0, axis], edges[:, 1, axis]
    low = np.clip(np.floor(np.minimum(start, end)) + 1, 0, last + 1)
    high = np.clip(np.ceil(np.maximum(start, end)) - 1, -1, last)
    cuts = np.maximum(high - low + 1, 0).astype(int)
    owners = np.repeat(np.arange(len(edges)), cuts + 1)
    firsts = np.cumsum(cuts + 1) - cuts - 1
    later = np.setdiff1d(np.arange(len(owners)), firsts, assume_unique=True)
    edge = owners[later]
    step = later - firsts[edge] - 1
    level = np.where(end[edge] > start[edge], low[edge] + step, high[edge] - step)
    along = (level - start[edge]) / (end - start)[edge]
    points = edges[edge, 0] + along[:, None] * (edges[edge, 1] - edges[edge, 0])
    points[:, axis] = level
    pieces = edges[owners]
    pieces[later, 0] = pieces[later - 1, 1] = points
    return pieces, owners
