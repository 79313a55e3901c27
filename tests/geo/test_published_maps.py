"""Maps as agencies, servers and GIS tools publish them: each is read right, or refused with its cause."""

import json
import lzma
import sqlite3
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pyarrow as pa
import pyogrio
import pyproj
import pytest
import shapely
from map_files import write_geojson, write_ogr
from pyarrow import feather, parquet

from fem_epi.errors import InputError, ResultWarning, recorded_warnings
from fem_epi.geo.frame import LONLAT, transform
from fem_epi.geo.sources import GisFile, fingerprint
from fem_epi.geo.vectors import read_places, read_polygons, read_roads

LAKE_SIDE = shapely.box(9, 45, 9.4, 45.2) - shapely.box(9.1, 45.05, 9.2, 45.1)
ISLANDS = shapely.MultiPolygon([shapely.box(9.5, 45, 9.6, 45.1), shapely.box(9.7, 45, 9.8, 45.1)])
DISTRICTS, NAMES = [shapely.MultiPolygon([LAKE_SIDE]), ISLANDS], ["Forlì", "Åland"]
ROAD = shapely.LineString([(9, 45), (9.1, 45.05), (9.2, 45)])


def saved(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def by_gdal(path, crs="EPSG:4326", names=NAMES, **options):
    change = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
    wkb = shapely.to_wkb(shapely.transform(DISTRICTS, change, interleaved=False))
    kind = "Unknown" if path.suffix in (".tab", ".mif") else "MultiPolygon"
    pyogrio.raw.write(path, wkb, [np.array(names, object)], ["name"], crs=crs, geometry_type=kind, **options)
    return path


def zipped(path, files, folder="", rename=str):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.writestr(folder + rename(file.name), file.read_bytes())
    return path


def parts(folder, **options):
    return sorted(by_gdal(folder / "d.shp", **options).parent.glob("d.*"))


def tarred(folder):
    with tarfile.open(folder / "all.tar.gz", "w:gz") as archive:
        for part in parts(folder):
            archive.add(part, f"../{part.name}")
    return folder / "all.tar.gz"


def geodatabase(folder):
    return by_gdal(folder / "d.gdb", "EPSG:32632", driver="OpenFileGDB", layer="districts")


def shapefile(folder, encoding, page):
    path = by_gdal(folder / "d.shp", encoding=encoding)
    path.with_suffix(".cpg").unlink()
    if page:
        saved(path.with_suffix(".cpg"), page)
    return path


def mixed_case(folder):
    for part in parts(folder, crs="EPSG:32632"):
        part.rename(
            folder / ("Why; not!.zip!.Shp" if part.suffix == ".shp" else f"WHY; NOT!.ZIP!{part.suffix}")
        )
    return folder / "Why; not!.zip!.Shp"


def arrow_table(**column):
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"} | column}}
    shapes = shapely.transform(DISTRICTS, lambda xy: transform(xy, LONLAT, "EPSG:3035" if column else LONLAT))
    table = pa.table({"name": NAMES, "shape": shapely.to_wkb(shapes), "bbox": [{"xmin": 0.0}] * 2})
    return table.replace_schema_metadata({"geo": json.dumps(geo)})


def written(write, table, path):
    write(table, path)
    return path


def native_parquet(folder):
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoDataFrame({"name": NAMES}, geometry=DISTRICTS, crs=4326)
    frame.to_parquet(folder / "d.parquet", geometry_encoding="geoarrow")
    return folder / "d.parquet"


def esri(**extra):
    features = []
    for name, shape in zip(NAMES, shapely.orient_polygons(DISTRICTS, exterior_cw=True), strict=True):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shape.geoms)][::-1]
        rings = [[[*xy, 7, None] for xy in transform(ring, LONLAT, "EPSG:3857").tolist()] for ring in rings]
        features.append({"attributes": {"name": name}, "geometry": {"rings": rings}})
    return json.dumps({"spatialReference": {"wkid": 102100}, "features": features} | extra)


def topojson():
    arcs = [[[0, 0], [8, 0], [0, 4]], [[0, 0], [0, 4], [8, 0]], [[2, 1], [0, 1], [2, 0], [0, -1], [-2, 0]]]
    arcs += [[[x, 0], [2, 0], [0, 2], [-2, 0], [0, -2]] for x in (10, 14)]
    members = [
        {"type": "Polygon", "arcs": [[0, -2], [2]], "properties": {"name": NAMES[0]}},
        {"type": "MultiPolygon", "arcs": [[[3]], [[4]]], "properties": {"name": NAMES[1]}},
    ]
    objects = {"districts": {"type": "GeometryCollection", "geometries": members}}
    objects["borders"] = {"type": "LineString", "arcs": [0]}
    steps = {"scale": [0.05, 0.05], "translate": [9, 45]}
    return json.dumps({"type": "Topology", "transform": steps, "arcs": arcs, "objects": objects})


def kml():
    def ring(side, line):
        text = " ".join(f"{x}, {y},0" for x, y in line.coords)
        text = f"<LinearRing><coordinates>{text}</coordinates></LinearRing>"
        return f"<{side}BoundaryIs>{text}</{side}BoundaryIs>"

    folders = ""
    for name, shape in zip(NAMES, DISTRICTS, strict=True):
        rings = [
            ring("outer", part.exterior) + "".join(ring("inner", hole) for hole in part.interiors)
            for part in shape.geoms
        ]
        folders += (
            f'<Folder><name>Around {name}</name><Placemark><ExtendedData><Data name="name">'
            f"<value>{name}</value></Data></ExtendedData>"
            "<MultiGeometry><Point><coordinates>9,45</coordinates></Point>"
            f"{''.join(f'<Polygon>{text}</Polygon>' for text in rings)}</MultiGeometry></Placemark></Folder>"
        )
    return f'<kml xmlns="http://earth.google.com/kml/2.1"><Document>{folders}</Document></kml>'


def table(shapes):
    return "name;geom\n" + "".join(f'{name};"{shape}"\n' for name, shape in zip(NAMES, shapes, strict=True))


FORMS = {
    "geodatabase": geodatabase,
    "a file within a geodatabase": lambda at: geodatabase(at) / "a00000001.gdbtable",
    "a folder around a geodatabase": lambda at: geodatabase(at).parent,
    "zipped geodatabase": lambda at: zipped(at / "d.zip", geodatabase(at).iterdir(), "data/d.gdb/"),
    "geodatabase zipped without its folder": lambda at: zipped(at / "d.gdb.zip", geodatabase(at).iterdir()),
    "zip with backslashes": lambda at: zipped(at / "a.zip", parts(at), "GIS\\2021\\"),
    "zip in a zip": lambda at: zipped(at / "b.zip", [zipped(at / "a.zip", parts(at))]),
    "tar.gz": tarred,
    "xz": lambda at: saved(at / "d.geojson.xz", lzma.compress(by_gdal(at / "d.geojson").read_bytes())),
    "UTF-8 with no .cpg": lambda at: shapefile(at, "UTF-8", None),
    "UTF-8 that claims to be Latin-1": lambda at: shapefile(at, "UTF-8", "ISO-8859-1"),
    "Windows-1252 with no .cpg": lambda at: shapefile(at, "cp1252", None),
    "Windows-1252 that claims to be UTF-8": lambda at: shapefile(at, "cp1252", "UTF-8"),
    "a .cpg that says ANSI 1252": lambda at: shapefile(at, "cp1252", "ANSI 1252\r\n"),
    "parts in mixed case, with odd signs": mixed_case,
    "MapInfo TAB": lambda at: by_gdal(at / "d.tab", driver="MapInfo File", ENCODING="CP1252"),
    "MapInfo MIF": lambda at: by_gdal(at / "d.mif", driver="MapInfo File", ENCODING="CP1252"),
    "SQLite": lambda at: by_gdal(at / "d.sqlite", driver="SQLite"),
    "GeoParquet": lambda at: written(parquet.write_table, arrow_table(), at / "d.parquet"),
    "projected GeoParquet": lambda at: written(
        parquet.write_table, arrow_table(crs=pyproj.CRS(3035).to_json_dict()), at / "d.parquet"
    ),
    "GeoParquet with native geometry": native_parquet,
    "Feather": lambda at: written(feather.write_feather, arrow_table(), at / "d.feather"),
    "Esri JSON": lambda at: saved(at / "d.json", esri()),
    "TopoJSON": lambda at: saved(at / "d.json", topojson()),
    "KML in several folders": lambda at: saved(at / "d.kml", kml()),
    "KMZ whose file is not doc.kml": lambda at: zipped(at / "d.kmz", [saved(at / "mine.kml", kml())]),
    "GML 2": lambda at: by_gdal(at / "d.gml", driver="GML", FORMAT="GML2"),
    "GML 3 with latitude first": lambda at: by_gdal(at / "d.gml", driver="GML", FORMAT="GML3.2"),
    "GML 3 with northing first": lambda at: by_gdal(at / "d.gml", "EPSG:3035", driver="GML", FORMAT="GML3"),
    "CSV with WKT": lambda at: saved(at / "d.csv", table(shapely.to_wkt(DISTRICTS))),
    "CSV from PostGIS": lambda at: saved(
        at / "d.csv", table(shapely.to_wkb(shapely.set_srid(DISTRICTS, 4326), hex=True, include_srid=True))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_districts(tmp_path, form):
    file, accounts = FORMS[form](tmp_path), []
    before = sorted(tmp_path.rglob("*"))
    with recorded_warnings(inputs=accounts) as warnings:
        layer = read_polygons(file, "region")
    assert layer.column("name", "name").tolist() == NAMES
    shapes = shapely.transform(layer.geometries, lambda xy: transform(xy, layer.crs, LONLAT))
    assert shapely.area(shapely.symmetric_difference(shapes, DISTRICTS)).max() < 2e-6
    assert not warnings and len(accounts) == 1 and accounts[0].startswith(f"region: {file}: 2 polygons in ")
    assert len(read_places(GisFile(file, where="name = 'Åland'"), "region")) == 1
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "form", ["GeoParquet", "Feather", "tar.gz", "xz", "TopoJSON", "GML 2", "KML in several folders"]
)
def test_a_download_that_stopped_is_refused(tmp_path, form):
    file = FORMS[form](tmp_path)
    with pytest.raises(InputError, match=f"region: .*{file.name}"):
        read_polygons(saved(file, file.read_bytes()[: file.stat().st_size * 2 // 3]), "region")


def test_a_geodatabase_has_layers_and_its_key_is_a_column(tmp_path):
    file = geodatabase(tmp_path)
    before = fingerprint(tmp_path, "region")
    options = {"driver": "OpenFileGDB", "crs": LONLAT, "geometry_type": "LineString", "append": True}
    pyogrio.raw.write(file, shapely.to_wkb([ROAD]), [], [], layer="roads", **options)
    assert fingerprint(tmp_path, "region") != before
    assert len(read_roads(file, "roads")) == 1
    layer = read_places(GisFile(file, where="OBJECTID = 2"), "region")
    assert (layer.columns["OBJECTID"].tolist(), layer.columns["name"].tolist()) == ([2], ["Åland"])


def test_text_that_a_shapefile_cut_within_a_character_stays_readable(tmp_path):
    table = by_gdal(tmp_path / "d.shp", names=["Москва", "Тверь"]).with_suffix(".dbf")
    saved(table, table.read_bytes().replace("Тверь".encode(), "Тверь".encode()[:-1] + b" "))
    assert read_polygons(table, "region").columns["name"].tolist() == ["Москва", "Твер"]


def test_an_undeclared_code_page_is_reported_and_a_declared_one_is_used(tmp_path):
    file = by_gdal(tmp_path / "d.shp", names=["北京市", "上海市"], encoding="cp936")
    assert read_polygons(file, "region").columns["name"].tolist() == ["北京市", "上海市"]
    file.with_suffix(".cpg").unlink()
    with pytest.warns(ResultWarning, match=r"garbled.*\.cpg"):
        read_polygons(file, "region")


def test_a_dbf_that_lost_a_row_in_a_spreadsheet_is_refused(tmp_path):
    write_ogr(tmp_path / "other.shp", [LAKE_SIDE], name=["Åland"]).with_suffix(".dbf").replace(
        by_gdal(tmp_path / "d.shp").with_suffix(".dbf")
    )
    with pytest.raises(InputError, match="2 shapes and 1 rows"):
        read_polygons(tmp_path / "d.shp", "region")


def test_lines_come_from_gpx_wkt_esri_json_and_one_folder_of_kml(tmp_path):
    points = "".join(f'<trkpt lon="{x}" lat="{y}"/>' for x, y in ROAD.coords)
    gpx = f'<gpx><wpt lon="1" lat="2"/><trk><trkseg>{points}</trkseg><trkseg>{points}</trkseg></trk></gpx>'
    paths = {"features": [{"geometry": {"paths": [list(ROAD.coords)] * 2}}]}
    for name, content in {
        "r.gpx": gpx,
        "r.wkt": f"{ROAD.wkt}\n{ROAD.wkt}",
        "r.json": json.dumps(paths),
    }.items():
        assert read_roads(saved(tmp_path / name, content), "roads").geometries.tolist() == [ROAD, ROAD]
    chosen = GisFile(saved(tmp_path / "d.kml", kml()), layer="Around Åland")
    assert read_polygons(chosen, "region").columns["name"].tolist() == ["Åland"]


GML = '<c xmlns:gml="http://www.opengis.net/gml" xmlns:xlink="http://www.w3.org/1999/xlink" {}>'
GML += "<member><f>{}</f></member></c>"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (esri(exceededTransferLimit=True), "incomplete.*2 features"),
        (
            '{"type": "FeatureCollection", "features": [], "properties": {"exceededTransferLimit": true}}',
            "incomplete",
        ),
        ('{"type": "FeatureCollection", "features": [], "numberMatched": 5}', "incomplete"),
        (GML.format('numberMatched="9"', ""), "1 of 9 features"),
        ('{"error": {"code": 499, "message": "Token Required"}}', "server's error.*Token Required"),
        (
            "<ExceptionReport><Exception>No such layer</Exception></ExceptionReport>",
            "server's error.*No such",
        ),
        ('{"features": [{"geometry": {"curveRings": []}}]}', "true curves"),
        ('{"transform": {"scale": [9, 9], "translate": [0, 0]}, "features": []}', "quantized"),
        (
            GML.format("", "<g><gml:Curve><gml:segments><gml:Arc/></gml:segments></gml:Curve></g>"),
            "curved edges",
        ),
        (GML.format("", '<geometry xlink:href="other.gml#a"/>'), "links, which are not followed"),
        ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "network links"),
        ("<!DOCTYPE qgis PUBLIC 'a' 'b'><qgis/>", "GIS project"),
        (b"\x00\x01\x00\x00Standard Jet DB\x00", "personal geodatabase"),
        (b"7z\xbc\xaf\x27\x1c", "Unpack it"),
        ("  0\r\nSECTION\r\n  2\r\nHEADER", "CAD drawing"),
        (b"II*\x00\x08\x00", "is a raster"),
        (table([LAKE_SIDE.wkt, ISLANDS.wkt[:60]]), "not a whole shape"),
    ],
    ids=range(17),
)
def test_what_is_not_a_whole_map_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"^region: .*{cause}"):
        read_polygons(saved(tmp_path / "d.csv", content), "region")


def test_a_windows_path_is_found_even_after_its_backslashes_became_escapes(tmp_path):
    (tmp_path / "data").mkdir()
    write_geojson(tmp_path / "data" / "roads.geojson", [ROAD])
    for name in ("data\\roads.geojson", "data\roads.geojson"):
        assert len(read_roads(f"{tmp_path}/{name}", "roads")) == 1
    with pytest.raises(InputError, match=r"data/towns\.csv \(written with backslashes\) does not exist"):
        read_roads(f"{tmp_path}/data\towns.csv", "roads")


@pytest.fixture
def server():
    """The address of a local server, and the list of what it was asked for."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        do_HEAD = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{local.server_port}/x", asked
        local.shutdown()


def with_sql(folder, sql):
    file = by_gdal(folder / "d.gpkg")
    with sqlite3.connect(file) as database:
        database.executescript(sql)
    database.close()
    return file


def test_no_file_makes_a_reader_open_an_address_or_another_file(tmp_path, server):
    address, asked = server
    other = write_geojson(tmp_path / "other.geojson", [LAKE_SIDE])
    virtual_table = "CREATE VIRTUAL TABLE t USING VirtualOGR(''{}'')"
    for target in (address, other):
        layer = f'<OGRVRTLayer name="other"><SrcDataSource>{target}</SrcDataSource></OGRVRTLayer>'
        vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
        (home := tmp_path / str(len(str(target)))).mkdir()
        (home / "v").mkdir()
        files = [
            saved(home / "a.vrt", vrt),
            saved(home / "a.gpkg", vrt),
            zipped(home / "a.zip", [saved(home / "a.shp", vrt)]),
            saved(home / "a.mif", f"Version 300\nCharset {vrt}"),
            saved(home / "a.fgb", b"fgb\x03fgb\x01" + vrt.encode()),
            saved(home / "a.tab", f'!table\nOpen Table "{target}" Hide\nCreate View v As Select * From a'),
            saved(
                home / "a.gml", f'<!DOCTYPE c [<!ENTITY e SYSTEM "{target}">]>' + GML.format("", "<n>&e;</n>")
            ),
            with_sql(home / "v", f"CREATE VIEW v AS SELECT ogr_datasource_load_layers('{target}')"),
            with_sql(
                home,
                "PRAGMA writable_schema = 1; INSERT INTO sqlite_master "
                f"VALUES ('table', 't', 't', 0, '{virtual_table.format(target)}')",
            ),
        ]
        for file in files:
            with pytest.raises(InputError, match=r"outside itself|is not GeoJSON|undefined entity"):
                read_polygons(file, "region")
    gml = by_gdal(
        tmp_path / "d.gml",
        driver="GML",
        XSISCHEMAURI=f"{address}?SERVICE=WFS&amp;REQUEST=DescribeFeatureType",
    )
    linked = json.loads(other.read_text()) | {"crs": {"type": "link", "properties": {"href": address}}}
    assert len(read_polygons(gml, "region")) == 2
    assert len(read_polygons(saved(other, json.dumps(linked)), "region")) == 1
    assert asked == []
