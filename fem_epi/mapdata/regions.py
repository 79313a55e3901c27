"""Head counts by region, and the share of each node that lies within polygons."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn
from fem_epi.fem.cached_arrays import kept
from fem_epi.fem.nodes import Nodes, nodes_of
from fem_epi.fem.places import FIELD
from fem_epi.geo.layer import Column, Layer, as_text, matching_name, objects
from fem_epi.geo.sources import GisFile, Source, as_gis_file, fingerprint, label, stamp
from fem_epi.mapdata.patches import land_under
from fem_epi.parallel import anywhere, on_root

if TYPE_CHECKING:
    from scipy import sparse

_KEY = "output.regions"


@dataclass(frozen=True)
class RegionWeights:
    """The integral of a field over each region."""

    ids: list[str]
    names: list[str]
    centres: Floats  # in the mesh's plane
    nodes: Nodes
    matrix: sparse.csr_array

    def apply(self, values: Floats | float) -> Floats:
        """Collective. The head count in each region, from a density at the owned nodes."""
        own = self.matrix @ self.nodes.spread(values)
        counts = np.empty_like(own)
        self.nodes.comm.Allreduce(own, counts)
        return counts


@dataclass(frozen=True)
class Regions:
    """Polygons to report on. `id` and `name` are columns; polygons that share an id are one region.

    They default to the columns "id" and "name", and then to the polygons' numbers from 1.
    """

    file: Source
    id: str | None = None
    name: str | None = None
    layer: str | None = None
    crs: str | int | None = None
    where: str | None = None

    def weights(self, nodes: Nodes) -> RegionWeights:
        """Collective. The regions' integrals on the field's or the roads' nodes."""
        version = on_root(nodes.comm, lambda: stamp(self._source(), _KEY))
        return nodes.remembered(("regions", version, self.id, self.name), lambda: self._weights(nodes))

    def _source(self) -> GisFile:
        given = as_gis_file(self.file, _KEY)
        options = {
            each.name: getattr(self, each.name, None) for each in fields(GisFile) if each.name != "file"
        }
        return GisFile(**vars(given) | {name: value for name, value in options.items() if value is not None})

    def _weights(self, nodes: Nodes) -> RegionWeights:
        from scipy import sparse

        contents = on_root(nodes.comm, lambda: fingerprint(self._source(), _KEY))
        # A road's share depends on the land around it too.
        source = repr((contents, self.id, self.name, nodes_of(nodes.domain, nodes.degree).extent))
        arrays = kept(nodes, source, lambda: self._integrals(nodes))
        ids, names = arrays["ids"].tolist(), arrays["names"].tolist()
        csr = (arrays["data"], arrays["indices"], arrays["indptr"])
        weights = RegionWeights(
            ids, names, arrays["centres"], nodes, sparse.csr_array(csr, (len(ids), len(nodes.numbers)))
        )
        self._check(weights)
        return weights

    def _integrals(self, nodes: Nodes) -> dict[str, Any]:
        import shapely

        from fem_epi.mapdata.overlaps import overlaps_to_the_coast

        land = land_under(nodes, _KEY)
        ids, names, polygons = on_root(nodes.comm, lambda: self._read(_placed(self._source(), nodes, _KEY)))
        middles = shapely.centroid(np.where(shapely.is_empty(polygons), land.shape, polygons))
        matrix = overlaps_to_the_coast(nodes, polygons, land)
        csr = {name: getattr(matrix, name) for name in ("data", "indices", "indptr")}
        return {"ids": ids, "names": names, "centres": shapely.get_coordinates(middles), **csr}

    def _check(self, weights: RegionWeights) -> None:
        names = weights.names
        outside = [name for name, size in zip(names, weights.apply(1.0), strict=True) if size == 0]
        if outside and weights.nodes.place is FIELD:
            if len(outside) == len(names):
                raise InputError(f"{label(self.file, _KEY)} lies wholly outside the domain. Check its crs.")
            warn(
                f"{_KEY}: {len(outside):,} of {len(names):,} regions lie outside the domain and count "
                f"nobody, such as {', '.join(outside[:5])}. Leave them out with where."
            )

    def _read(self, layer: Layer) -> tuple[list[str], list[str], Column]:
        import shapely

        numbers = [str(row + 1) for row in range(len(layer))]
        ids = _texts(layer, self.id, "id") or numbers
        if self.id is not None and "" in ids:
            raise InputError(
                f"{_KEY}.id: polygon {ids.index('') + 1} has nothing in the column '{self.id}'. "
                "Give it an id, or leave it out with where."
            )
        ids = numbers if "" in ids else ids
        names = _texts(layer, self.name, "name") or ids
        members: dict[str, list[int]] = {}
        for row, each in enumerate(ids):
            members.setdefault(each, []).append(row)
        shapes = layer.geometries
        joined = [
            shapes[rows[0]] if len(rows) == 1 else shapely.union_all(shapes[rows])
            for rows in members.values()
        ]
        return list(members), [names[rows[0]] or each for each, rows in members.items()], objects(joined)


def share_within(source: Any, nodes: Nodes, key: str) -> Floats:
    """Collective. The share of each owned node's weight that lies in a source's polygons."""

    def make() -> Floats:
        import shapely

        from fem_epi.mapdata.overlaps import overlaps_to_the_coast

        land = land_under(nodes, key)
        area = on_root(nodes.comm, lambda: shapely.union_all(_placed(source, nodes, key).geometries))
        inside = nodes.collect(overlaps_to_the_coast(nodes, objects([area]), land).sum(axis=0))
        if not anywhere(nodes.comm, inside):
            if nodes.place is FIELD:
                raise InputError(f"{key} lies wholly outside the domain. Check the file and its crs.")
            warn(f"{key} holds no road, so it changes nothing on the roads. Check the file.")
        share = inside / nodes.weights
        return np.where(share > 1 - 1e-8, 1.0, share)

    return nodes.remembered(("within", key, on_root(nodes.comm, lambda: stamp(source, key))), make).copy()


def _placed(source: Source, nodes: Nodes, key: str) -> Layer:
    from fem_epi.geo.shapes import in_plane
    from fem_epi.geo.vectors import read_polygons

    frame = nodes.domain.frame
    return in_plane(read_polygons(source, key, on_earth=frame is not None), frame)


def _texts(layer: Layer, chosen: str | None, usual: str) -> list[str]:
    """The chosen column, or else the one with the usual name if there is one."""
    if (title := chosen or matching_name(usual, layer.columns)) is None:
        return []
    return [(as_text(value) or "").strip() for value in layer.column(title, f"{_KEY}.{usual}").tolist()]
