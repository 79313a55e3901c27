"""Shapefiles, GeoPackages and FlatGeobuf through GDAL, and OGR SQL conditions for every source."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from fem_epi.errors import InputError, suggestion
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.layer import Layer, as_column

_SMALLER = "Select fewer with where, or cut the file down to the region."


def read_ogr(path: Path, layer: str | None, where: str | None, shape: str, name: str) -> Layer:
    """The chosen layer, or the only one that may hold geometries of this `shape`."""
    limits.enforce(path.stat().st_size, limits.BINARY_BYTES, "bytes", name, "Cut it down to the region.")
    with _explained(name):
        kinds = {title: kind for title, kind in pyogrio.list_layers(path) if kind is not None}
        fitting = [title for title, kind in kinds.items() if shape in kind.replace("Curve", "LineString")]
        mixed = [title for title, kind in kinds.items() if kind.startswith(("Unknown", "GeometryCollection"))]
        layer = chosen_layer(layer, list(kinds), fitting + mixed, name)
        about = pyogrio.read_info(path, layer=layer)
        if where is None:
            limits.enforce(about["features"], limits.FEATURES, "features", name, _SMALLER)
        with _condition(where, about["fields"], name):
            options = {"layer": layer, "where": where, "force_2d": True, "max_features": limits.FEATURES + 1}
            try:
                meta, _, wkb, values = pyogrio.raw.read(path, datetime_as_string=True, **options)
            except UnicodeDecodeError:
                # A Shapefile whose .cpg claims UTF-8 wrongly.
                meta, _, wkb, values = pyogrio.raw.read(path, encoding="cp1252", **options)
    limits.enforce(len(wkb), limits.FEATURES, "features", name, _SMALLER)
    columns = {
        title: as_column(column.tolist()) for title, column in zip(meta["fields"], values, strict=True)
    }
    left_out = {"dropped_by_where": about["features"] - len(wkb)} if about["features"] > len(wkb) else {}
    # GeoPackage has these two stand-ins for a missing CRS.
    crs = "" if "Undefined" in (meta["crs"] or "Undefined")[:40] else meta["crs"]
    return Layer(shapely.from_wkb(wkb, on_invalid="fix"), columns, crs, left_out)


def selected(layer: Layer, where: str | None, name: str) -> Layer:
    """The rows that meet a condition, for a layer that GDAL did not read."""
    if where is None or not len(layer):
        return layer
    used = [title for title in layer.columns if title.casefold() in where.casefold()]
    stand_ins = np.full(len(layer), shapely.Point(0, 0).wkb, object)
    table = io.BytesIO()
    with _explained(name), _condition(where, list(layer.columns), name):
        values = [layer.columns[title] for title in used]
        pyogrio.raw.write(
            table, stand_ins, values, used, driver="FlatGeobuf", geometry_type="Point", SPATIAL_INDEX="NO"
        )
        _, rows, *_ = pyogrio.raw.read(table.getvalue(), where=where, read_geometry=False, return_fids=True)
    return layer.keep(np.isin(np.arange(len(layer)), rows), "dropped_by_where")


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataSourceError, DataLayerError) as error:
        if ".shx" in str(error):
            raise InputError(f"{name} has no .shx file beside it. Copy all parts of the Shapefile.") from None
        raise InputError(f"{name} is damaged ({str(error)[:200]}). Export or download it again.") from None


@contextmanager
def _condition(where: str | None, columns: Sequence[str], name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, DataLayerError):
        if where is None:
            raise
        raise InputError(
            f"{name}: where = {where!r} is not a condition on its columns. "
            f"Write one like \"type = 'motorway'\". {suggestion('', columns)}"
        ) from None
