"""CSV files and spreadsheets whose rows are features: a column of WKT, or two of coordinates."""

import re
from pathlib import Path

import numpy as np
import shapely

from fem_epi.errors import InputError, suggestion
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Column, Layer, objects
from fem_epi.geo.tables.coordinates import table_points
from fem_epi.geo.tables.table import Table, read_table

_GEOMETRY = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "wkb_geometry", "shape", "geo_shape")


def read_shape_table(path: Path, request: Request) -> Layer:
    """One feature per row, with the other columns as text. A row with no place has no geometry."""
    options = request.table
    named = [column for column in (options.lon, options.lat) if column is not None]
    table = read_table(path, request.key, named, sheet=options.sheet, decimal=options.decimal)
    title = None if named else table.find(*_GEOMETRY)
    geometries, crs = _written_shapes(table, title) if title else (None, "")
    if geometries is None:
        geometries, title = _points(table, request), None
    titles = [name for name in table.names if name and name != title and table.names.count(name) == 1]
    columns = {name: objects([text or None for text in table.texts(name)]) for name in titles}
    return Layer(geometries, columns, crs)


def read_wkt(text: str, name: str) -> Layer:
    """A text file of shapes in WKT, each starting on a new line."""
    code = re.match(r"\s*SRID=(\d+);", text)
    texts = re.split(r"(?<=\))\s*\n\s*(?=[A-Z])", re.sub(r"SRID=\d+;", "", text).strip())
    try:
        return Layer(shapely.from_wkt(texts), {}, f"EPSG:{code[1]}" if code else "")
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        raise InputError(f"{name} is not valid WKT ({str(error)[:100]}). Export it again.") from None


def _points(table: Table, request: Request) -> Column:
    if (xy := table_points(table, request.table.lon, request.table.lat, planar=request.planar)) is None:
        cure = "Add a column named WKT." if request.shape else "Name them with lon and lat."
        raise InputError(
            f"{table.label} has no columns of longitude and latitude, and none of WKT shapes. {cure} "
            + suggestion("", table.names)
        )
    points = shapely.points(xy)
    points[np.isnan(xy).any(axis=1)] = None
    return points


def _written_shapes(table: Table, title: str) -> tuple[Column | None, str]:
    """A column of WKT, GeoJSON or PostGIS's hexadecimal WKB, and the CRS that it names; None if it is not."""
    texts = objects([text or None for text in table.texts(title)])
    first = next((text for text in texts if text), "")
    crs = ""
    if re.fullmatch(r"0[01][0-9A-Fa-f]{40,}", first):
        shapes = shapely.from_wkb(texts, on_invalid="ignore")
        crs = f"EPSG:{code}" if (code := shapely.get_srid(shapes).max()) > 0 else ""
    elif first.startswith("{"):
        shapes = shapely.from_geojson(texts, on_invalid="ignore")
    elif start := re.match(r"(?:SRID=(\d+);)?(MULTI|POINT|LINESTRING|POLYGON|GEOMETRY)", first, re.I):
        crs = f"EPSG:{start[1]}" if start[1] else ""
        shapes = shapely.from_wkt(objects([text and text.rpartition(";")[2] for text in texts]), "ignore")
    else:
        return None, ""
    for row in np.flatnonzero(shapely.is_missing(shapes) & texts.astype(bool))[:1]:
        raise InputError(
            f"{table.cell(row, title)} is not a whole shape. Spreadsheets cut a cell at 32,767 characters: "
            "export the layer as a GeoPackage."
        )
    return shapes, crs
