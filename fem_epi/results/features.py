"""Shapes with columns of values: a layer of a GeoPackage, or a GeoDataFrame."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.calendar import Calendar
from fem_epi.results.contours import Isochrone

type Columns = Mapping[str, Any]  # a sequence of values under each title


@dataclass(frozen=True)
class Features:
    """Shapes of one `kind`, such as "LineString", and a value for each in every column.

    The shapes lie in a mesh's plane. On a map that is the plane of `crs`, in kilometres.
    """

    kind: str
    shapes: Any
    columns: Columns
    crs: str | None

    def in_crs_units(self) -> Any:
        """The shapes as a GIS expects them: in the unit of their CRS, which is usually the metre."""
        shapes = np.array([*self.shapes, None], object)[:-1]
        return (
            shapely.transform(shapes, lambda xy: xy * units_per_kilometre(self.crs)) if self.crs else shapes
        )


def units_per_kilometre(crs: str) -> float:
    """How many of a projected CRS's units make a kilometre."""
    from fem_epi.geo.frame import parse_crs

    return 1000 / parse_crs(crs, "crs").axis_info[0].unit_conversion_factor


def point_features(x: Floats, columns: Columns, crs: str | None) -> Features:
    """Nodes with their values, in an order that does not depend on the ranks. A repeated node counts once."""
    digits = 9 - int(np.ceil(np.log10(np.abs(x).max(initial=0) or 1)))
    rows = np.unique(x.round(digits), axis=0, return_index=True)[1]
    plane = np.pad(x[rows], ((0, 0), (0, 2 - x.shape[1])))
    places = dict(zip("xy", x[rows].T, strict=False))
    if crs:
        from fem_epi.geo.frame import Frame

        places = dict(zip(("lon", "lat"), Frame(crs).to_lonlat(plane).T, strict=True))
    values = {name: column[rows] for name, column in columns.items()}
    return Features("Point", shapely.points(plane), side_by_side(places, values), crs)


def segment_features(ends: Floats, columns: Columns, crs: str | None) -> Features:
    """Straight pieces of road with their values and their `length`, likewise in order."""
    rows = np.lexsort(ends.sum(axis=1).T)
    lengths = {"length": np.linalg.norm(ends[rows, 1] - ends[rows, 0], axis=1)}
    values = {name: np.asarray(column)[rows] for name, column in columns.items()}
    return Features("LineString", shapely.linestrings(ends[rows]), side_by_side(lengths, values), crs)


def isochrone_features(isochrones: list[Isochrone], calendar: Calendar, crs: str | None) -> Features:
    """A row for each isochrone, with its `time`, its `label` and perhaps its `date`."""
    times = np.array([isochrone.time for isochrone in isochrones], float)
    columns = {"time": times, "label": np.array([isochrone.label for isochrone in isochrones], object)}
    columns |= {"date": dates_at(times, calendar)} if calendar.start else {}
    return Features("MultiLineString", [isochrone.lines for isochrone in isochrones], columns, crs)


def dates_at(times: Iterable[float], calendar: Calendar) -> Any:
    """The day of each time, as a column of dates."""
    return np.array([calendar.day_at(time) if np.isfinite(time) else None for time in times], "datetime64[D]")


def side_by_side(*tables: Columns, taken: Iterable[str] = (), any_case: bool = False) -> dict[str, Any]:
    """The columns of several tables. A title that is `taken`, or used already, gains an underscore."""
    joined: dict[str, Any] = {}
    used = set(taken)
    for title, column in (entry for table in tables for entry in table.items()):
        while (key := title.lower() if any_case else title) in used:
            title += "_"
        used.add(key)
        joined[title] = column
    return joined


def as_column(values: Iterable[Any]) -> Any:
    """Values as an array of numbers with NaN for None, or, unless they all are numbers, of text."""
    values = list(values)
    known = [value for value in values if value is not None]
    if all(isinstance(value, int | float | np.number) for value in known):
        return np.array(values, None if known and len(known) == len(values) else float)
    return np.array([None if value is None else str(value) for value in values], object)
