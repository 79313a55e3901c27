"""A raster's exact integral over every patch."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.pixels import ring_integrals
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.rasters.opening import open_raster
from fem_epi.mapdata.patches import patch_outlines
from fem_epi.parallel import together

_BLOCK = 20_000  # mesh cells at one time


@dataclass(frozen=True)
class RasterSums:
    """By owned cell and dof."""

    sums: Floats  # of the raster's cells, each weighted by its part in the patch
    means: Floats  # over the patch, with missing values taken as 0
    known: Floats  # the share of the patch that has data


def raster_sums(source: DataFile, nodes: Nodes, key: str, *, counts: bool) -> RasterSums:
    """Collective. Each rank reads the part of the raster under its own cells."""
    sums = np.zeros((3, *nodes.cells.shape))
    frame, bounds = nodes.domain.frame, nodes.domain.bounds
    with together(nodes.comm), open_raster(source, frame, bounds, key, counts=counts) as views:
        for view in views if len(nodes.cells) else ():
            corners = view.to_pixels(nodes.cell_corners)
            low, high = corners.min(axis=1) - 1, corners.max(axis=1) + 1
            for origin, values in view.strips(low.min(axis=0), high.max(axis=0)):
                meeting = np.flatnonzero(((high > origin) & (low < origin + values.shape[::-1])).all(axis=1))
                grids = [np.nan_to_num(values), np.isfinite(values).astype(float)]
                for cells in np.array_split(meeting, len(meeting) // _BLOCK + 1):
                    rings = patch_outlines(nodes, corners[cells] - origin)
                    integrals = ring_integrals(rings.reshape(-1, 4, 2), grids).reshape(2, *rings.shape[:2])
                    sums[0, cells] += integrals[0]
                    sums[1:, cells] += integrals / _areas(rings)
    return RasterSums(*sums)


def _areas(rings: Floats) -> Floats:
    """Of quadrilaterals, from their diagonals; inf where there is none, so that it can divide."""
    (ax, ay), (bx, by) = (np.moveaxis(rings[:, :, n + 2] - rings[:, :, n], -1, 0) for n in (0, 1))
    areas = np.abs(ax * by - ay * bx) / 2
    return np.where(areas > 0, areas, np.inf)
