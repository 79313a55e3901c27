"""OpenStreetMap extracts, as PBF or XML. They are streamed: only what is wanted is ever held."""

from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import osmium
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.frame import LONLAT
from fem_epi.geo.layer import Layer, columns_of, objects
from fem_epi.geo.road_classes import ROAD_TAGS, Classes

_SMALLER = "List fewer classes, or use a smaller extract."


def read_osm_roads(path: Path, encoding: str, classes: Classes, where: str | None, name: str) -> Layer:
    """The ways of the chosen classes, with the usual tags and any that `where` names."""
    file = osmium.io.File(str(path), encoding)
    node_ids, counts, records = array("q"), [], []
    kept: dict[str, bool] = {}
    other_classes = 0
    with _explained(name):
        for way in osmium.FileProcessor(file, osmium.osm.WAY).with_filter(osmium.filter.KeyFilter("highway")):
            assert isinstance(way, osmium.osm.Way)
            if (value := way.tags["highway"]) not in kept:
                kept[value] = classes.best(value) is not None
            if not kept[value] or way.tags.get("area") == "yes":
                other_classes += 1
                continue
            node_ids.extend([node.ref for node in way.nodes])
            counts.append(len(way.nodes))
            records.append({tag: text for tag, text in way.tags if tag in ROAD_TAGS or tag in (where or "")})
            limits.enforce(len(counts), limits.FEATURES, "roads", name, _SMALLER)
            limits.enforce(len(node_ids), limits.VERTICES, "road vertices", name, _SMALLER)
        if kept and not records:
            raise InputError(
                f'{name} has no road of the chosen classes. Set classes = "all", '
                f"or list some of: {', '.join(sorted(kept)[:30])}."
            )
        lonlat = _locations(file, np.array(node_ids, np.int64))
    columns = {tag: objects([None] * len(records)) for tag in ROAD_TAGS} | columns_of(records)
    lines, ways = _unbroken_runs(lonlat, np.repeat(np.arange(len(counts)), counts))
    report = {"dropped_by_class": other_classes, "missing_nodes": int(np.isnan(lonlat[:, 0]).sum())}
    return Layer(lines, {tag: values[ways] for tag, values in columns.items()}, LONLAT, report)


def read_osm_borders(path: Path, encoding: str, name: str) -> Layer:
    """The administrative areas that lie wholly in the extract, with their tags."""
    shapes, records, factory = [], [], osmium.geom.WKBFactory()
    administrative = ("boundary", "administrative")
    with _explained(name):
        areas = osmium.FileProcessor(osmium.io.File(str(path), encoding))
        areas.with_areas(osmium.filter.TagFilter(administrative))
        areas.with_filter(osmium.filter.EntityFilter(osmium.osm.AREA))
        for area in areas.with_filter(osmium.filter.TagFilter(administrative)):
            assert isinstance(area, osmium.osm.Area)
            if area.num_rings()[0]:
                shapes.append(shapely.from_wkb(factory.create_multipolygon(area)))
                records.append(dict(area.tags))
    return Layer(objects(shapes), columns_of(records), LONLAT)


def _locations(file: osmium.io.File, node_ids: Integers) -> Floats:
    """Each node's longitude and latitude, from a second pass; NaN if the extract lacks it."""
    wanted, places = np.unique(node_ids, return_inverse=True)
    nodes = osmium.FileProcessor(file, osmium.osm.NODE)
    # Editors give new nodes negative ids, which the fast filter cannot hold.
    if len(wanted) and wanted[0] >= 0:
        nodes.with_filter(osmium.filter.IdFilter(wanted.tolist()))
    ids, coordinates = array("q"), array("d")
    for node in nodes:
        assert isinstance(node, osmium.osm.Node)
        if (location := node.location).valid():
            ids.append(node.id)
            coordinates.extend((location.lon, location.lat))
    found, used = np.full((len(wanted), 2), np.nan), np.isin(ids, wanted)
    found[np.searchsorted(wanted, np.array(ids)[used])] = np.reshape(coordinates, (-1, 2))[used]
    return found[places]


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
