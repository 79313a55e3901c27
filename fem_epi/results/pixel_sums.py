"""Fields integrated over the pixels of a grid, so that a raster keeps every head count.

Sampling at the pixels' centres would lose a city that is smaller than a pixel, and part of a ragged coast.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.fem.elements import subcells
from fem_epi.fem.nodes import Nodes
from fem_epi.parallel import total
from fem_epi.results.contours import round_below
from fem_epi.results.small_matrices import inverses

MOST_PIXELS = 4_000_000
MOST_ON_LAND = 600_000
PIXELS_PER_CELL = 3  # along the side of a typical cell
_BLOCK = 200_000  # pairs of a triangle and a pixel that are held at one time, about
_NOTHING = 1e-12  # of a pixel: what rounding leaves beside a triangle


@dataclass(frozen=True)
class Grid:
    """Square pixels of this `side`, from a lower left `corner`. `counts` is along x, then along y."""

    corner: Floats
    side: float
    counts: Integers


def grid_over(nodes: Nodes) -> Grid:
    """Collective. A grid over the mesh, with a round side that resolves its typical cell."""
    (low, high), comm = nodes.domain.bounds, nodes.comm
    typical = np.exp(total(comm, np.log(nodes.cell_sizes)) / total(comm, len(nodes.cells)))
    finest = np.sqrt(max(np.prod(high - low) / MOST_PIXELS, nodes.extent / MOST_ON_LAND))
    side = max(round_below(typical / PIXELS_PER_CELL), round_below(2.5 * finest))
    corner = np.floor(low / side) * side
    return Grid(corner, side, np.floor((high - corner) / side).astype(int) + 1)


def pixel_bands(
    nodes: Nodes, grid: Grid, fields: Mapping[str, Floats], densities: Collection[str]
) -> list[tuple[Integers, Floats]]:
    """Collective. On rank 0, for each field, the flat indices of its pixels and their values.

    One of the `densities` is its integral over the pixel, divided by the whole pixel's area. Any other
    field is its mean over the part of the pixel where it is not NaN, if that is at least half of the land.
    """
    at_dofs = {name: nodes.spread(values) for name, values in fields.items()}
    own = [_block_sums(nodes, grid, cells, at_dofs, densities) for cells in _blocks(nodes, grid)]
    blocks = [block for part in nodes.comm.gather(own) or () for block in part]
    if not blocks:
        return []
    pixels, rows = np.unique(np.concatenate([places for places, _ in blocks]), return_inverse=True)
    land, *sums = (np.bincount(rows, row) for row in np.concatenate([part for _, part in blocks], axis=1))
    bands: list[tuple[Integers, Floats]] = []
    for name, integral, known in zip(fields, sums[::2], sums[1::2], strict=True):
        valued = known >= (_NOTHING if name in densities else 0.5) * land
        bands.append((pixels[valued], integral[valued] / (1 if name in densities else known[valued])))
    return bands


def _blocks(nodes: Nodes, grid: Grid) -> Iterator[Integers]:
    pixels = (np.ptp(nodes.dof_x[nodes.cells], axis=1) / grid.side + 3).prod(axis=1)
    cuts = np.flatnonzero(np.diff(np.cumsum(2 * pixels) // _BLOCK)) + 1
    return (cells for cells in np.split(np.arange(len(nodes.cells)), cuts) if len(cells))


def _block_sums(
    nodes: Nodes, grid: Grid, cells: Integers, at_dofs: Mapping[str, Floats], densities: Collection[str]
) -> tuple[Integers, Floats]:
    """The pixels that some cells touch. In each: the land, then every field's integral and known area."""
    cuts = np.array(subcells(nodes.shape, nodes.degree))
    triangles = nodes.cells[cells][:, cuts].reshape(-1, 3)
    owners, places, areas, shares = _overlaps((nodes.dof_x[triangles] - grid.corner) / grid.side)
    places = np.clip(places, 0, grid.counts - 1)
    pixels, rows = np.unique(places[:, 1] * grid.counts[0] + places[:, 0], return_inverse=True)
    cell, dofs = owners // len(cuts), triangles[owners]
    weights = nodes.cell_weights[cells] / grid.side**2
    sums = [np.bincount(rows, areas)]
    for name, values in at_dofs.items():
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        if name in densities:
            # The field is drawn linear between its nodes, and then scaled to each cell's true integral.
            parts = np.zeros(len(areas))
            for sign in (1, -1):
                one_sign = np.maximum(sign * values, 0)
                drawn = areas * (one_sign[dofs] * shares).sum(axis=1)
                true, seen = (
                    (weights * one_sign[nodes.cells[cells]]).sum(axis=1),
                    np.bincount(cell, drawn, len(cells)),
                )
                parts += sign * drawn / np.where(seen > 0, seen, 1)[cell] * true[cell]
        else:
            parts = areas * (values[dofs] * shares).sum(axis=1)
        sums += [np.bincount(rows, parts), np.bincount(rows, areas * (known[dofs] * shares).sum(axis=1))]
    return pixels, np.array(sums)


def _overlaps(corners: Floats) -> tuple[Integers, Integers, Floats, Floats]:
    """Where triangles overlap unit pixels: the triangle, the pixel, the area and the corners' shares."""
    low = np.floor(corners.min(axis=1)).astype(int)
    sizes = np.floor(corners.max(axis=1)).astype(int) - low + 1
    boxes = sizes.prod(axis=1)
    owners = np.repeat(np.arange(len(corners)), boxes)
    row, column = np.divmod(np.arange(len(owners)) - (np.cumsum(boxes) - boxes)[owners], sizes[owners, 0])
    pixels = low[owners] + np.column_stack([column, row])
    local = corners[owners] - pixels[:, None]
    areas = np.abs(sum(_area_under(local[:, side], local[:, side - 1]) for side in range(3)))
    hit = areas > _NOTHING * np.minimum(np.bincount(owners, areas), 1)[owners]
    owners, pixels, areas, local = owners[hit], pixels[hit], areas[hit], local[hit]
    # The middle of what the pixel shares with the triangle's box stands for the overlap.
    middles = (local.min(axis=1).clip(0, 1) + local.max(axis=1).clip(0, 1)) / 2
    to_local = inverses(corners[:, 1:] - corners[:, :1])
    others = np.einsum("pi,pij->pj", middles - local[:, 0], to_local[owners])
    shares = np.maximum(np.column_stack([1 - others.sum(axis=1), others]), 1e-9)
    return owners, pixels, areas, shares / shares.sum(axis=1, keepdims=True)


def _area_under(start: Floats, end: Floats) -> Floats:
    """The signed area of the unit square under each segment. Around a polygon it sums to their overlap."""
    run, rise = (end - start).T
    left, right = start[:, 0].clip(0, 1), end[:, 0].clip(0, 1)
    first, last = (
        start[:, 1] + rise * ((x - start[:, 0]) / np.where(run, run, 1)).clip(0, 1) for x in (left, right)
    )
    low, high = np.minimum(first, last), np.maximum(first, last)
    bottom, top = low.clip(0, 1), high.clip(0, 1)
    within, above = top - bottom, np.maximum(high, 1) - np.maximum(low, 1)
    sloped = (within * (top + bottom) / 2 + above) / np.where(high > low, high - low, 1)
    return (right - left) * np.where(high > low, sloped, bottom)
