"""Points or polygons with a number each, from a table, a GIS file, or the two joined."""

from dataclasses import dataclass, replace

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo.frame import Frame, checked_crs, parse_crs
from fem_epi.geo.layer import Column, Layer
from fem_epi.geo.quantities.columns import PEOPLE, Numbers, layer_table, read_numbers
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.quantities.feature_codes import doubt_parts, joined, once_per_id
from fem_epi.geo.shapes import in_plane
from fem_epi.geo.sources import label
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.coordinates import LONGITUDE, table_points
from fem_epi.geo.tables.grid_ids import grid_centres
from fem_epi.geo.tables.table import read_table
from fem_epi.geo.vectors import read_places

_SHAPELESS = ("dropped_empty", "dropped_points", "dropped_lines", "dropped_others")


@dataclass(frozen=True)
class Quantities:
    """Numbers, none missing, at points of the plane or else on polygons."""

    values: Floats
    account: str  # which column was read, and how many rows were used
    xy: Floats | None = None
    polygons: Column | None = None


def read_quantities(source: DataFile, frame: Frame | None, key: str, *, counts: bool) -> Quantities:
    """The numbers of a source that is not a raster. `counts` says that they are head counts."""
    if source.kind(key) == "table":
        return _of_table(source, frame, key, counts)
    return _of_features(source, frame, key, counts)


def _of_features(source: DataFile, frame: Frame | None, key: str, counts: bool) -> Quantities:
    name, refusal = label(source.file, key), None
    try:
        layer = read_places(source.features(), key, on_earth=frame is not None)
    except InputError as error:
        if source.table is None or source.where is None:
            raise
        # The condition may be about the joined table.
        layer, refusal = (
            read_places(replace(source.features(), where=None), key, on_earth=frame is not None),
            error,
        )
    if lost := sum(count for reason, count in layer.report.items() if reason in _SHAPELESS):
        warn(
            f"{name}: {lost:,} features or parts have no usable shape, and are left out. Check them in a GIS."
        )
    if source.table is not None:
        numbers = joined(layer, source, key, refusal, counts=counts)
    elif source.table_id:
        raise InputError(f"{key}: table_id names a column of the table to join. Give table too.")
    else:
        table = layer_table(layer, source.decimal, name)
        numbers = read_numbers(table, _places_of(layer), source, key, counts=counts)
        if source.id and counts:
            numbers = once_per_id(layer, numbers, source.id, key, name)
        elif counts:
            doubt_parts(table, numbers)
        numbers = replace(numbers, rows=numbers.rows + layer.report.get("dropped_by_where", 0) + lost)
    known = ~np.isnan(numbers.values)
    shapes = layer.geometries[known]
    if shapely.get_dimensions(shapes[0]) == 0:
        return _at_points(shapely.get_coordinates(shapes), layer.crs, numbers, frame)
    polygons = in_plane(layer.take(known), frame).geometries
    return Quantities(numbers.values[known], f"{numbers.account()} on polygons", polygons=polygons)


def _of_table(source: DataFile, frame: Frame | None, key: str, counts: bool) -> Quantities:
    named = [name for name in (source.column, source.lon, source.lat) if name is not None]
    usual = [[name] for name in (*LONGITUDE[:2], *PEOPLE)]
    whole = read_table(source.file, key, named, sheet=source.sheet, decimal=source.decimal, otherwise=usual)
    table = rows_where(whole, source.where)
    # Longitude and latitude beside x and y would be misread in a projected crs.
    planar = frame is None or (source.crs is not None and parse_crs(str(source.crs), key).is_projected)
    crs = source.crs
    if (points := table_points(table, source.lon, source.lat, planar=planar)) is not None:
        xy = points
    elif cells := grid_centres(table):
        xy, crs = cells[0], crs or cells[1]
    elif table.find("wkt", "geometry", "geom", "the_geom"):
        return _of_features(source, frame, key, counts)
    else:
        raise InputError(
            f"{table.label} has no columns of longitude and latitude, nor ids of a European grid. Name them "
            "with lon and lat, or join the table to polygons with file, table and id. "
            + suggestion("", table.names)
        )
    placed = ~np.isnan(xy).any(axis=1)
    places = np.where(placed, np.unique(np.nan_to_num(xy) @ [1, 1j], return_inverse=True)[1], -1)
    numbers = replace(read_numbers(table, places, source, key, counts=counts), rows=len(whole))
    xy = xy[~np.isnan(numbers.values)]
    return _at_points(xy, "" if frame is None else checked_crs(crs, xy, table.label), numbers, frame)


def _at_points(xy: Floats, crs: str, numbers: Numbers, frame: Frame | None) -> Quantities:
    values = numbers.values[~np.isnan(numbers.values)]
    return Quantities(
        values, f"{numbers.account()} at points", xy if frame is None else frame.to_plane(xy, crs)
    )


def _places_of(layer: Layer) -> Integers:
    """A number for each feature, which those of one shape share."""
    outlines = np.column_stack([shapely.bounds(layer.geometries), shapely.area(layer.geometries)])
    centres = shapely.get_coordinates(shapely.centroid(layer.geometries))
    if len(centres) == len(outlines):
        outlines = np.column_stack([outlines, centres])
    return np.unique(outlines, axis=0, return_inverse=True)[1].ravel()
