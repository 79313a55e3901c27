"""GML 2 and 3 with straight edges, as QGIS and Web Feature Services write it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo.formats.request import Request
from fem_epi.geo.formats.xml_stream import (
    chosen_features,
    descendants,
    gathered,
    local_name,
    plain_children,
    streamed,
)
from fem_epi.geo.frame import parse_crs
from fem_epi.geo.layer import Feature, Layer, layer_of

_MEMBERS = ("featureMember", "featureMembers", "member")
_CURVED = re.compile(r"Arc\w*|Circle\w*|CubicSpline|BSpline|Bezier|Clothoid")
_LINK = "{http://www.w3.org/1999/xlink}href"


def read_gml(path: Path, header: dict[str, str], request: Request) -> Layer:
    """The chosen type of feature, or the only one that fits. `header` has the root's attributes."""

    def is_feature(element: Element, ancestors: list[Element]) -> bool:
        outermost = not any(local_name(outer) in _MEMBERS for outer in ancestors[:-1])
        return local_name(ancestors[-1]) in _MEMBERS and outermost

    reader = _ShapeReader(request.name)
    layers: dict[str, list[Feature]] = {}
    for element, ancestors in streamed(path, is_feature):
        if not layers and (envelope := ancestors[0].find("{*}boundedBy/*")) is not None:
            reader.usual_crs = envelope.get("srsName", "")
        # Of several geometries, such as an outline and a place for its label, the fullest is meant.
        options = [list(reader.shapes(child, "", 2)) for child in element if local_name(child) != "boundedBy"]
        shapes = max(options, key=lambda parts: shapely.get_dimensions(parts).max(initial=-1), default=[])
        layers.setdefault(local_name(element), []).append((gathered(shapes), plain_children(element)))
    count, matched = sum(map(len, layers.values())), header.get("numberMatched", "")
    if matched.isdigit() and int(matched) > count:
        raise InputError(
            f"{request.name} is incomplete: the server stopped after {count:,} of {int(matched):,} features. "
            "Download them all. If these are all that you want, remove numberMatched from the file."
        )
    if len(reader.systems) > 1:
        raise InputError(
            f"{request.name} mixes the crs {' and '.join(sorted(reader.systems))}. Export it in one."
        )
    return layer_of(chosen_features(layers, request), next(iter(reader.systems), ""))


@dataclass
class _ShapeReader:
    name: str
    usual_crs: str = ""
    systems: set[str] = field(default_factory=set)

    def shapes(self, element: Element, crs: str, dimension: int) -> Iterator[shapely.Geometry]:
        """The shapes within an element, which inherits a CRS and a number of axes."""
        crs, dimension = element.get("srsName", crs), int(element.get("srsDimension", dimension))
        kind = local_name(element) if "opengis.net/gml" in element.tag else ""
        if kind in ("Polygon", "PolygonPatch"):
            rings = [self._positions(side, crs, dimension) for side in element if len(side)]
            if rings and len(rings[0]) > 2:
                yield shapely.Polygon(rings[0], [hole for hole in rings[1:] if len(hole) > 2])
        elif kind in ("LineString", "Curve", "Point"):
            if len(xy := self._positions(element, crs, dimension)) > (kind != "Point"):
                yield shapely.Point(xy[0]) if kind == "Point" else shapely.LineString(xy)
        else:
            self._refuse_link(element)
            for child in element:
                yield from self.shapes(child, crs, dimension)

    def _positions(self, element: Element, crs: str, dimension: int) -> Floats:
        for inner in element.iter():
            self._refuse_link(inner)
            if _CURVED.fullmatch(local_name(inner)):
                raise InputError(
                    f"{self.name} has curved edges. Straighten them: ogr2ogr -nlt CONVERT_TO_LINEAR."
                )
        crs, north_first = _system(crs or self.usual_crs, self.name)
        self.systems |= {crs} - {""}
        runs = [np.empty((0, 2))]
        for listing in descendants(element, "posList", "pos", "coordinates"):
            text = (listing.text or "").strip()
            if local_name(listing) == "posList":
                width = int(listing.get("srsDimension", dimension))
            else:
                width = len(text.split()[0].split(",") if "," in text else text.split())
            runs.append(np.array(text.replace(",", " ").split(), float).reshape(-1, max(width, 2))[:, :2])
        return np.concatenate(runs)[:, :: -1 if north_first else 1]

    def _refuse_link(self, element: Element) -> None:
        is_shape = re.fullmatch(
            r"(curve|surface|point|geometry)Member|base(Curve|Surface)|geom\w*", local_name(element)
        )
        if is_shape and _LINK in element.attrib and not len(element):
            raise InputError(
                f"{self.name} gives its shapes as links, which are not followed. Export it as a GeoPackage."
            )


def _system(text: str, name: str) -> tuple[str, bool]:
    """A CRS's code, and whether north comes first: only its URN and its opengis.net/def name mean that."""
    if (match := re.search(r"EPSG\b.*?(\d+)$", text, re.IGNORECASE)) is None:
        return text, False
    axes = parse_crs(crs := f"EPSG:{match[1]}", name).axis_info
    north_first = axes[0].name.lower().startswith(("north", "geodetic lat", "lat"))
    return crs, north_first and (text.startswith("urn:") or "/def/crs/" in text)
