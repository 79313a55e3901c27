"""The features of GeoJSON in all its forms, of Esri JSON and of Overpass's JSON, once it is parsed."""

from collections.abc import Iterator
from typing import Any

import shapely

from fem_epi.errors import InputError
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Feature


def shape(kind: str, coordinates: Any) -> Any:
    """The geometry, or None if it has too few points. A bad part does not lose the others."""
    try:
        if kind == "LineString":
            return shapely.linestrings(coordinates)
        return shapely.geometry.shape({"type": kind, "coordinates": coordinates})
    except (ValueError, TypeError, IndexError, shapely.errors.ShapelyError):
        if not isinstance(coordinates, list):
            return None
        if kind.startswith("Multi"):
            return shapely.GeometryCollection([shape(kind[5:], part) for part in coordinates])
        tidy = _plane_coordinates(coordinates)
        return None if tidy == coordinates else shape(kind, tidy)


def _plane_coordinates(nested: list[Any]) -> list[Any]:
    """Positions without height or measure, and polygons without holes of no area."""
    if not nested or not isinstance(nested[0], list):
        return [_coordinate(value) for value in nested[:2]]
    parts = [_plane_coordinates(part) for part in nested if isinstance(part, list)]
    return parts[:1] + [
        part for part in parts[1:] if len(part) > 2 or (part and not isinstance(part[0], list))
    ]


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"has the coordinate {str(value)[:40]!r}, which is not a number. Mend it.") from None


def features(document: Any) -> Iterator[Feature]:
    """Those of a collection, a feature, a bare geometry, or a list of them."""
    if isinstance(document, list):
        for member in document:
            yield from features(member)
    elif "elements" in document:
        yield from _overpass_ways(document["elements"])
    elif "features" in document:
        yield from features(document["features"])
    elif "geometry" in document or "attributes" in document or document["type"] == "Feature":
        properties = dict(document.get("properties") or document.get("attributes") or {})
        if isinstance(properties.get("tags"), dict):
            properties |= properties.pop("tags")
        if "id" in document:
            properties.setdefault("id", document["id"])
        yield _whole(document.get("geometry")), properties
    elif document["type"] == "GeometryCollection":
        yield from features(document["geometries"])
    else:
        yield document["shape"], {}


def _whole(geometry: dict[str, Any] | None) -> Any:
    if geometry and "geometries" in geometry:
        return shapely.GeometryCollection([_whole(part) for part in geometry["geometries"]])
    return geometry.get("shape") if geometry else None


def _overpass_ways(elements: list[dict[str, Any]]) -> Iterator[Feature]:
    nodes = {element["id"]: element for element in elements if element["type"] == "node"}
    for way in elements:
        if way["type"] == "way" and way.get("visible", True):
            runs: list[list[tuple[float, float]]] = [[]]
            for point in way.get("geometry") or map(nodes.get, way.get("nodes", ())):
                if point and "lon" in point:
                    runs[-1].append((point["lon"], point["lat"]))
                else:
                    runs.append([])
            yield shapely.MultiLineString([run for run in runs if len(run) > 1]), way.get("tags", {})


def named_crs(document: dict[str, Any]) -> str:
    """The CRS that a document names; empty if none."""
    if isinstance(crs := document.get("crs"), str):
        return crs
    properties = (crs or {}).get("properties") or {}
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name", LONLAT if "elements" in document else ""))
