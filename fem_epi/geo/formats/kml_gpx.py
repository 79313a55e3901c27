"""KML, as Google Earth and My Maps save it, and GPX. Both are in degrees."""

import re
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, warn
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.request import Request
from fem_epi.geo.formats.xml_stream import (
    chosen_features,
    descendants,
    gathered,
    local_name,
    plain_children,
    streamed,
)
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Feature, Layer, layer_of

_GPX_LAYERS = {"wpt": "waypoints", "rte": "routes", "trk": "tracks"}


def read_kml(path: Path, request: Request) -> Layer:
    """The placemarks of every folder, or of the one that `layer` names. Their folder is a column."""
    features: list[Feature] = []
    homes: list[list[str]] = []
    links = 0
    title_of = cache(lambda folder: (folder.findtext("{*}name") or "").strip())
    for mark, ancestors in streamed(
        path, lambda element, _: local_name(element) in ("Placemark", "NetworkLink")
    ):
        if local_name(mark) == "NetworkLink":
            links += 1
            continue
        homes.append([title_of(folder) for folder in ancestors])
        features.append(
            (gathered(_kml_shapes(mark)), {"folder": homes[-1][-1] or None} | _kml_attributes(mark))
        )
    if links:
        text = (
            f"{request.name} has {links:,} network links, which are not followed. Save their contents as KML."
        )
        if not features:
            raise InputError(text)
        warn(text)
    if request.layer is not None:
        folders = list(dict.fromkeys(folder for home in homes for folder in home if folder))
        chosen = chosen_layer(request.layer, folders, folders, request.name)
        features = [feature for feature, home in zip(features, homes, strict=True) if chosen in home]
    return layer_of(features, LONLAT)


def _kml_attributes(mark: Element) -> dict[str, str | None]:
    attributes: dict[str, str | None] = {
        key: text for key, text in plain_children(mark).items() if key in ("name", "description")
    }
    for datum in descendants(mark, "Data", "SimpleData"):
        attributes[datum.get("name", "")] = datum.findtext("{*}value", datum.text or "").strip() or None
    return attributes


def _kml_shapes(element: Element) -> list[shapely.Geometry]:
    kind = local_name(element)
    if kind == "Polygon":
        shells, holes = (
            [
                _positions(ring)
                for side in descendants(element, name)
                for ring in descendants(side, "LinearRing")
            ]
            for name in ("outerBoundaryIs", "innerBoundaryIs")
        )
        holes = [hole for hole in holes if len(hole) > 2]
        return [shapely.Polygon(shell, holes) for shell in shells if len(shell) > 2]
    if kind == "Track":
        places = [(point.text or "").split()[:2] for point in descendants(element, "coord")]
        return _line(np.array([place for place in places if place], float))
    if kind in ("LineString", "LinearRing"):
        return _line(_positions(element))
    if kind == "Point":
        return list(shapely.points(_positions(element)))
    return [shape for child in element for shape in _kml_shapes(child)]


def _positions(element: Element) -> Floats:
    # Spaces should only part one position from the next, but are often typed after commas.
    text = re.sub(r"\s*,\s*", ",", element.findtext("{*}coordinates") or "")
    return np.array([position.split(",")[:2] for position in text.split()], float).reshape(-1, 2)


def read_gpx(path: Path, request: Request) -> Layer:
    """The waypoints, the routes or the tracks. A track is not bridged between its segments."""
    layers: dict[str, list[Feature]] = {}
    for element, _ in streamed(path, lambda element, _: local_name(element) in _GPX_LAYERS):
        stretches = [
            np.array(
                [
                    [point.attrib["lon"], point.attrib["lat"]]
                    for point in descendants(part, "wpt", "rtept", "trkpt")
                ],
                float,
            )
            for part in descendants(element, "wpt", "rte", "trkseg")
        ]
        is_point = local_name(element) == "wpt"
        shapes = (
            [shapely.Point(stretches[0])] if is_point else [line for xy in stretches for line in _line(xy)]
        )
        layers.setdefault(_GPX_LAYERS[local_name(element)], []).append(
            (gathered(shapes), plain_children(element))
        )
    return layer_of(chosen_features(layers, request), LONLAT)


def _line(xy: Floats) -> list[shapely.Geometry]:
    return [shapely.LineString(xy)] if len(xy) > 1 else []
