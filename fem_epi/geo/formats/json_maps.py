"""Maps in JSON: which dialect a file is in, and whether a server sent all of it.

GDAL is not used here: it would fetch a `crs` that is given as a link.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

import shapely

from fem_epi.errors import InputError
from fem_epi.geo.formats import esri_json, geojson
from fem_epi.geo.formats.request import Request
from fem_epi.geo.formats.topojson import read_topology
from fem_epi.geo.layer import Layer, layer_of

_BETWEEN_DOCUMENTS = re.compile(r"[\s\x1e]*")


def read_json_map(text: str, request: Request) -> Layer:
    """GeoJSON, Esri JSON, TopoJSON or Overpass's JSON; one document, or a sequence of them."""
    try:
        documents = list(_documents(text))
        first = documents[0] if isinstance(documents[0], dict) else {}
        _refuse_if_incomplete(documents)
        if first.get("type") == "Topology":
            return read_topology(first, geojson.named_crs(first), request)
        if "features" in first and "translate" in (first.get("transform") or {}):
            raise InputError(
                "has quantized coordinates, which count a screen's pixels. Ask the server without "
                "quantizationParameters."
            )
        features = [feature for document in documents for feature in geojson.features(document)]
        return layer_of(features, geojson.named_crs(first) or esri_json.named_crs(first))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{request.name} is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). "
            "Export or download it again."
        ) from None
    except InputError as error:
        raise InputError(f"{request.name} {str(error).removeprefix(f'{request.name} ')}") from None
    except (TypeError, LookupError, AttributeError, ValueError, RecursionError, shapely.errors.ShapelyError):
        raise InputError(
            f"{request.name} is JSON, but not GeoJSON, Esri JSON or TopoJSON. Export it as GeoJSON."
        ) from None


def _documents(text: str) -> Iterator[Any]:
    # Geometries are made as they are parsed, so that coordinates never pile up as Python lists.
    decoder, position = json.JSONDecoder(object_hook=_with_shape, strict=False), 0
    while (gap := _BETWEEN_DOCUMENTS.match(text, position)) and gap.end() < len(text):
        document, position = decoder.raw_decode(text, gap.end())
        yield document


def _with_shape(member: dict[str, Any]) -> dict[str, Any]:
    if "coordinates" in member and isinstance(member.get("type"), str):
        member["shape"] = geojson.shape(member["type"], member.pop("coordinates"))
    elif isinstance(geometry := member.get("geometry"), dict) and "type" not in geometry:
        member["geometry"] = {"shape": esri_json.shape(geometry)} | {
            "spatialReference": geometry.get("spatialReference")
        }
    return member


def _refuse_if_incomplete(documents: list[Any]) -> None:
    """Servers send an error, or the first page of an answer, as if it were the whole."""
    replies = [document for document in documents if isinstance(document, dict)]
    for reply in replies:
        if str(reply.get("remark", "")).startswith("runtime"):
            raise InputError(f"is incomplete (Overpass said: {reply['remark'][:100]}). Download it again.")
        if "error" in reply and not {"features", "type", "elements"} & reply.keys():
            raise InputError(
                f"is a server's error, not the data ({str(reply['error'])[:150]}). Download it again."
            )
    if not replies or not isinstance(replies[-1].get("features"), list):
        return
    last, count = replies[-1], sum(len(reply.get("features", ())) for reply in replies)
    flag = "exceededTransferLimit"
    marks = [flag] if last.get(flag) or (last.get("properties") or {}).get(flag) else []
    marks += [
        key for key in ("numberMatched", "totalFeatures") if type(last.get(key)) is int and last[key] > count
    ]
    if marks:
        raise InputError(
            f"is incomplete: the server stopped after {count:,} features (see {marks[0]}). Download "
            f"them all. If these are all that you want, remove {marks[0]} from the file."
        )
