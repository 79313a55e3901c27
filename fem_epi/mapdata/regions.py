"""Head counts by region, and the share of each node that lies within polygons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, warn
from fem_epi.fem.cached_arrays import kept
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD
from fem_epi.geo.layer import as_text, objects
from fem_epi.geo.sources import GisFile, Source, as_gis_file, fingerprint, label, stamp
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import anywhere, on_root

if TYPE_CHECKING:
    import shapely
    from scipy import sparse

    from fem_epi.geo.land import Land
    from fem_epi.geo.region_ids import RegionIds
    from fem_epi.geo.territories import Territories

_KEY = "output.regions"


@dataclass(frozen=True)
class RegionWeights:
    """The integral of a field over each region.

    Attributes:
        ids: The regions' ids, in the order of the file.
        names: Their names.
        centres: Their centroids, or their points, in the mesh's plane. Two may coincide.
        nodes: Where the fields are given.
        csr: The entries of `matrix`, their columns, and where each row starts.
    """

    ids: list[str]
    names: list[str]
    centres: Floats
    nodes: Nodes
    csr: tuple[Floats, Integers, Integers]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The area, or road length, by region and by local dof, from this rank's cells."""
        from scipy import sparse

        return sparse.csr_array(self.csr, (len(self.ids), len(self.nodes.numbers)))

    def apply(self, values: Floats | float) -> Floats:
        """Collective. The head count in each region, from a density at the owned nodes."""
        # Importing SciPy would take longer than all of a run's products.
        (sizes, dofs, starts), own = self.csr, np.zeros(len(self.ids))
        filled = np.flatnonzero(np.diff(starts))
        own[filled] = np.add.reduceat(sizes * self.nodes.spread(values).take(dofs), starts[filled])
        counts = np.empty_like(own)
        self.nodes.comm.Allreduce(own, counts)
        return counts


@dataclass(frozen=True)
class Regions:
    """Named parts of the land: polygons, or points that each take the land nearest to them.

    Features that share an id are one region. Regions that share a point share its land equally.

    Attributes:
        file: A GIS file, a table with coordinates, a `GisFile`, a GeoDataFrame or a shapely geometry.
        id: The column of ids. Default: "id" if there is one, and otherwise the features' numbers from 1.
        name: The column of names. Default: "name" if there is one, and otherwise the ids.
        layer: The layer to read. Default: the only one that fits.
        crs: The coordinates' CRS, such as "EPSG:32632". Default: the file's own, or else degrees.
        where: An OGR SQL condition that selects features. Default: all.
        lon: A table's column of longitudes or eastings. Default: a usual name, such as "lon" or "x".
        lat: A table's column of latitudes or northings. Default: a usual name, such as "lat" or "y".
        sheet: A workbook's sheet. Default: the only one that fits.
        decimal: A table's decimal mark, "." or ",". Default: whichever its numbers show.
    """

    file: Source
    id: str | None = None
    name: str | None = None
    layer: str | None = None
    crs: str | int | None = None
    where: str | None = None
    _: KW_ONLY
    lon: str | None = None
    lat: str | None = None
    sheet: str | None = None
    decimal: str | None = None

    def weights(self, nodes: Nodes, key: str = _KEY) -> RegionWeights:
        """Prepare the integrals over the regions. Collective.

        Args:
            nodes: The field's or the roads' nodes.
            key: The scenario key that messages name. Default: "output.regions".

        Returns:
            The regions' ids, names and centres, and the weights that integrate a field over each.
        """
        version = on_root(nodes.comm, lambda: stamp(self._source(key), key))
        return nodes.remembered(("regions", version, self._options(key)), lambda: self._weights(nodes, key))

    def polygons(self, nodes: Nodes, key: str = _KEY) -> list[shapely.Geometry]:
        """Outline the regions. Collective.

        Args:
            nodes: The field's nodes.
            key: The scenario key that messages name. Default: "output.regions".

        Returns:
            A polygon or multi-polygon for each region, in the order of `weights(nodes).ids` and in the
            mesh's plane (kilometres on a map). Polygons are as the file has them. A point's is its Voronoi
            cell cut to the land, which may be empty; regions that share a point have the same one.
        """
        land = land_under(nodes, key)

        def outline() -> list[shapely.Geometry]:
            _, territories = self._read(nodes, land, key)
            return list(territories.outlines(land))

        return on_root(nodes.comm, outline)

    def _source(self, key: str) -> GisFile:
        options: dict[str, Any] = {"layer": self.layer, "crs": self.crs, "where": self.where}
        given = {name: value for name, value in options.items() if value is not None}
        return replace(as_gis_file(self.file, key), **given)

    def _options(self, key: str) -> str:
        options = {name: getattr(self, name) for name in ("id", "name", "lon", "lat", "sheet", "decimal")}
        for name, value in options.items():
            if not isinstance(value, str | None):
                raise InputError(f"{key}.{name} must be text in quotes, not {value!r}.")
        return repr((label(self.file, key), options))

    def _weights(self, nodes: Nodes, key: str) -> RegionWeights:
        contents = on_root(nodes.comm, lambda: fingerprint(self._source(key), key))
        # A road's share depends on the land around it too.
        area = nodes_of(nodes.domain, nodes.degree).extent
        source = repr((contents, self._options(key), area, nodes.domain.periodic))
        arrays = kept(nodes, source, lambda: self._integrals(nodes, key))
        ids, names = arrays["ids"].tolist(), arrays["names"].tolist()
        csr = (arrays["data"], arrays["indices"], arrays["indptr"])
        weights = RegionWeights(ids, names, arrays["centres"], nodes, csr)
        self._check(weights, key)
        return weights

    def _integrals(self, nodes: Nodes, key: str) -> dict[str, Any]:
        from fem_epi.mapdata.overlaps import overlaps_to_the_coast

        land = land_under(nodes, key)
        regions, territories = on_root(nodes.comm, lambda: self._read(nodes, land, key))
        matrix = territories.shares @ overlaps_to_the_coast(nodes, territories.polygons, land)
        csr = {name: getattr(matrix, name) for name in ("data", "indices", "indptr")}
        return {"ids": regions.ids, "names": regions.names, "centres": territories.centres, **csr}

    def _check(self, weights: RegionWeights, key: str) -> None:
        names = weights.names
        outside = [name for name, size in zip(names, weights.apply(1.0), strict=True) if size == 0]
        if outside and weights.nodes.place is FIELD:
            if len(outside) == len(names):
                raise InputError(f"{label(self.file, key)} lies wholly outside the domain. Check its crs.")
            warn(
                f"{key}: {len(outside):,} of {len(names):,} regions lie outside the domain and count "
                f"nobody, such as {', '.join(outside[:5])}. Leave them out with where."
            )

    def _read(self, nodes: Nodes, land: Land, key: str) -> tuple[RegionIds, Territories]:
        from fem_epi.geo.formats.request import TableOptions
        from fem_epi.geo.territories import read_territories

        table = TableOptions(lon=self.lon, lat=self.lat, sheet=self.sheet, decimal=self.decimal)
        domain = nodes.domain
        return read_territories(
            self._source(key), key, self.id, self.name, table, domain.frame, land, domain.periods
        )


def columns_if_numbered(regions: Regions, ids: Sequence[str], key: str = _KEY) -> dict[str, list[str]] | None:
    """The features' attributes, if no id was chosen and `ids` merely count them from 0 or 1; else None."""
    from fem_epi.geo.formats.request import TableOptions
    from fem_epi.geo.vectors import read_places

    if regions.id is not None or not any(
        list(ids) == [str(n + first) for n in range(len(ids))] for first in (0, 1)
    ):
        return None
    table = TableOptions(lon=regions.lon, lat=regions.lat, sheet=regions.sheet, decimal=regions.decimal)
    layer = read_places(regions._source(key), key, on_earth=False, table=table)
    if len(layer) != len(ids):
        return None
    return {
        title: [as_text(value) or "" for value in column.tolist()] for title, column in layer.columns.items()
    }


def area_within(source: Any, nodes: Nodes, key: str) -> shapely.Geometry:
    """Collective. A source's polygons as one, in the mesh's plane."""
    import shapely

    from fem_epi.geo.shapes import in_plane
    from fem_epi.geo.vectors import read_polygons

    def united() -> shapely.Geometry:
        frame = nodes.domain.frame
        layer = read_polygons(source, key, on_earth=frame is not None)
        return shapely.union_all(in_plane(layer, frame).geometries)

    return on_root(nodes.comm, united)


def share_within(source: Any, nodes: Nodes, key: str) -> Floats:
    """Collective. The share of each owned node's weight that lies in a source's polygons."""

    def make() -> Floats:
        from fem_epi.mapdata.overlaps import overlaps_to_the_coast

        land, area = land_under(nodes, key), area_within(source, nodes, key)
        inside = nodes.collect(overlaps_to_the_coast(nodes, objects([area]), land).sum(axis=0))
        if not anywhere(nodes.comm, inside):
            if nodes.place is FIELD:
                raise InputError(f"{key} lies wholly outside the domain. Check the file and its crs.")
            warn(f"{key} holds no road, so it changes nothing on the roads. Check the file.")
        share = inside / nodes.weights
        return np.where(share > 1 - 1e-8, 1.0, share)

    return nodes.remembered(("within", key, on_root(nodes.comm, lambda: stamp(source, key))), make).copy()
