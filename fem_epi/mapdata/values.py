"""A rate, or a density, read from a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.data_file import DataFile
from fem_epi.geo.sources import label
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import anywhere, on_root

if TYPE_CHECKING:
    from fem_epi.geo.land import Land

_TRACE = 1e-6  # of a node's weight: less is rounding


@dataclass(frozen=True, kw_only=True)
class MapValues(DataFile):
    """A raster's or polygons' mean around each node, or the value of the nearest of a file's points.

    `default` holds where the file has no value. Without it, a small gap takes the nearest value,
    and a large one is refused.
    """

    default: float | None = None

    def at_nodes(self, nodes: Nodes, key: str) -> Floats:
        """Collective. The value at each owned node."""
        version = on_root(nodes.comm, lambda: self.stamp(key))
        return nodes.remembered(version, lambda: self._values(nodes, key)).copy()

    def _values(self, nodes: Nodes, key: str) -> Floats:
        land = land_under(nodes, key)
        default = None if self.default is None else non_negative(f"{key}.default", self.default)
        sums, known = self._sums(nodes, land, key)
        if not anywhere(nodes.comm, known > _TRACE):
            raise InputError(f"{label(self.file, key)} has no value inside the domain. Check its crs.")
        if default is not None:
            rest = np.where(known < 1 - _TRACE, 1 - known, 0)
            return (sums + default * rest) / (known + rest)
        return self._filled(
            np.divide(sums, known, out=np.full(nodes.size, np.nan), where=known > _TRACE), nodes, land, key
        )

    def _sums(self, nodes: Nodes, land: Land, key: str) -> tuple[Floats, Floats]:
        """Around each node, the mean of the values taken as 0 where missing, and the share that has them."""
        from scipy.spatial import KDTree

        from fem_epi.geo.quantities import read_quantities
        from fem_epi.mapdata.overlaps import overlaps_to_the_coast, warn_if_stacked

        if on_root(nodes.comm, lambda: self.kind(key)) == "raster":
            from fem_epi.mapdata.raster_sums import raster_sums

            found = raster_sums(self, nodes, key)
            scale = np.divide(
                nodes.cell_weights, found.areas, out=np.zeros_like(found.areas), where=found.areas > 0
            )
            sums, known = (nodes.collect_cells(scale * each) for each in (found.sums, found.known))
            return sums / nodes.weights, known / nodes.weights
        frame = nodes.domain.frame
        read = on_root(nodes.comm, lambda: read_quantities(self, frame, key, counts=False))
        if read.xy is not None:
            xy = np.nan_to_num(read.xy, posinf=1e30, neginf=-1e30)
            # Points that are all far from the land are misplaced, and cover nothing.
            near = (np.abs(xy - land.bounds.mean(axis=0)) < land.diagonal).all(axis=1).any()
            return read.values[KDTree(xy).query(nodes.x)[1]], np.full(nodes.size, float(near))
        assert read.polygons is not None
        matrix = overlaps_to_the_coast(nodes, read.polygons, land)
        warn_if_stacked(nodes, matrix, key)
        sums, known = (nodes.collect(each) for each in (matrix.T @ read.values, matrix.sum(axis=0)))
        return sums / nodes.weights, known / nodes.weights

    def _filled(self, values: Floats, nodes: Nodes, land: Land, key: str) -> Floats:
        from fem_epi.mapdata.smoothing import nearest

        gaps = np.isnan(values)
        parts = nodes.comm.allgather(nodes.x[gaps])
        if not len(places := np.concatenate(parts)):
            return values
        distances, found = nearest(nodes, nodes.x[~gaps], values[~gaps], places)
        if distances.max() > 2 * land.reach:
            frame, worst = nodes.domain.frame, places[[distances.argmax()]]
            x, y = (worst if frame is None else frame.to_lonlat(worst))[0]
            raise InputError(
                f"{label(self.file, key)} has no value on "
                f"{100 * nodes.integrate(gaps) / nodes.integrate(1):.2g}% of the domain, as around ({x:.4g}, "
                f"{y:.4g}). Give a default, or a file that covers it."
            )
        start = sum(len(part) for part in parts[: nodes.comm.rank])
        values[gaps] = found[start : start + gaps.sum()]
        return values
