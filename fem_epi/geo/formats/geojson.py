"""GeoJSON in all its forms, and the JSON that Overpass returns.

GDAL is not used here: it would fetch a `crs` that is given as a link.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import shapely

from fem_epi.errors import InputError
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Layer, columns_of, objects

type Feature = tuple[Any, dict[str, Any]]

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def read_geojson(text: str, name: str) -> Layer:
    """A collection, a feature, a bare geometry, or a sequence of them."""
    try:
        documents = list(_documents(text))
        features = [feature for document in documents for feature in _features(document)]
        crs = _named_crs(documents[0])
        remark = str(documents[0].get("remark", "")) if isinstance(documents[0], dict) else ""
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). "
            "Export or download it again."
        ) from None
    except InputError as error:
        raise InputError(f"{name} {error}") from None
    except (TypeError, KeyError, AttributeError, ValueError, RecursionError):
        raise InputError(f"{name} is JSON, but not GeoJSON. Export it as GeoJSON or GeoPackage.") from None
    if remark.startswith("runtime"):
        raise InputError(f"{name} is incomplete (Overpass said: {remark[:100]}). Download it again.")
    geometries = objects([geometry for geometry, _ in features])
    return Layer(geometries, columns_of([properties for _, properties in features]), crs)


def _documents(text: str) -> Iterator[Any]:
    # Geometries are made as they are parsed, so that coordinates never pile up as Python lists.
    decoder, position = json.JSONDecoder(object_hook=_geometry, strict=False), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _geometry(member: dict[str, Any]) -> dict[str, Any]:
    if "coordinates" in member and isinstance(member.get("type"), str):
        member["shape"] = _shape(member["type"], member.pop("coordinates"))
    return member


def _shape(kind: str, coordinates: Any) -> Any:
    """The geometry, or None if it has too few points. A bad part does not lose the others."""
    try:
        if kind == "LineString":
            return shapely.linestrings(coordinates)
        return shapely.geometry.shape({"type": kind, "coordinates": coordinates})
    except (ValueError, TypeError, IndexError, shapely.errors.ShapelyError):
        if not isinstance(coordinates, list):
            return None
        if kind.startswith("Multi"):
            return shapely.GeometryCollection([_shape(kind[5:], part) for part in coordinates])
        tidy = _plane_coordinates(coordinates)
        return None if tidy == coordinates else _shape(kind, tidy)


def _plane_coordinates(nested: list[Any]) -> list[Any]:
    """Positions without height or measure, and polygons without holes of no area."""
    if not nested or not isinstance(nested[0], list):
        return [_coordinate(each) for each in nested[:2]]
    parts = [_plane_coordinates(part) for part in nested if isinstance(part, list)]
    return parts[:1] + [
        part for part in parts[1:] if len(part) > 2 or (part and not isinstance(part[0], list))
    ]


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"has the coordinate {str(value)[:40]!r}, which is not a number. Mend it.") from None


def _features(document: Any) -> Iterator[Feature]:
    if isinstance(document, list):
        for member in document:
            yield from _features(member)
    elif "elements" in document:
        yield from _overpass_ways(document["elements"])
    elif "features" in document:
        yield from _features(document["features"])
    elif "geometry" in document or document["type"] == "Feature":
        properties = dict(document.get("properties") or {})
        if isinstance(properties.get("tags"), dict):
            properties |= properties.pop("tags")
        if "id" in document:
            properties.setdefault("id", document["id"])
        yield _whole(document.get("geometry")), properties
    elif document["type"] == "GeometryCollection":
        yield from _features(document["geometries"])
    else:
        yield document["shape"], {}


def _whole(geometry: dict[str, Any] | None) -> Any:
    if geometry and "geometries" in geometry:
        return shapely.GeometryCollection([_whole(part) for part in geometry["geometries"]])
    return geometry.get("shape") if geometry else None


def _overpass_ways(elements: list[dict[str, Any]]) -> Iterator[Feature]:
    nodes = {element["id"]: element for element in elements if element["type"] == "node"}
    for way in elements:
        if way["type"] == "way":
            runs: list[list[tuple[float, float]]] = [[]]
            for point in way.get("geometry") or map(nodes.get, way.get("nodes", ())):
                if point and "lon" in point:
                    runs[-1].append((point["lon"], point["lat"]))
                else:
                    runs.append([])
            yield shapely.MultiLineString([run for run in runs if len(run) > 1]), way.get("tags", {})


def _named_crs(document: Any) -> str:
    if isinstance(document, list):
        return ""
    properties = (document.get("crs") or {}).get("properties") or {}
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name", LONLAT if "elements" in document else ""))
