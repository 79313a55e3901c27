"""A raster's exact integral over every patch."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.data_file import DataFile
from fem_epi.geo.pixels import ring_integrals
from fem_epi.geo.rasters import open_raster
from fem_epi.mapdata.patches import cell_corners, patch_outlines
from fem_epi.parallel import together

_BLOCK = 20_000  # mesh cells at one time


@dataclass(frozen=True)
class RasterSums:
    """By owned cell and dof, in units of the raster's cells."""

    sums: Floats
    known: Floats  # the area that has data
    areas: Floats


def raster_sums(source: DataFile, nodes: Nodes, key: str) -> RasterSums:
    """Collective. Each rank reads the part of the raster under its own cells."""
    sums = np.zeros((3, *nodes.cells.shape))
    frame = nodes.domain.frame
    with together(nodes.comm), open_raster(source, frame, key) as raster:
        corners = raster.to_pixels(cell_corners(nodes))
        low, high = corners.min(axis=1) - 1, corners.max(axis=1) + 1
        for origin, values in raster.strips(low.min(axis=0), high.max(axis=0)) if len(corners) else ():
            meeting = np.flatnonzero(((high > origin) & (low < origin + values.shape[::-1])).all(axis=1))
            grids = [np.nan_to_num(values), np.isfinite(values).astype(float)]
            for cells in np.array_split(meeting, len(meeting) // _BLOCK + 1):
                rings = patch_outlines(nodes, corners[cells] - origin)
                sums[:2, cells] += ring_integrals(rings.reshape(-1, 4, 2), grids).reshape(2, *rings.shape[:2])
                (ax, ay), (bx, by) = (np.moveaxis(rings[:, :, n + 2] - rings[:, :, n], -1, 0) for n in (0, 1))
                sums[2, cells] = np.abs(ax * by - ay * bx) / 2
    return RasterSums(*sums)
