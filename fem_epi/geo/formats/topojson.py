"""TopoJSON, whose features share their arcs. Each of its objects is a layer."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Layer, layer_of


def read_topology(topology: dict[str, Any], crs: str, request: Request) -> Layer:
    """The chosen object, or the only one that holds the shapes asked for."""
    transform = topology.get("transform") or {"scale": (1, 1), "translate": (0, 0)}
    scale, shift = np.array(transform["scale"], float), np.array(transform["translate"], float)
    arcs = [np.array([position[:2] for position in arc], float).reshape(-1, 2) for arc in topology["arcs"]]
    if topology.get("transform"):
        arcs = [arc.cumsum(axis=0) * scale + shift for arc in arcs]
    vertices = 0

    def path(numbers: list[int]) -> Floats:
        nonlocal vertices
        pieces = [arcs[number] if number >= 0 else arcs[~number][::-1] for number in numbers]
        vertices += sum(map(len, pieces))
        limits.enforce(vertices, limits.VERTICES, "vertices", request.name, "Simplify it.")
        return np.concatenate([pieces[0][:1], *(piece[1:] for piece in pieces)])

    def polygon(rings: list[list[int]]) -> shapely.Polygon:
        shell, *holes = map(path, rings)
        return shapely.Polygon(shell if len(shell) > 3 else None, [hole for hole in holes if len(hole) > 3])

    def shape(member: dict[str, Any]) -> shapely.Geometry | None:
        kind = member.get("type") or ""
        if kind == "GeometryCollection":
            return shapely.GeometryCollection([shape(part) for part in member["geometries"]])
        if not member.get("arcs"):
            return shapely.transform(member.get("shape"), lambda xy: xy * scale + shift)
        parts = member["arcs"] if kind.startswith("Multi") else [member["arcs"]]
        if kind.endswith("Polygon"):
            return shapely.MultiPolygon([polygon(rings) for rings in parts if rings])
        return shapely.MultiLineString([path(numbers) for numbers in parts if numbers])

    layers = {title: list(_members(member)) for title, member in topology["objects"].items()}
    kinds = {title: " ".join({str(member.get("type")) for member in layers[title]}) for title in layers}
    fitting = [title for title in layers if re.search(request.shape or "Polygon|Point", kinds[title])]
    members = layers[chosen_layer(request.layer, list(layers), fitting, request.name)]
    ids = [{"id": member["id"]} if "id" in member else {} for member in members]
    return layer_of(
        [
            (shape(member), known | (member.get("properties") or {}))
            for member, known in zip(members, ids, strict=True)
        ],
        crs,
    )


def _members(member: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield from member["geometries"] if member.get("type") == "GeometryCollection" else [member]
