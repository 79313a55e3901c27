"""A file of head counts as a density."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, non_negative, understood, warn
from fem_epi.fem import cached_arrays
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import ROADS
from fem_epi.geo.quantities.data_file import DataFile, name_of
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import on_root, total

_NOTABLE = 0.01  # the share of people moved ashore that is worth a warning


@dataclass(frozen=True, kw_only=True)
class HeadCounts(DataFile):
    """People at points, in polygons or in a raster's cells, as a non-negative density with their total.

    Args:
        file: A path, a list of the paths of a raster's tiles, or a GeoDataFrame.
        column: The column of head counts, in people. Default: a usual name, such as "population".
        crs: The coordinates' CRS, such as "EPSG:32632". Default: the file's own, or else degrees.
        lon: A table's column of longitudes or eastings. Default: a usual name, such as "lon" or "x".
        lat: A table's column of latitudes or northings. Default: a usual name, such as "lat" or "y".
        layer: A GIS file's layer, or a raster in an archive. Default: the only one that fits.
        where: An OGR SQL condition that chooses features or rows. Default: all.
        table: A table to join to the features. Default: none.
        id: The features' column of codes. Features with one code share one head count. Default: none.
        table_id: The joined table's column of codes. Default: `id`.
        sheet: A workbook's sheet, or a table in an archive. Default: the only one that fits.
        decimal: A table's decimal mark, "." or ",". Default: whichever its numbers show.
        band: A raster's band, from 1. Default: the only one.
        nodata: A number that marks a missing value, besides a raster's own. Default: none.
        variable: A NetCDF file's variable. Default: the only one that is a map.
        sum_over: Columns of strata, such as sex or age, whose head counts are added up. Default: none.
        smoothing: A Gaussian's standard deviation, in the mesh's unit of length (kilometres on a map).
            Default: the median distance between neighbouring points, and 0 for polygons and rasters.
    """

    smoothing: float | None = None

    head_counts: ClassVar[bool] = True

    def at_nodes(self, nodes: Nodes, key: str) -> Floats:
        """Collective. The density at each owned node.

        Args:
            nodes: The nodes of a mesh.
            key: What messages call it, such as "initial.S".
        """
        version = on_root(nodes.comm, lambda: self.stamp(key))
        return nodes.remembered(version, lambda: self._cached_density(nodes, key)).copy()

    def _cached_density(self, nodes: Nodes, key: str) -> Floats:
        source = on_root(nodes.comm, lambda: self.fingerprint(key))
        if source is None:
            return self._density(nodes, key)
        arrays = cached_arrays.kept(nodes, source, lambda: {"density": self._density(nodes, key)})
        return np.asarray(arrays["density"])

    def _density(self, nodes: Nodes, key: str) -> Floats:
        from fem_epi.mapdata.census import census

        if nodes.place is ROADS:
            raise InputError(f"{key} is on the roads, and head counts are spread over land. Give a density.")
        land = land_under(nodes, key)
        if self.smoothing is not None and non_negative(f"{key}.smoothing", self.smoothing) > land.diagonal:
            raise InputError(
                f"{key}.smoothing is {self.smoothing:g}, and the whole domain is {land.diagonal:.3g} across. "
                "Check its unit, which is the kilometre on a map."
            )
        counted = census(self, self.smoothing, nodes, land, key)
        name, kept = name_of(self, key), total(nodes.comm, counted.people)
        if not kept:
            raise InputError(
                f"{name} puts nobody in the domain. Check its crs, and that longitude and latitude are not "
                "swapped."
            )
        understood(f"{name}: {counted.account}; head counts, with {_people(kept)} in the domain")
        if counted.left_out > 1e-6 * kept:
            warn(
                f"{name}: {'' if counted.complete else 'at least '}{_people(counted.left_out)} "
                f"({100 * counted.left_out / (kept + counted.left_out):.3g}%) are outside the domain and are "
                f"left out; {_people(kept)} remain. If they belong to it, widen the region."
            )
        if counted.moved > _NOTABLE * kept:
            warn(
                f"{name}: {_people(counted.moved)} ({100 * counted.moved / kept:.3g}%) are just outside the "
                "domain and were moved into it. If they do not belong to it, remove them from the file."
            )
        return counted.people / nodes.weights


def _people(count: float | np.floating) -> str:
    return f"{count:,.0f} people" if count >= 10 else f"{count:.2g} people"
