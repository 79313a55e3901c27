"""Roads, polygons and points from any source, in the source's own CRS."""

from dataclasses import replace

import numpy as np
import shapely

from fem_epi.errors import InputError, plural, understood
from fem_epi.geo import limits
from fem_epi.geo.formats.files import filtered, read_file
from fem_epi.geo.formats.memory import read_memory
from fem_epi.geo.formats.request import Request, TableOptions
from fem_epi.geo.frame import checked_crs, crs_name, parse_crs
from fem_epi.geo.layer import Layer
from fem_epi.geo.road_classes import Classes, of_classes
from fem_epi.geo.sources import GisFile, Source, as_gis_file, existing_path, is_path, label

__all__ = ["Layer", "read_places", "read_polygons", "read_roads", "summary"]

_SHAPES = ("points", "lines", "polygons")


def read_roads(source: Source, key: str) -> Layer:
    """The lines of the chosen classes, one LineString to a row. Duplicates and gaps remain."""
    chosen = as_gis_file(source, key)
    request = _request(chosen, "LineString", key)
    layer, _ = _parts(_read(chosen, request, key), 1, request)
    layer = of_classes(layer, request.classes, request.name)
    layer = _located(layer.noting(lines=len(layer)), chosen, request.name)
    missing = layer.report.get("missing_nodes")
    cut = f"; ways are cut at {missing:,} nodes that the file lacks" if missing else ""
    understood(f"{request.name}: {summary(layer, 'line')}{cut}.")
    return layer


def read_polygons(source: Source, key: str, *, on_earth: bool = True) -> Layer:
    """One polygon or multi-polygon per feature, not repaired. Off the Earth, no CRS is asked for."""
    chosen = as_gis_file(source, key)
    request = _request(chosen, "Polygon", key, on_earth)
    layer = _polygons(_read(chosen, request, key), request)
    layer = _located(layer, chosen, request.name) if on_earth else replace(layer, crs="")
    understood(f"{request.name}: {summary(layer, 'polygon')}.")
    return layer


def read_places(
    source: Source, key: str, *, on_earth: bool = True, table: TableOptions | None = None
) -> Layer:
    """The features that can carry a number: polygons if there are any, and otherwise points."""
    chosen = as_gis_file(source, key)
    request = _request(chosen, "", key, on_earth, table)
    layer = _read(chosen, request, key)
    dimensions = shapely.get_dimensions(layer.geometries)
    if 2 in dimensions or 0 not in dimensions:
        layer = _polygons(layer, request)
    else:
        layer = layer.keep((dimensions == 0) & ~shapely.is_empty(layer.geometries), "dropped_others")
        layer = replace(layer, geometries=shapely.centroid(layer.geometries))
    return _located(layer, chosen, request.name) if on_earth else replace(layer, crs="")


def summary(layer: Layer, shape: str) -> str:
    """What a layer holds and what was left out of it, for the account of a file."""
    dropped = [
        f"{count:,} {reason.removeprefix('dropped_').replace('_', ' ').replace('empty', 'with no shape')}"
        for reason, count in layer.report.items()
        if reason.startswith("dropped_") and count
    ]
    crs = f" in {crs_name(layer.crs)}" if layer.crs else ""
    return f"{plural(len(layer), shape)}{crs}" + (f", leaving out {', '.join(dropped)}" if dropped else "")


def _request(
    chosen: GisFile, shape: str, key: str, on_earth: bool = True, table: TableOptions | None = None
) -> Request:
    name = label(chosen.file, key)
    return Request(
        name=name,
        key=key,
        shape=shape,
        layer=chosen.layer,
        where=chosen.where or None,
        classes=Classes.of(chosen.classes, key),
        planar=not on_earth or bool(chosen.crs and parse_crs(str(chosen.crs), name).is_projected),
        table=table or TableOptions(),
    )


def _read(chosen: GisFile, request: Request, key: str) -> Layer:
    if chosen.place is not None:
        from fem_epi.geo.places import downloaded

        classes = request.classes if request.shape == "LineString" else None
        layer = read_file(downloaded(chosen.place, classes, key), request)
    elif is_path(chosen.file):
        layer = read_file(existing_path(chosen.file, key), request)
    else:
        layer = filtered(read_memory(chosen.file), request)
    vertices = shapely.get_num_coordinates(layer.geometries).sum()
    limits.enforce(vertices, limits.VERTICES, "vertices", request.name, "Simplify it, or select less.")
    counts = {reason: count for reason, count in layer.report.items() if count}
    return replace(layer, report={"features": len(layer)} | counts)


def _parts(layer: Layer, dimension: int, request: Request) -> tuple[Layer, np.ndarray]:
    """The single geometries of this dimension, and the row that each came from."""
    layer = replace(layer, geometries=shapely.force_2d(layer.geometries))
    parts, rows = layer.geometries.copy(), np.arange(len(layer))
    parts[shapely.is_missing(parts) | shapely.is_empty(parts)] = shapely.Point()
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, owners = shapely.get_parts(parts, return_index=True)
        rows = rows[owners]
    single = replace(layer.take(rows), geometries=parts)
    dimensions = np.where(shapely.is_empty(parts), -1, shapely.get_dimensions(parts))
    others = {"empty": -1} | {shape: other for other, shape in enumerate(_SHAPES) if other != dimension}
    counts = {shape: count for shape, other in others.items() if (count := int((dimensions == other).sum()))}
    if dimension not in dimensions:
        held = " and ".join(f"{count:,} {shape}" for shape, count in counts.items() if shape != "empty")
        cause = f" where {request.where}" if request.where else f", only {held}" if held else ""
        cure = "Check the condition." if request.where else "Check that it is the right file and layer."
        raise InputError(f"{request.name} holds no {_SHAPES[dimension]}{cause}. {cure}")
    dropped = {f"dropped_{shape}": count for shape, count in counts.items()}
    kept = single.take(dimensions == dimension).noting(**dropped)
    return kept, rows[dimensions == dimension]


def _polygons(layer: Layer, request: Request) -> Layer:
    parts, rows = _parts(layer, 2, request)
    _, firsts, owners, counts = np.unique(rows, return_index=True, return_inverse=True, return_counts=True)
    joined = shapely.multipolygons(parts.geometries, indices=owners)
    return replace(parts.take(firsts), geometries=np.where(counts == 1, parts.geometries[firsts], joined))


def _located(layer: Layer, chosen: GisFile, name: str) -> Layer:
    xy = shapely.get_coordinates(layer.geometries)
    return replace(layer, crs=checked_crs(chosen.crs or layer.crs, xy, name))
