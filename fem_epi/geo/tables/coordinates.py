"""The places of a table's rows, from its columns of longitude and latitude."""

import re

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo.tables.headers import plain_name
from fem_epi.geo.tables.table import Table

LONGITUDE = ("lon", "longitude", "long", "lng", "longitudine", "longitud")
_LATITUDE = ("lat", "latitude", "latitudine", "latitud")
_X = ("x", "easting", "point_x", "xcoord")
_Y = ("y", "northing", "point_y", "ycoord")
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
# Degrees with a sign or a hemisphere, and perhaps minutes and seconds: 51°47'21.8"N, W 84.42.
_ANGLE = re.compile(
    rf"([-NSEW]?) ?{_PART}(?:(?:[°ºd:] ?| ){_PART}(?:(?:['\u2032\u2019m:] ?| ){_PART})?)?"
    r"[°º'\"\u2032\u2033\u2019\u201d]* ?([NSEW]?)"
)
_MARKED = re.compile(r"[NSEW°º:]")
_ISOLATED = 3.0  # degrees: there is no land this close to longitude 0 on the equator


def is_coordinate(column: str) -> bool:
    """Whether a column has one of the usual names of a coordinate."""
    return plain_name(column) in map(plain_name, LONGITUDE + _LATITUDE + _X + _Y)


def table_points(table: Table, lon: str | None, lat: str | None, *, planar: bool) -> Floats | None:
    """Each row's coordinates, NaN if it has none; None if the table has no such columns.

    `planar` says that they are not degrees, so that x and y are preferred to longitude and latitude.
    """
    east, north = (_X + LONGITUDE, _Y + _LATITUDE) if planar else (LONGITUDE + _X, _LATITUDE + _Y)
    x, y = lon or table.find(*east), lat or table.find(*north)
    if x is None or y is None:
        return None
    xy = np.column_stack([_axis(table, x, "EW", planar), _axis(table, y, "NS", planar)])
    if not planar:
        # Geocoders put what they cannot find at (0, 0), and Britain's postcode tables at latitude 99.999999.
        distances = np.abs(xy).max(axis=1)
        if not ((distances > 1e-3) & (distances < _ISOLATED)).any() and (distances > 1e-3).any():
            xy[distances <= 1e-3] = np.nan
        xy[xy[:, 1] == 99.999999] = np.nan
    return xy


def _axis(table: Table, column: str, hemispheres: str, planar: bool) -> Floats:
    """A column of numbers, or of angles. `hemispheres` are the letters of the positive and negative side."""
    values = table.numbers(column, degrees=not planar, blank=_angle)
    for row, text in enumerate(table.texts(column) if np.isnan(values).any() else ()):
        if angle := _angle(text):
            before, *written, after = angle.groups("0")
            degrees, minutes, seconds = (float(part.replace(",", ".")) for part in written)
            side = before + after
            if side not in ("", "-", *hemispheres) or max(minutes, seconds) > 60:
                raise InputError(
                    f"{table.cell(row, column)} is no angle to the {' or '.join(hemispheres)}. Mend it, or "
                    "name the right columns with lon and lat."
                )
            values[row] = (-1 if side in ("-", hemispheres[1]) else 1) * (
                degrees + minutes / 60 + seconds / 3600
            )
    return values


def _angle(text: str) -> re.Match[str] | None:
    return _ANGLE.fullmatch(text) if _MARKED.search(text) else None
