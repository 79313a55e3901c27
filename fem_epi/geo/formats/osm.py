"""OpenStreetMap extracts, as PBF or XML. They are streamed: only what is wanted is ever held."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import osmium
import shapely

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.osm_marks import deleted_objects
from fem_epi.geo.formats.osm_nodes import locations
from fem_epi.geo.formats.request import Request
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Layer, columns_of, objects
from fem_epi.geo.road_classes import ROAD_TAGS

_SMALLER = "List fewer classes, or use a smaller extract."


def read_osm_roads(path: Path, encoding: str, request: Request) -> Layer:
    """The ways of the chosen classes, with the usual tags and any that `where` names."""
    name, where = request.name, request.where or ""
    deleted = deleted_objects(path, encoding, name)
    node_ids, inline, counts, records = array("q"), array("i"), [], []
    way_ids, versions, chosen = array("q"), array("q"), array("q")
    kept: dict[str, bool] = {}
    report = {"dropped_by_class": 0, "dropped_as_deleted": 0}
    with _explained(name):
        file = _opened(path, encoding, name)
        for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway")):
            assert isinstance(way, osmium.osm.Way)
            # A way's latest version may be of a class that is not kept.
            way_ids.append(way.id)
            versions.append(way.version)
            if (value := way.tags["highway"]) not in kept:
                kept[value] = request.classes.best(value) is not None
            if not kept[value] or way.tags.get("area") == "yes":
                report["dropped_by_class"] += 1
                continue
            if way.deleted or way.id in deleted["way"]:
                report["dropped_as_deleted"] += 1
                continue
            nodes = list(way.nodes)
            # Overpass's `out geom` and `osmium add-locations-to-ways` put the places in the way itself.
            if nodes and (nodes[0].location.valid() or encoding.startswith("osm")):
                for place, node in enumerate(nodes, len(node_ids)):
                    if node.location.valid():
                        inline.extend((place, node.x, node.y))
            node_ids.extend([node.ref for node in nodes])
            counts.append(len(nodes))
            chosen.append(len(way_ids) - 1)
            records.append({tag: text for tag, text in way.tags if tag in ROAD_TAGS or tag in where})
            limits.enforce(len(counts), limits.FEATURES, "roads", name, _SMALLER)
            limits.enforce(len(node_ids), limits.VERTICES, "road vertices", name, _SMALLER)
        if kept and not any(kept.values()):
            raise InputError(
                f'{name} has no road of the chosen classes. Set classes = "all", '
                f"or list some of: {', '.join(sorted(kept)[:30])}."
            )
        lonlat, placed = np.full((len(node_ids), 2), np.nan), np.array(inline).reshape(-1, 3)
        lonlat[placed[:, 0]] = placed[:, 1:] / 1e7
        unplaced = np.isnan(lonlat[:, 0])
        lonlat[unplaced] = locations(file, path.stat().st_size, np.array(node_ids)[unplaced], deleted["node"])
    missing = np.isnan(lonlat[:, 0])
    if records and missing.all():
        raise InputError(
            f"{name} has roads without their nodes. Ask Overpass with `out geom;` or `(._;>;); out;`."
        )
    columns = {tag: objects([None] * len(records)) for tag in ROAD_TAGS} | columns_of(records)
    lines, ways = _unbroken_runs(lonlat, np.repeat(np.arange(len(counts)), counts))
    layer = Layer(lines, {tag: values[ways] for tag, values in columns.items()}, LONLAT, report)
    latest = _is_latest(np.array(way_ids), np.array(versions))[np.array(chosen)]
    layer = layer.keep(latest[ways], "dropped_as_outdated")
    return layer.noting(missing_nodes=int(missing.sum()))


def read_osm_borders(path: Path, encoding: str, request: Request) -> Layer:
    """The administrative areas that lie wholly in the extract, with their tags."""
    deleted = deleted_objects(path, encoding, request.name)
    shapes, records, factory = [], [], osmium.geom.WKBFactory()
    administrative = ("boundary", "administrative")
    with _explained(request.name):
        areas = osmium.FileProcessor(_opened(path, encoding, request.name))
        areas.with_areas(osmium.filter.TagFilter(administrative))
        areas.with_filter(osmium.filter.EntityFilter(osmium.osm.AREA))
        for area in areas.with_filter(osmium.filter.TagFilter(administrative)):
            assert isinstance(area, osmium.osm.Area)
            if (
                area.num_rings()[0]
                and area.orig_id() not in deleted["way" if area.from_way() else "relation"]
            ):
                shapes.append(shapely.from_wkb(factory.create_multipolygon(area)))
                records.append(dict(area.tags))
    return Layer(objects(shapes), columns_of(records), LONLAT)


def _opened(path: Path, encoding: str, name: str) -> osmium.io.File:
    file = osmium.io.File(str(path), encoding)
    with osmium.io.Reader(file, osmium.osm.NOTHING) as reader:
        if reader.header().has_multiple_object_versions or ".osh" in path.suffixes:
            raise InputError(
                f"{name} holds the map's whole history. Take one day's with `osmium time-filter`."
            )
    return file


def _is_latest(way_ids: Integers, versions: Integers) -> Mask:
    """Extracts of different days that were merged hold some ways in two versions."""
    distinct, way = np.unique(way_ids, return_inverse=True)
    latest = np.zeros(len(distinct), np.int64)
    np.maximum.at(latest, way, versions)
    return versions == latest[way]


def _unbroken_runs(lonlat: Floats, ways: Integers) -> tuple[np.ndarray, Integers]:
    """Lines, and the way of each. A way is cut where it leaves the extract, never bridged."""
    known = ~np.isnan(lonlat[:, 0])
    runs = np.cumsum(~known | (np.diff(ways, prepend=-1) != 0))[known]
    long_enough = np.bincount(runs)[runs] > 1
    _, firsts, numbers = np.unique(runs[long_enough], return_index=True, return_inverse=True)
    if not len(firsts):
        return objects([]), firsts
    lines = shapely.linestrings(lonlat[known][long_enough], indices=numbers)
    return lines, ways[known][long_enough][firsts]


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{name} is damaged ({error}). Download the extract again.") from None
