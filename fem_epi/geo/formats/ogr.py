"""Shapefiles, GeoPackages and FlatGeobuf through GDAL, and OGR SQL conditions for every source."""

import io
import struct
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from fem_epi.arrays import Integers, Mask
from fem_epi.errors import InputError, suggestion
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.layer import Column, Layer, as_column, objects

_SMALLER = "Select fewer with where, or cut the file down to the region."


def read_ogr(path: Path, layer: str | None, where: str | None, shape: str, name: str) -> Layer:
    """The chosen layer, or the only one that may hold geometries of this `shape`."""
    limits.enforce(path.stat().st_size, limits.BINARY_BYTES, "bytes", name, "Cut it down to the region.")
    if path.suffix.lower() == ".shp":
        _refuse_if_cut_short(path, name)
    with _explained(name):
        kinds = {title: kind for title, kind in pyogrio.list_layers(path) if kind is not None}
        fitting = [title for title, kind in kinds.items() if shape in kind.replace("Curve", "LineString")]
        mixed = [title for title, kind in kinds.items() if kind.startswith(("Unknown", "GeometryCollection"))]
        layer = chosen_layer(layer, list(kinds), fitting + mixed, name)
        about = pyogrio.read_info(path, layer=layer)
        total, fields = about["features"], list(about["fields"])
        limits.enforce(total, limits.FEATURES * (1 if where is None else 10), "features", name, _SMALLER)
        options: dict[str, Any] = {"layer": layer, "force_2d": True}
        if where is not None:
            # GDAL would hand a GeoPackage's condition to SQLite, whose dialect differs and does far more.
            ids, _, columns = _read(path, layer=layer, columns=_named(fields, where), read_geometry=False)
            options["fids"] = ids[_meeting(where, columns, len(ids), fields, name)]
            limits.enforce(len(options["fids"]), limits.FEATURES, "features", name, _SMALLER)
        _, wkb, columns = _read(path, **options)
    # GeoPackage has two stand-ins for a missing CRS.
    crs = "" if "Undefined" in (about["crs"] or "Undefined")[:40] else about["crs"]
    return Layer(
        shapely.from_wkb(wkb, on_invalid="fix"), columns, crs, {"dropped_by_where": max(total - len(wkb), 0)}
    )


def selected(layer: Layer, where: str, name: str) -> Layer:
    """The rows that meet a condition, for a layer that GDAL did not read."""
    columns = {title: layer.columns[title] for title in _named(layer.columns, where)}
    return layer.keep(_meeting(where, columns, len(layer), layer.columns, name), "dropped_by_where")


def _refuse_if_cut_short(path: Path, name: str) -> None:
    """GDAL reads what is left of a Shapefile without a word, so check the sizes that its parts declare."""
    for part in filter(Path.is_file, (path, path.with_suffix(".dbf"), path.with_suffix(".DBF"))):
        with part.open("rb") as stream:
            head = stream.read(28).ljust(28, b"\xff")
        records, start, length = struct.unpack_from("<IHH", head, 4)
        declared = 2 * int.from_bytes(head[24:]) if part == path else start + records * length
        if part.stat().st_size < declared:
            raise InputError(f"{name} is cut short, in its {part.suffix} file. Copy or download it again.")


def _read(path: Path, **options: Any) -> tuple[Integers, Any, dict[str, Column]]:
    options |= {"return_fids": True, "datetime_as_string": True}
    try:
        meta, ids, wkb, values = pyogrio.raw.read(path, **options)
    except UnicodeDecodeError:
        # A Shapefile whose .cpg claims UTF-8 wrongly.
        meta, ids, wkb, values = pyogrio.raw.read(path, encoding="cp1252", **options)
    return (
        ids,
        wkb,
        {title: as_column(each.tolist()) for title, each in zip(meta["fields"], values, strict=True)},
    )


def _named(titles: Iterable[str], where: str) -> list[str]:
    return [title for title in titles if title.casefold() in where.casefold()]


def _meeting(where: str, columns: dict[str, Column], count: int, titles: Iterable[str], name: str) -> Mask:
    """Which rows meet an OGR SQL condition, by way of a table in memory."""
    if not count:
        return np.zeros(0, bool)
    stand_ins, table = objects([shapely.Point(0, 0).wkb] * count), io.BytesIO()
    form = {"driver": "FlatGeobuf", "geometry_type": "Point", "SPATIAL_INDEX": "NO"}
    with _explained(name):
        pyogrio.raw.write(table, stand_ins, list(columns.values()), list(columns), **form)
        try:
            _, rows, *_ = pyogrio.raw.read(
                table.getvalue(), where=where, read_geometry=False, return_fids=True
            )
        except (ValueError, DataLayerError):
            raise InputError(
                f"{name}: where = {where[:200]!r} is not a condition on its columns. "
                f"Write one like \"type = 'motorway'\". {suggestion('', titles)}"
            ) from None
    return np.isin(np.arange(count), rows)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (DataSourceError, DataLayerError) as error:
        if ".shx" in str(error):
            raise InputError(f"{name} has no .shx file beside it. Copy all parts of the Shapefile.") from None
        raise InputError(f"{name} is damaged ({str(error)[:200]}). Export or download it again.") from None
