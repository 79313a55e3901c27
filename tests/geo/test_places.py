"""Places by name, through the real OSMnx and a stand-in for Nominatim and Overpass on this machine."""

import json
import socket
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote_plus

import pytest
import shapely

from fem_epi.domains.map_domain import map_domain
from fem_epi.errors import InputError
from fem_epi.geo.sources import GisFile
from fem_epi.geo.vectors import read_polygons, read_roads

BORDER = shapely.box(9, 45, 9.2, 45.2)
AREA = {"geojson": BORDER.__geo_interface__, "boundingbox": [45, 45.2, 9, 9.2], "lat": 45.1, "lon": 9.1}
ELEMENTS = [
    *({"type": "node", "id": n, "lon": 9 + n / 25, "lat": 45.1} for n in range(1, 5)),
    {"type": "way", "id": 1, "nodes": [1, 2, 3], "tags": {"highway": "motorway", "bridge": "yes"}},
    {"type": "way", "id": 2, "nodes": [3, 4], "tags": {"highway": "track"}},
]
PLACE = GisFile(place="Squareland")


class StandIn(BaseHTTPRequestHandler):
    def do_GET(self):
        self.answer(
            200, [AREA | {"display_name": "Squareland", "importance": 1}] * ("Squareland" in self.path)
        )

    def do_POST(self):
        self.server.queries.append(
            unquote_plus(self.rfile.read(int(self.headers["Content-Length"])).decode())
        )
        self.answer(self.server.status, {"elements": ELEMENTS} | self.server.extra)

    def answer(self, status, content):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    osmnx = pytest.importorskip("osmnx")
    with HTTPServer(("127.0.0.1", 0), StandIn) as running:
        running.queries, running.status, running.extra = [], 200, {}
        address = f"http://127.0.0.1:{running.server_port}"
        settings = {"nominatim_url": address, "overpass_url": address, "doh_url_template": None}
        for name, value in (settings | {"overpass_rate_limit": False}).items():
            monkeypatch.setattr(osmnx.settings, name, value)
        monkeypatch.setenv("FEM_EPI_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(time, "sleep", lambda _: None)
        monkeypatch.setattr(socket, "getaddrinfo", socket.getaddrinfo)  # OSMnx replaces it
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_roads_and_border_are_downloaded_once_and_then_need_no_osmnx(server, monkeypatch):
    for _ in range(2):
        roads = read_roads(PLACE, "roads")
        assert (roads.columns["highway"].tolist(), roads.columns["bridge"].tolist()) == (
            ["motorway"],
            ["yes"],
        )
        assert roads.geometries[0].length == pytest.approx(0.08)
        assert read_polygons(PLACE, "region").geometries[0].equals(BORDER)
        monkeypatch.setitem(sys.modules, "osmnx", None)
    (query,) = server.queries
    assert "motorway" in query and "track" not in query


def test_a_map_of_a_place_has_its_border(server):
    domain = map_domain(roads=PLACE, size=5)
    corners = domain.frame.to_lonlat(domain.mesh.geometry.x[:, :2])
    assert shapely.multipoints(corners).bounds == pytest.approx(BORDER.bounds, abs=1e-3)
    assert domain.roads.attributes[0]["highway"] == "motorway"


def test_other_classes_are_another_download(server):
    assert [
        len(read_roads(GisFile(place="Squareland", classes=classes), "roads")) for classes in (None, "all")
    ] == [1, 2]


@pytest.mark.parametrize(
    ("status", "extra", "message"),
    [(200, {"remark": "runtime error: timed out"}, "incomplete"), (500, {}, "500"), (429, {}, "429")],
)
def test_a_failed_or_partial_answer_is_refused_and_not_kept(server, status, extra, message):
    server.status, server.extra = status, extra
    with pytest.raises(InputError, match=f"roads.place: 'Squareland'.*{message}"):
        read_roads(PLACE, "roads")
    server.status, server.extra = 200, {}
    assert len(read_roads(PLACE, "roads")) == 1


def test_an_unknown_place_is_refused(server):
    with pytest.raises(InputError, match="'Nowhere' is not an area"):
        read_roads(GisFile(place="Nowhere"), "roads")


def test_without_osmnx_the_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmnx", None)
    with pytest.raises(InputError, match=r"fem_epi\[osm\]"):
        read_roads(PLACE, "roads")
