"""OpenStreetMap files as editors and servers write them."""

import gzip
import subprocess
import sys

import numpy as np
import osmium
import pytest
import shapely

from fem_epi.errors import InputError, ResultWarning
from fem_epi.geo.formats import osm_nodes
from fem_epi.geo.sources import GisFile
from fem_epi.geo.vectors import read_polygons, read_roads

NODES = "".join(f'<node id="{n}" lon="{9 + n}" lat="{n % 2}"/>' for n in range(1, 7))


def way(number, *nodes, attributes="", **tags):
    listed = "".join(
        f'<tag k="{key}" v="{value}"/>' for key, value in ({"highway": "motorway"} | tags).items()
    )
    return f'<way id="{number}" {attributes}>{"".join(f"<nd ref='{n}'/>" for n in nodes)}{listed}</way>'


def extract(folder, *elements, name="r.osm"):
    text = f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(elements)}</osm>'.encode()
    (folder / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return folder / name


def spans(source):
    """Each road's first and last node."""
    return (shapely.bounds(read_roads(source, "roads").geometries)[:, ::2] - 9).round().tolist()


@pytest.mark.parametrize("name", ["r.osm", "r.osm.gz"])
def test_deleted_and_outdated_ways_are_left_out(tmp_path, name):
    ways = [
        way(1, 1, 2),
        way(-2, 2, 3, attributes="action='delete'"),
        way(3, 3, 4, attributes='visible="false"'),
        way(4, 4, 6, attributes='version="1"'),
        way(4, 4, 5, attributes='version="2" action="modify"', note="action='delete'"),
    ]
    file = extract(tmp_path, NODES, " " * 3800, *ways, name=name)
    assert spans(file) == [[1, 2], [4, 5]]


def test_a_deleted_border_is_left_out(tmp_path):
    borders = [
        way(7, 1, 2, 3, 1, boundary="administrative", name="Kept"),
        way(8, 3, 4, 5, 3, boundary="administrative", name="Gone", attributes='action="delete"'),
    ]
    assert read_polygons(extract(tmp_path, NODES, *borders), "region").columns["name"].tolist() == ["Kept"]


def test_places_within_a_way_are_read_and_a_gap_among_them_is_not_bridged(tmp_path):
    points = "".join("<nd/>" if n == 3 else f'<nd lon="{9 + n}" lat="0"/>' for n in range(1, 6))
    assert spans(extract(tmp_path, f'<way id="1">{points}<tag k="highway" v="trunk"/></way>')) == [
        [1, 2],
        [4, 5],
    ]


@pytest.mark.parametrize(
    ("elements", "name", "cause"),
    [
        ([NODES, way(1, 1, 2), "<remark> runtime error: Query timed out </remark>"], "r.osm.gz", "timed out"),
        ([NODES, way(1, 1, 2), "<error>Too many nodes</error>"], "r.osm", "incomplete.*Too many"),
        ([way(1, 1, 2)], "r.osm", "without their nodes.*out geom"),
        (['<action type="create">', way(1, 1, 2), "</action>"], "r.osm", "lists changes"),
        ([NODES, way(1, 1, 2)], "r.osh", "whole history"),
    ],
)
def test_what_is_not_a_whole_extract_is_refused(tmp_path, elements, name, cause):
    with pytest.raises(InputError, match=cause):
        read_roads(extract(tmp_path, *elements, name=name), "roads")


@pytest.mark.parametrize(
    ("where", "chosen"),
    [
        ("maxspeed >= 90", [1, 2, 4, 5]),
        ("maxspeed >= '90'", [1, 2, 4, 5]),
        ('100 > "maxspeed"', [2, 3, 4]),
        ("maxspeed BETWEEN 95 AND 130 AND ref <> 'maxspeed > 1'", [1, 4]),
        ("maxspeed NOT IN (50, 90)", [1, 4, 5]),
        ("maxspeed = '60 mph' OR maxspeed<60", [3, 4]),
    ],
)
def test_tags_are_compared_as_numbers(tmp_path, where, chosen):
    limits = ["130", "90", "50", "60 mph", "none"]
    ways = [way(n, n, n + 1, maxspeed=limit, ref="A") for n, limit in enumerate(limits, 1)]
    assert [first for first, _ in spans(GisFile(extract(tmp_path, NODES, *ways), where=where))] == chosen


def test_a_tag_that_is_no_number_is_reported(tmp_path):
    file = extract(
        tmp_path, NODES, way(1, 1, 2, maxspeed="RO:rural"), way(2, 2, 3, maxspeed="90"), way(3, 3, 4)
    )
    with pytest.warns(ResultWarning, match="'RO:rural' there do not meet it"):
        assert spans(GisFile(file, where="maxspeed > 0")) == [[2, 3]]


def scattered(path):
    """One road through 400 nodes whose ids are spread over today's range."""
    ids = np.linspace(1, 13e9, 400).astype(int).tolist()
    with osmium.SimpleWriter(str(path)) as writer:
        for place, number in enumerate(ids):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=(9 + place / 1000, 45)))
        writer.add_way(osmium.osm.mutable.Way(id=1, nodes=ids, tags={"highway": "primary"}))
    return path


def test_several_passes_find_every_node(tmp_path, monkeypatch):
    monkeypatch.setattr(osm_nodes, "_SMALL_FILE", 0)
    monkeypatch.setattr(osm_nodes, "_BYTES_PER_WANTED", 0)
    monkeypatch.setattr(osm_nodes, "_RANGE_BITS", 0)
    monkeypatch.setattr(osm_nodes, "_LEAST_MEMORY", 2 * osm_nodes._RANGE_BYTES)
    file = extract(tmp_path, NODES, way(1, 1, 2, 3, 4, 5))
    assert shapely.get_coordinates(read_roads(file, "roads").geometries)[:, 0].tolist() == [
        10,
        11,
        12,
        13,
        14,
    ]


def test_memory_does_not_follow_the_size_of_the_ids(tmp_path):
    program = (
        "import sys; from fem_epi.geo.formats import osm_nodes; from fem_epi.geo.vectors import read_roads\n"
        "osm_nodes._SMALL_FILE = 0\n"
        "print(len(read_roads(sys.argv[1], 'roads').geometries[0].coords))\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    vertices, kilobytes = subprocess.check_output(
        [sys.executable, "-c", program, scattered(tmp_path / "r.pbf")]
    ).split()
    assert int(vertices) == 400 and int(kilobytes) < 400_000


def test_a_way_whose_latest_version_is_of_another_class_is_left_out(tmp_path):
    old, new = way(2, 3, 4, attributes='version="1"'), way(2, 3, 4, attributes='version="2"', highway="track")
    assert spans(extract(tmp_path, NODES, old, new, way(3, 1, 2))) == [[1, 2]]
