"""A rate, or a density, read from a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, finite, non_negative, understood
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.quantities.data_file import DataFile, name_of
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import anywhere, largest, on_root, smallest

if TYPE_CHECKING:
    from fem_epi.geo.land import Land

_TRACE = 1e-6  # of a node's weight: less is rounding


@dataclass(frozen=True, kw_only=True)
class MapValues(DataFile):
    """A raster's or polygons' mean around each node, or the value of the nearest of a file's points.

    Args:
        file: A path, a list of the paths of a raster's tiles, or a GeoDataFrame.
        column: The column of values, in the coefficient's unit; on a map a density is in people per km².
            Tables and GIS files need it. Default: none, for a raster.
        crs: The coordinates' CRS, such as "EPSG:32632". Default: the file's own, or else degrees.
        lon: A table's column of longitudes or eastings. Default: a usual name, such as "lon" or "x".
        lat: A table's column of latitudes or northings. Default: a usual name, such as "lat" or "y".
        layer: A GIS file's layer, or a raster in an archive. Default: the only one that fits.
        where: An OGR SQL condition that chooses features or rows. Default: all.
        table: A table to join to the features. Default: none.
        id: The features' column of codes, which joins `table`. Default: none.
        table_id: The joined table's column of codes. Default: `id`.
        sheet: A workbook's sheet, or a table in an archive. Default: the only one that fits.
        decimal: A table's decimal mark, "." or ",". Default: whichever its numbers show.
        band: A raster's band, from 1. Default: the only one.
        nodata: A number that marks a missing value, besides a raster's own. Default: none.
        variable: A NetCDF file's variable. Default: the only one that is a map.
        sum_over: Not for values, which cannot be added up. Choose a stratum with `where`. Default: none.
        default: The value where the file has none, in the file's unit. Default: a small gap takes the
            nearest value, and a large one is refused.
    """

    default: float | None = None

    def at_nodes(self, nodes: Nodes, key: str) -> Floats:
        """Collective. The value at each owned node.

        Args:
            nodes: The nodes of a mesh.
            key: What messages call it, such as "initial.S".
        """
        version = on_root(nodes.comm, lambda: self.stamp(key))
        return nodes.remembered(version, lambda: self._values(nodes, key)).copy()

    def signed_at_nodes(self, nodes: Nodes, key: str) -> Floats:
        """Collective. The value at each owned node, for a quantity that may be negative.

        Args:
            nodes: The nodes of a mesh.
            key: What messages call it, such as "initial.S".
        """
        return _SignedValues(**vars(self)).at_nodes(nodes, key)

    def _values(self, nodes: Nodes, key: str) -> Floats:
        land = land_under(nodes, key)
        checked = finite if self.signed else non_negative
        default = None if self.default is None else checked(f"{key}.default", self.default)
        sums, known, account = self._sums(nodes, land, key)
        if not anywhere(nodes.comm, known > _TRACE):
            raise InputError(f"{name_of(self, key)} has no value inside the domain. Check its crs.")
        if default is not None:
            rest = np.where(known < 1 - _TRACE, 1 - known, 0)
            values: Floats = (sums + default * rest) / (known + rest)
        else:
            means = np.divide(sums, known, out=np.full(nodes.size, np.nan), where=known > _TRACE)
            values = self._filled(means, nodes, land, key)
        low, high = smallest(nodes.comm, values), largest(nodes.comm, values)
        meaning = (
            f"; a density, with {nodes.integrate(values):,.6g} people in all"
            if key.startswith("initial")
            else ""
        )
        understood(
            f"{name_of(self, key)}: {account}; values from {low:.4g} to {high:.4g} at the nodes{meaning}"
        )
        return values

    def _sums(self, nodes: Nodes, land: Land, key: str) -> tuple[Floats, Floats, str]:
        """Around each node, the mean with missing values as 0 and the share that has values; the account."""
        from scipy.spatial import KDTree

        from fem_epi.geo.quantities.reading import read_quantities
        from fem_epi.mapdata.overlaps import overlaps_to_the_coast, warn_if_stacked

        frame = nodes.domain.frame
        if on_root(nodes.comm, lambda: self.kind(key)) == "raster":
            from fem_epi.geo.rasters.survey import survey_raster
            from fem_epi.mapdata.raster_sums import raster_sums

            account = on_root(nodes.comm, lambda: survey_raster(self, frame, land, key, counts=False).account)
            patches = raster_sums(self, nodes, key, counts=False)
            sums, known = (
                nodes.collect_cells(nodes.cell_weights * part) for part in (patches.means, patches.known)
            )
            return sums / nodes.weights, known / nodes.weights, account
        read = on_root(nodes.comm, lambda: read_quantities(self, frame, key, counts=False))
        if read.xy is not None:
            xy = np.nan_to_num(read.xy, posinf=1e30, neginf=-1e30)
            # Points that are all far from the land are misplaced, and cover nothing.
            near = (np.abs(xy - land.bounds.mean(axis=0)) < land.diagonal).all(axis=1).any()
            return read.values[KDTree(xy).query(nodes.x)[1]], np.full(nodes.size, float(near)), read.account
        assert read.polygons is not None
        matrix = overlaps_to_the_coast(nodes, read.polygons, land)
        warn_if_stacked(nodes, matrix, key)
        sums, known = (nodes.collect(part) for part in (matrix.T @ read.values, matrix.sum(axis=0)))
        return sums / nodes.weights, known / nodes.weights, read.account

    def _filled(self, values: Floats, nodes: Nodes, land: Land, key: str) -> Floats:
        from fem_epi.mapdata.smoothing import nearest

        gaps = np.isnan(values)
        parts = nodes.comm.allgather(nodes.x[gaps])
        if not len(places := np.concatenate(parts)):
            return values
        distances, nearest_values = nearest(nodes, nodes.x[~gaps], values[~gaps], places)
        if distances.max() > 2 * land.reach:
            frame, worst = nodes.domain.frame, places[[distances.argmax()]]
            x, y = (worst if frame is None else frame.to_lonlat(worst))[0]
            raise InputError(
                f"{name_of(self, key)} has no value on "
                f"{100 * nodes.integrate(gaps) / nodes.integrate(1):.2g}% of the domain, as around ({x:.4g}, "
                f"{y:.4g}). Give a default, or a file that covers it."
            )
        start = sum(len(part) for part in parts[: nodes.comm.rank])
        values[gaps] = nearest_values[start : start + gaps.sum()]
        return values


class _SignedValues(MapValues):
    signed: ClassVar[bool] = True
