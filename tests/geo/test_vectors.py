"""The same roads come out of every format, and a file that cannot be used says why."""

import bz2
import gzip
import json
import zipfile

import numpy as np
import osmium
import pytest
import shapely
from map_files import write_geojson, write_ogr

from fem_epi.errors import InputError, ResultWarning
from fem_epi.geo import limits
from fem_epi.geo.frame import LONLAT, transform
from fem_epi.geo.sources import GisFile, fingerprint
from fem_epi.geo.vectors import read_polygons, read_roads

NODES = {1: (9.0, 45.0), 2: (9.1, 45.05), 3: (9.2, 45.0), 4: (9.2, 45.2), 5: (9.3, 45.3)}
WAYS = {"motorway": [1, 2, 3], "primary": [3, 4], "footway": [4, 5]}
LINES = [shapely.LineString([NODES[node] for node in way]) for way in WAYS.values()]
KINDS = list(WAYS)
SQUARE = shapely.box(9, 45, 9.5, 45.5)


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def osm_xml(nodes=NODES, extra=""):
    points = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in nodes.items())
    ways = "".join(
        f'<way id="{row}">{"".join(f"<nd ref='{n}'/>" for n in way)}<tag k="highway" v="{kind}"/></way>'
        for row, (kind, way) in enumerate(WAYS.items(), 1)
    )
    return f'<?xml version="1.0"?><osm version="0.6">{points}{ways}{extra}</osm>'.encode()


def pbf(folder):
    with osmium.SimpleWriter(str(folder / "r.osm.pbf")) as writer:
        for entity in osmium.FileProcessor(str(saved(folder / "r.osm", osm_xml()))):
            writer.add(entity)
    return folder / "r.osm.pbf"


def overpass(**extra):
    ways = [{"type": "way", "id": 1, "tags": {"highway": kind}, "nodes": way} for kind, way in WAYS.items()]
    nodes = [{"type": "node", "id": n, "lon": x, "lat": y} for n, (x, y) in NODES.items()]
    return json.dumps({"elements": ways + nodes} | extra)


def graphml():
    keys = "".join(f'<key id="{name}" attr.name="{name}"/>' for name in ("x", "y", "highway", "geometry"))
    nodes = "".join(
        f'<node id="{n}"><data key="x">{x}</data><data key="y">{y}</data></node>'
        for n, (x, y) in NODES.items()
    )
    edges = (
        f'<edge source="1" target="3"><data key="highway">[\'trunk\', \'motorway\']</data>'
        f'<data key="geometry">{LINES[0].wkt}</data></edge>'
        '<edge source="3" target="4"><data key="highway">primary</data></edge>'
        '<edge source="4" target="5"><data key="highway">footway</data></edge>'
    )
    return f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{keys}<graph>{nodes}{edges}</graph></graphml>'


def zipped(folder):
    write_ogr(folder / "r.shp", LINES, "EPSG:32632", fclass=KINDS)
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for part in folder.glob("r.*"):
            archive.write(part, f"export/{part.name.upper()}")
        archive.writestr("__MACOSX/export/._R.SHP", "")
    return folder / "all.zip"


def geojson(folder):
    return write_geojson(folder / "r.geojson", LINES, highway=KINDS)


def data_frame(_):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame({"highway": KINDS}, geometry=LINES, crs=4326).to_crs(3035)


FORMATS = {
    "GeoJSON": geojson,
    "GeoJSON in UTF-16": lambda at: saved(at / "r.json", geojson(at).read_text().encode("utf-16")),
    "gzipped GeoJSON": lambda at: saved(at / "r.geojson.gz", gzip.compress(geojson(at).read_bytes())),
    "Overpass JSON": lambda at: saved(at / "r.json", overpass()),
    "Shapefile in feet": lambda at: write_ogr(
        at / "r.shp", LINES, "+proj=utm +zone=32 +datum=WGS84 +units=us-ft", HIGHWAY=KINDS
    ),
    "zipped Shapefile": zipped,
    "GeoPackage in Web Mercator": lambda at: write_ogr(at / "r.gpkg", LINES, "EPSG:3857", highway=KINDS),
    "FlatGeobuf": lambda at: write_ogr(at / "r.fgb", LINES, highway=KINDS),
    "OSM XML": lambda at: saved(at / "r.osm", osm_xml()),
    "gzipped OSM XML": lambda at: saved(at / "r.osm.gz", gzip.compress(osm_xml())),
    "bzipped OSM XML": lambda at: saved(at / "r.osm.bz2", bz2.compress(osm_xml())),
    "OSM XML in UTF-16": lambda at: saved(at / "r.osm", osm_xml().decode().encode("utf-16")),
    "OSM PBF": pbf,
    "GraphML": lambda at: saved(at / "r.graphml", graphml()),
    "GeoDataFrame": data_frame,
}


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_main_roads_with_their_classes(tmp_path, form):
    file = FORMATS[form](tmp_path)
    roads = read_roads(file, "roads")
    order = np.argsort(roads.columns["highway"])
    assert roads.columns["highway"][order].tolist() == KINDS[:2]
    lonlat = transform(shapely.get_coordinates(roads.geometries[order]), roads.crs, LONLAT)
    np.testing.assert_allclose(lonlat, shapely.get_coordinates(LINES[:2]), atol=1e-7, rtol=0)
    assert roads.report["dropped_by_class"] == 1
    assert len(read_roads(GisFile(file, classes="all"), "roads")) == 3
    column = "fclass" if form == "zipped Shapefile" else "highway"
    chosen = read_roads(GisFile(file, where=f"{column} IN ('primary', 'footway')"), "roads")
    assert chosen.columns["highway"].tolist() == ["primary"]


@pytest.mark.parametrize("form", [form for form in FORMATS if form != "GeoDataFrame"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, form):
    file = FORMATS[form](tmp_path)
    saved(file, file.read_bytes()[: file.stat().st_size * 4 // 5])
    with pytest.raises(InputError, match=f"roads: .*{file.name}"):
        read_roads(file, "roads")


def test_lines_are_found_among_other_geometries_and_the_rest_is_counted(tmp_path):
    parts = [shapely.MultiLineString(LINES), shapely.Point(9, 45), SQUARE, shapely.force_3d(LINES[0], 5)]
    roads = read_roads(
        saved(tmp_path / "r.json", shapely.to_geojson(shapely.GeometryCollection(parts))), "roads"
    )
    assert roads.geometries.tolist() == [*LINES, LINES[0]]
    assert (roads.report["dropped_points"], roads.report["dropped_polygons"]) == (1, 1)
    assert read_roads(shapely.MultiLineString(LINES), "roads").geometries.tolist() == LINES


def test_a_way_is_cut_and_not_bridged_where_it_leaves_the_extract(tmp_path):
    nodes = {n: xy for n, xy in NODES.items() if n != 2}
    roads = read_roads(saved(tmp_path / "r.osm", osm_xml(nodes)), "roads")
    assert roads.geometries.tolist() == [LINES[1]]
    assert roads.report["missing_nodes"] == 1


def test_an_extract_gives_its_administrative_borders(tmp_path):
    ring = "".join(f'<nd ref="{n}"/>' for n in (1, 3, 4, 1))
    border = f'<way id="9">{ring}<tag k="boundary" v="administrative"/><tag k="name" v="A"/></way>'
    file = saved(tmp_path / "r.osm", osm_xml(extra=border))
    (area,) = read_polygons(GisFile(file, where="name = 'A'"), "region").geometries
    assert area.area == pytest.approx(0.02)


def test_the_layer_is_found_by_its_shape_or_else_the_candidates_are_listed(tmp_path):
    file = write_ogr(tmp_path / "m.gpkg", LINES, layer="roads")
    write_ogr(file, [SQUARE], layer="land")
    assert (len(read_roads(file, "roads")), len(read_polygons(file, "region"))) == (3, 1)
    write_ogr(file, LINES[:1], layer="rivers")
    with pytest.raises(InputError, match=r"several layers.*roads, rivers"):
        read_roads(file, "roads")
    assert len(read_roads(GisFile(file, layer="Rivers"), "roads")) == 1


def test_a_projected_file_without_a_crs_is_refused_until_it_is_given(tmp_path):
    file = write_ogr(tmp_path / "r.shp", LINES, "EPSG:32632")
    before = fingerprint(file, "roads")
    file.with_suffix(".prj").unlink()
    assert fingerprint(file, "roads") != before
    with pytest.raises(InputError, match=r"names no crs.*crs = "):
        read_roads(file, "roads")
    assert read_roads(GisFile(file, crs=32632), "roads").crs == "EPSG:32632"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "web page"),
        ("<OGRVRTDataSource></OGRVRTDataSource>", "is not GeoJSON"),
        ('{"type": "LineString", "coordinates": [["9", "45"], [9, "n/a"]]}', "coordinate 'n/a'"),
        ('{"a": 1}', "JSON, but not GeoJSON"),
        pytest.param("[" * 100_000, "not GeoJSON", id="nested"),
        (shapely.to_geojson(SQUARE), "holds no lines, only 1 polygons"),
        (shapely.to_geojson(shapely.LineString([(35, 139), (36, 140)])), "Swap"),
        pytest.param(overpass(remark="runtime error: Query timed out"), "incomplete", id="remark"),
    ],
)
def test_a_wrong_file_is_named_for_what_it_is(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_roads(saved(tmp_path / "r.geojson", content), "roads")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "kind = 1"}, "not a condition.*highway"),
        ({"where": "highway = 'lane'"}, "holds no lines where"),
        ({"where": 1}, "roads.where must be text"),
        ({"classes": ["trunk"]}, "no road of the classes trunk.*motorway"),
        ({"crs": "EPSG:0"}, "not a known CRS"),
        ({"crs": 3857}, "look like degrees"),
        ({"clases": "all"}, "Did you mean 'classes'"),
        ({"place": "Milan"}, "either file or place"),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_roads({"file": geojson(tmp_path)} | options, "roads")


def test_a_misspelt_class_or_path_suggests_the_nearest(tmp_path):
    with pytest.warns(ResultWarning, match="Did you mean 'motorway'"):
        read_roads(GisFile(geojson(tmp_path), classes=["primary", "motorwy"]), "roads")
    with pytest.raises(InputError, match=r"Did you mean 'r\.geojson'"):
        read_roads(tmp_path / "r.geojsn", "roads")


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        ("TEXT_BYTES", "GeoJSON"),
        ("BINARY_BYTES", "gzipped GeoJSON"),
        ("BINARY_BYTES", "zipped Shapefile"),
        ("FEATURES", "FlatGeobuf"),
        ("FEATURES", "OSM PBF"),
        ("VERTICES", "GraphML"),
    ],
)
def test_a_file_over_a_limit_is_refused(tmp_path, monkeypatch, limit, form):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="more than 1 "):
        read_roads(FORMATS[form](tmp_path), "roads")
