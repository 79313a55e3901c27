"""Points or polygons with a number each, from a table, a GIS file, or the two joined."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo.data_file import DataFile
from fem_epi.geo.frame import Frame, checked_crs, parse_crs
from fem_epi.geo.layer import Column, Layer, as_text
from fem_epi.geo.shapes import in_plane
from fem_epi.geo.sources import label
from fem_epi.geo.tables import Table, code, read_table
from fem_epi.geo.vectors import read_places

_SHAPELESS = ("dropped_empty", "dropped_points", "dropped_lines", "dropped_others")
_EAST = ("lon", "longitude", "long", "lng", "longitudine", "longitud", "x", "easting", "point_x", "xcoord")
_NORTH = ("lat", "latitude", "latitudine", "latitud", "y", "northing", "point_y", "ycoord")
_PEOPLE = ("population", "pop", "people", "residents", "inhabitants", "popolazione", "einwohner", "poblacion")


@dataclass(frozen=True)
class Quantities:
    """Numbers, none missing or negative, at points of the plane or else on polygons."""

    values: Floats
    xy: Floats | None = None
    polygons: Column | None = None


def read_quantities(source: DataFile, frame: Frame | None, key: str, *, counts: bool) -> Quantities:
    """The numbers of a source that is not a raster. `counts` says that they are head counts."""
    if source.kind(key) == "table":
        return _points(source, frame, key, counts)
    layer = read_places(source.features(), key, on_earth=frame is not None)
    name = label(source.file, key)
    if lost := sum(count for reason, count in layer.report.items() if reason in _SHAPELESS):
        warn(
            f"{name}: {lost:,} features or parts have no usable shape, and are left out. Check them in a GIS."
        )
    if source.table is not None:
        values = _joined(layer, source, key, counts)
    elif source.id or source.table_id:
        raise InputError(f"{key}: id names the column that joins the file to a table. Give table too.")
    else:
        values = _numbers(_attributes(layer, source, name), source.column, key, counts, warn_blank=True)
    known = ~np.isnan(values)
    shapes = layer.geometries[known]
    if shapely.get_dimensions(shapes[0]) == 0:
        return _at_points(shapely.get_coordinates(shapes), layer.crs, values[known], frame)
    return Quantities(values[known], polygons=in_plane(layer.take(known), frame).geometries)


def _points(source: DataFile, frame: Frame | None, key: str, counts: bool) -> Quantities:
    named = [each for each in (source.column, source.lon, source.lat) if each is not None]
    table = read_table(source.file, key, named, sheet=source.sheet, decimal=source.decimal)
    # Longitude and latitude beside x and y would be misread in a projected crs.
    planar = frame is None or (source.crs is not None and parse_crs(str(source.crs), key).is_projected)
    east, north = (("x", "easting", *_EAST), ("y", "northing", *_NORTH)) if planar else (_EAST, _NORTH)
    axes = source.lon or table.find(*east), source.lat or table.find(*north)
    if axes[0] is None or axes[1] is None:
        raise InputError(
            f"{table.label} has no columns of longitude and latitude. Name them with lon and lat, or join "
            f"the table to polygons with file, table and id. {suggestion('', table.names)}"
        )
    xy = np.column_stack([table.numbers(str(axis), degrees=not planar) for axis in axes])
    values = _numbers(table, source.column, key, counts, warn_blank=True)
    placed, known = ~np.isnan(xy).any(axis=1), ~np.isnan(values)
    if not (placed & known).any():
        raise InputError(f"{table.label} has no row with both coordinates and a number. Check its columns.")
    if len(lost := np.flatnonzero(known & ~placed)):
        warn(
            f"{table.label}: {len(lost):,} rows, with {values[lost].sum():,.6g} in all, have no coordinates "
            f"and are left out. The first is line {table.lines[lost[0]]}. Place them, unless they are totals."
        )
    xy = xy[placed & known]
    crs = "" if frame is None else checked_crs(source.crs, xy, table.label)
    return _at_points(xy, crs, values[placed & known], frame)


def _at_points(xy: Floats, crs: str, values: Floats, frame: Frame | None) -> Quantities:
    return Quantities(values, xy=xy if frame is None else frame.to_plane(xy, crs))


def _attributes(layer: Layer, source: DataFile, name: str) -> Table:
    """A layer's columns as a table, since numbers are often stored as text."""
    columns = [
        each.astype(float).tolist()
        if each.dtype.kind in "iuf"
        else [(as_text(v) or "").strip() for v in each]
        for each in layer.columns.values()
    ]
    rows, numbers = [list(row) for row in zip(*columns, strict=True)], list(range(1, len(layer) + 1))
    return Table(name, list(layer.columns), rows, numbers, ",", source.decimal, "feature")


def _numbers(table: Table, column: str | None, key: str, counts: bool, *, warn_blank: bool) -> Floats:
    if (column := column or (table.find(*_PEOPLE) if counts else None)) is None:
        raise InputError(f"{key}.column must name the column to read. {suggestion('', table.names)}")
    values = table.numbers(column, counts=counts)
    if len(wrong := np.flatnonzero((values < 0) | np.isinf(values))):
        raise InputError(
            f"{table.cell(wrong[0], column)} is no head count or rate. Leave missing values blank."
        )
    blank = np.flatnonzero(np.isnan(values))
    if len(blank) == len(values):
        raise InputError(f"{table.label} has no number in the column '{column}'. Choose another column.")
    if len(blank) and warn_blank:
        warn(
            f"{table.label}: {len(blank):,} of {len(values):,} values of '{column}' are missing, and are "
            f"left out. The first is {table.row_word} {table.lines[blank[0]]}. Fill them in."
        )
    return values


def _joined(layer: Layer, source: DataFile, key: str, counts: bool) -> Floats:
    """Each feature's number in the table. Features with one code share its head count by area."""
    if source.id is None:
        raise InputError(
            f"{key}.id must name the column that joins the table. {suggestion('', layer.columns)}"
        )
    joint = source.table_id or source.id
    named = [joint] if source.column is None else [joint, source.column]
    table = read_table(source.table, f"{key}.table", named, sheet=source.sheet, decimal=source.decimal)
    if table.find(joint) is None:
        raise InputError(
            f"{table.label} has no column '{joint}'. Set table_id. {suggestion(joint, table.names)}"
        )
    numbers = _numbers(table, source.column, key, counts, warn_blank=False)
    listed = [(code(text), value) for text, value in zip(table.texts(joint), numbers, strict=True)]
    listed = [(each, value) for each, value in listed if not np.isnan(value)]
    codes = [code(value) or None for value in layer.column(source.id, f"{key}.id").tolist()]
    by_code, mapped = dict(listed), set(codes)
    for each, repeats in Counter(each for each, _ in listed if each in mapped).items():
        if repeats > 1:
            raise InputError(
                f"{table.label} has {repeats} rows whose {joint} is '{each}'. Keep one, or sum them."
            )
    if not mapped & set(by_code):
        raise InputError(
            f"{table.label} has codes such as {_some(by_code)}, and the map has {_some(codes)}: none match. "
            "Check id and table_id."
        )
    if unlisted := [each for each in codes if each not in by_code]:
        warn(
            f"{table.label} has no number for {len(unlisted):,} features, such as {_some(unlisted)}. Add "
            "them."
        )
    if unmapped := [each for each, _ in listed if each not in mapped]:
        warn(
            f"{table.label}: {len(unmapped):,} rows match no feature and are left out, such as "
            f"{_some(unmapped)}. Check their codes."
        )
    values = np.array([by_code.get(each or "", np.nan) if each else np.nan for each in codes])
    if not counts:
        return values
    _, group = np.unique([each or "" for each in codes], return_inverse=True)
    sizes = shapely.area(layer.geometries) + np.finfo(float).tiny
    return values * (sizes / np.bincount(group, sizes)[group])


def _some(codes: Iterable[str | None]) -> str:
    return ", ".join(repr(each or "") for each in list(codes)[:3])
