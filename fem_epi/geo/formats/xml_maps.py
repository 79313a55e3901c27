"""Maps in XML: which dialect a file is in. Python parses them, and follows no link, schema or entity."""

from pathlib import Path
from xml.etree import ElementTree

import shapely

from fem_epi.errors import InputError
from fem_epi.geo.formats.gml import read_gml
from fem_epi.geo.formats.graphml import read_graphml
from fem_epi.geo.formats.kml_gpx import read_gpx, read_kml
from fem_epi.geo.formats.request import Request
from fem_epi.geo.formats.xml_stream import local_name
from fem_epi.geo.layer import Layer


def read_xml_map(path: Path, request: Request) -> Layer | None:
    """GraphML, KML, GPX or GML; None for any other XML."""
    try:
        with path.open("rb") as stream:
            namespaces = []
            for event, item in ElementTree.iterparse(stream, ("start-ns", "start")):
                if event == "start":
                    break
                namespaces.append(item[1])
        root = local_name(item)
        if root == "graphml":
            return read_graphml(path, request.name)
        if root in ("kml", "Document", "Folder"):
            return read_kml(path, request)
        if root == "gpx":
            return read_gpx(path, request)
        if root.endswith("ExceptionReport"):
            said = " ".join("".join(ElementTree.parse(path).getroot().itertext()).split())[:150]
            raise InputError(f"{request.name} is a server's error, not the data ({said}). Download it again.")
        if root == "FeatureCollection" or any("opengis.net/gml" in namespace for namespace in namespaces):
            return read_gml(path, dict(item.attrib), request)
    except InputError:
        raise
    except (
        ElementTree.ParseError,
        ValueError,
        LookupError,
        RecursionError,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{request.name} is damaged ({str(error)[:150]}). Export or download it again."
        ) from None
    return None
