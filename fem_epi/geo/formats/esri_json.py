"""The geometries and coordinate systems of Esri JSON, which ArcGIS and its servers write."""

from typing import Any

import numpy as np
import pyproj
import shapely

from fem_epi.errors import InputError
from fem_epi.geo.layer import objects


def shape(geometry: dict[str, Any]) -> shapely.Geometry | None:
    """A point, or the points, paths or rings of one feature."""
    if "curveRings" in geometry or "curvePaths" in geometry:
        raise InputError("has true curves. Ask the server with returnTrueCurves=false, or densify them.")
    if "rings" in geometry:
        rings = [shapely.linearrings(_plane(ring)) for ring in geometry["rings"] if len(ring) > 2]
        return _polygons(objects(rings))
    if "paths" in geometry:
        return shapely.MultiLineString([_plane(path) for path in geometry["paths"] if len(path) > 1])
    points = geometry.get("points") or [[geometry.get("x"), geometry.get("y")]]
    return None if points[0][0] in (None, "NaN") else shapely.multipoints(_plane(points))


def named_crs(document: dict[str, Any]) -> str:
    """The CRS of a feature set, or else of its first feature; empty if it names none."""
    geometries = (feature.get("geometry") or {} for feature in document.get("features", [document])[:1])
    reference = document.get("spatialReference") or next(geometries, {}).get("spatialReference") or {}
    if (code := reference.get("latestWkid") or reference.get("wkid")) is None:
        return str(reference.get("wkt2") or reference.get("wkt") or "")
    try:
        return pyproj.CRS.from_epsg(code).srs
    except pyproj.exceptions.CRSError:
        return f"ESRI:{code}"


def _plane(positions: list[list[Any]]) -> np.ndarray:
    return np.array([position[:2] for position in positions], float)


def _polygons(rings: np.ndarray) -> shapely.Geometry:
    """Outer rings run clockwise. Any other is a hole in the smallest that holds it, or else is outer too."""
    areas, outer = shapely.polygons(rings), ~shapely.is_ccw(rings)
    if not outer.any() and len(rings):
        outer[0] = True
    shell_of = np.arange(len(rings))
    if not outer.all():
        holes, shells = np.flatnonzero(~outer), np.flatnonzero(outer)
        shell, hole = shapely.STRtree(shapely.point_on_surface(areas[holes])).query(areas[shells], "contains")
        for inner, around in sorted(
            zip(holes[hole], shells[shell], strict=True), key=lambda pair: -areas[pair[1]].area
        ):
            if areas[around].area > areas[inner].area:
                shell_of[inner] = around
    order = np.lexsort((shell_of != np.arange(len(rings)), shell_of))
    owners = np.unique(shell_of, return_inverse=True)[1][order]
    return (
        shapely.multipolygons(shapely.polygons(rings[order], indices=owners))
        if len(rings)
        else shapely.Polygon()
    )
