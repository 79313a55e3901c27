"""The formats that GDAL reads, and OGR SQL conditions for every source."""

import io
import re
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
from fem_epi.geo.formats.comparisons import with_numbers
from fem_epi.geo.formats.gdal_input import ONE_LAYER, linked
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Column, Layer, as_column, objects

_SMALLER = "Select fewer with where, or cut the file down to the region."


def read_ogr(file: Path, suffix: str, request: Request) -> Layer:
    """The chosen layer, or the only one that may hold the shapes asked for. `suffix` names the format."""
    name, where = request.name, request.where
    with linked(file, suffix, name) as path, _explained(name):
        kinds = {title: kind for title, kind in pyogrio.list_layers(path) if kind is not None}
        if suffix in ONE_LAYER or (suffix == ".fgb" and "layer" in kinds):
            chosen_layer(request.layer, [file.stem] * len(kinds), [], name)
            layer = "layer"
        else:
            fitting = [title for title, kind in kinds.items() if _may_hold(kind, request.shape)]
            layer = chosen_layer(request.layer, list(kinds), fitting, name)
        about = pyogrio.read_info(path, layer=layer)
        total, fields = about["features"], list(about["fields"])
        limits.enforce(total, limits.FEATURES * (1 if where is None else 10), "features", name, _SMALLER)
        # A database's key, such as OBJECTID, is a column to its users and none to GDAL.
        key = about["fid_column"] if about["fid_column"] not in ("", "fid", *fields) else None
        options: dict[str, Any] = {"layer": layer, "force_2d": True}
        if where is not None:
            # GDAL would hand a GeoPackage's condition to SQLite, whose dialect differs and does far more.
            ids, _, columns = _read(path, layer=layer, columns=_named(fields, where), read_geometry=False)
            columns |= {key: ids} if key else {}
            options["fids"] = ids[_meeting(where, columns, len(ids), fields, name)]
            limits.enforce(len(options["fids"]), limits.FEATURES, "features", name, _SMALLER)
        ids, wkb, columns = _read(path, **options)
        columns |= {key: ids} if key and request.shape != "LineString" else {}
    # GeoPackage has two stand-ins for a missing CRS.
    crs = "" if "Undefined" in (about["crs"] or "Undefined")[:40] else about["crs"]
    return Layer(
        shapely.from_wkb(wkb, on_invalid="fix"), columns, crs, {"dropped_by_where": max(total - len(wkb), 0)}
    )


def selected(layer: Layer, where: str, name: str) -> Layer:
    """The rows that meet a condition, for a layer that GDAL did not read."""
    columns = {title: layer.columns[title] for title in _named(layer.columns, where)}
    return layer.keep(_meeting(where, columns, len(layer), layer.columns, name), "dropped_by_where")


def _may_hold(kind: str, shape: str) -> bool:
    """Whether a layer of this geometry type may hold the shape; with no `shape`, polygons or points."""
    kind = (
        kind.replace("CurvePolygon", "Polygon").replace("Surface", "Polygon").replace("Curve", "LineString")
    )
    return kind.startswith(("Unknown", "GeometryCollection")) or (
        shape in kind if shape else "Line" not in kind
    )


def _read(path: Path, **options: Any) -> tuple[Integers, Any, dict[str, Column]]:
    options |= {"return_fids": True, "datetime_as_string": True}
    try:
        meta, ids, wkb, values = pyogrio.raw.read(path, **options)
    except UnicodeDecodeError:
        meta, ids, wkb, values = pyogrio.raw.read(path, encoding="latin-1", **options)
    columns = zip(meta["fields"], values, strict=True)
    return ids, wkb, {title: as_column(column.tolist()) for title, column in columns}


def _named(titles: Iterable[str], where: str) -> list[str]:
    return [title for title in titles if title.casefold() in where.casefold()]


def _meeting(where: str, columns: dict[str, Column], count: int, titles: Iterable[str], name: str) -> Mask:
    """Which rows meet an OGR SQL condition, by way of a table in memory."""
    if not count:
        return np.zeros(0, bool)
    condition, columns = with_numbers(where, columns, name)
    stand_ins, table = objects([shapely.Point(0, 0).wkb] * count), io.BytesIO()
    form = {"driver": "FlatGeobuf", "geometry_type": "Point", "SPATIAL_INDEX": "NO"}
    with _explained(name):
        pyogrio.raw.write(table, stand_ins, list(columns.values()), list(columns), **form)
        try:
            _, rows, *_ = pyogrio.raw.read(
                table.getvalue(), where=condition, read_geometry=False, return_fids=True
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
        said = re.sub(r"[^\s'\"`]*/fem_epi-\w+/", "", str(error)).partition("; It might help")[0][:200]
        raise InputError(
            f"{name} is damaged, or lacks a part ({said}). Export or download it again."
        ) from None
