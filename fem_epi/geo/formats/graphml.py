"""Street graphs as OSMnx saves them."""

from pathlib import Path
from xml.etree import ElementTree

import shapely

from fem_epi.errors import InputError
from fem_epi.geo.layer import Layer, columns_of, objects


def read_graphml(path: Path, name: str) -> Layer:
    """One line per edge. An edge without a geometry runs straight between its nodes."""
    titles: dict[str, str] = {}
    nodes: dict[str, tuple[float, float]] = {}
    ends, records, crs = [], [], ""
    try:
        for _, element in ElementTree.iterparse(path):
            tag = element.tag.rpartition("}")[2]
            if tag == "key":
                titles[element.attrib["id"]] = element.get("attr.name", "")
            elif tag in ("node", "edge", "graph"):
                data = {
                    titles[item.attrib["key"]]: item.text or "" for item in element if "key" in item.attrib
                }
                if tag == "node":
                    x, y = ("x", "y") if "x" in data else ("lon", "lat")
                    nodes[element.attrib["id"]] = (float(data[x]), float(data[y]))
                elif tag == "edge":
                    ends.append((element.attrib["source"], element.attrib["target"]))
                    records.append(data)
                else:
                    crs = data.get("crs", "")
                element.clear()
        lines = shapely.from_wkt(objects([record.pop("geometry", None) or None for record in records]))
        for row, (source, target) in enumerate(ends):
            if lines[row] is None:
                lines[row] = shapely.LineString([nodes[source], nodes[target]])
    except (ElementTree.ParseError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} is damaged ({error}). Save it again with osmnx.save_graphml.") from None
    except (KeyError, ValueError):
        raise InputError(f"{name} has nodes without x and y. Save it with osmnx.save_graphml.") from None
    return Layer(lines, columns_of(records), crs.removeprefix("+init="))
