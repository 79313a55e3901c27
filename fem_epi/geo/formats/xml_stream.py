"""An XML file read one feature at a time, and the layer that is chosen among its features."""

from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

import shapely

from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Feature


def local_name(element: Element) -> str:
    """A tag without its namespace, which differs between a format's versions."""
    return element.tag.rpartition("}")[2]


def descendants(element: Element, *names: str) -> list[Element]:
    """The element and those within it that have one of these names, in order."""
    return [inner for inner in element.iter() if local_name(inner) in names]


def plain_children(element: Element) -> dict[str, str]:
    """The text of each child that holds nothing else."""
    return {
        local_name(child): text
        for child in element
        if not len(child) and (text := (child.text or "").strip())
    }


def streamed(
    path: Path, wanted: Callable[[Element, list[Element]], bool]
) -> Iterator[tuple[Element, list[Element]]]:
    """Each wanted element with its ancestors. It is emptied once it has been seen."""
    ancestors: list[Element] = []
    with path.open("rb") as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if event == "start":
                ancestors.append(element)
                continue
            ancestors.pop()
            if ancestors and wanted(element, ancestors):
                yield element, ancestors
                element.clear()


def chosen_features(layers: dict[str, list[Feature]], request: Request) -> list[Feature]:
    """The features of the layer that the user named, or else of the only one with the shapes asked for."""
    dimensions = {
        title: set(shapely.get_dimensions([shape for shape, _ in rows])) for title, rows in layers.items()
    }
    wanted = {"LineString": {1}, "Polygon": {2}}.get(request.shape, {0, 2})
    fitting = [title for title in layers if dimensions[title] & wanted]
    return layers[chosen_layer(request.layer, list(layers), fitting, request.name)]


def gathered(shapes: list[shapely.Geometry]) -> shapely.Geometry | None:
    """A feature's shapes as one geometry."""
    if len(shapes) > 1 and all(shape.geom_type == "Point" for shape in shapes):
        return shapely.multipoints(shapes)
    return shapely.GeometryCollection(shapes) if len(shapes) > 1 else next(iter(shapes), None)
