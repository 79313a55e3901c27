"""A map from its files to a DOLFINx mesh."""

import subprocess
import sys

from mpi4py import MPI

import pyproj
import pytest
import shapely
from maps import map_of, triangulated

import fem_epi as fe
from fem_epi.domains import gmsh_process, map_meshing, mesher
from fem_epi.results.mesh_files import mesh_facts

SQUARE, ROAD = shapely.box(0, 0, 20, 20), [(2, 3), (18, 15)]


@pytest.mark.parallel
@pytest.mark.parametrize("west", [10, 179.5])
def test_areas_and_lengths_are_those_on_the_earth_even_across_the_antimeridian(west):
    east, earth = (west + 181) % 360 - 180, pyproj.Geod(ellps="WGS84")
    region = shapely.Polygon([(west, 60), (east, 60), (east, 61), (west, 61)])
    road = shapely.LineString([(west + 0.1, 60.2), (east - 0.1, 60.8)])
    domain = fe.map_domain(region, road, size=10)
    facts = mesh_facts(domain)
    assert facts["area"] == pytest.approx(earth.geometry_area_perimeter(region)[0] / 1e6, rel=1e-3)
    assert facts["road_length"] == pytest.approx(earth.geometry_length(road) / 1e3, rel=1e-4)
    assert facts["distortion"] < 1e-4
    assert domain.roads.mesh.topology.index_map(1).size_global > 5


def test_a_projection_that_stretches_the_map_is_reported():
    with pytest.warns(fe.ResultWarning, match="stretches lengths by up to 4"):
        triangulated([ROAD], crs="EPSG:3857")


def test_a_changed_file_is_meshed_again(folder):
    lengths = [mesh_facts(map_of(folder, [[(0, 0), (end, 0)]]))["road_length"] for end in (20, 30)]
    assert lengths == pytest.approx([20, 30], rel=1e-4)


def test_a_cached_map_loads_no_gis_library(folder):
    road = map_of(folder, [ROAD]).blueprint.roads.file
    assert fe.map_domain(roads=road, size=5, comm=MPI.COMM_SELF).mesh
    script = (
        "import sys, fem_epi as fe; domain = fe.map_domain(roads=sys.argv[1], size=5)\n"
        "from fem_epi.results.mesh_files import mesh_facts; mesh_facts(domain)\n"
        "sys.exit(' '.join({'shapely', 'pyproj', 'gmsh', 'matplotlib', 'meshio'} & set(sys.modules)) or None)"
    )
    subprocess.run([sys.executable, "-c", script, road], check=True, timeout=120)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "region or roads"),
        ({"roads": [ROAD], "region": [SQUARE], "margin": 3}, "domain.margin"),
        ({"roads": [ROAD], "margin": 5000}, "kilometres"),
        ({"roads": [ROAD], "size": 1e-3}, r"domain.size = 0.001 .* max_unknowns"),
        ({"roads": [ROAD], "region": [SQUARE], "road_size": 1e-4}, r"domain.road_size .* max_unknowns"),
        ({"roads": [ROAD], "detail": 1e-8}, "domain.detail"),
        ({"roads": [ROAD], "size": 5000}, "kilometres"),
        ({"region": [SQUARE], "size": 5000}, "kilometres"),
        ({"roads": [[(50, 0), (90, 0)]], "region": [SQUARE]}, "outside domain.region.* longitude"),
        ({"roads": [[(5, 5), (5, 5)]]}, "no length"),
    ],
)
def test_a_map_that_cannot_be_meshed_is_refused_with_the_key(keys, words):
    with pytest.raises(fe.InputError, match=words):
        triangulated(**keys)


def test_too_many_segments_are_refused(monkeypatch):
    monkeypatch.setattr(map_meshing, "MAX_ROAD_SEGMENTS", 1)
    with pytest.raises(fe.InputError, match="fewer classes"):
        triangulated([[(0, 0), (9, 0), (9, 9)]])


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("import os, signal; os.kill(os.getpid(), signal.SIGKILL)", "signal 9"),
        ("import time; time.sleep(60)", "stopped after"),
        ("raise Exception('Unable to recover the edge on curve 1')", "Unable to recover"),
    ],
)
def test_a_failure_of_gmsh_names_a_place_on_the_earth(program, words, folder, monkeypatch):
    (folder / "worker.py").write_text(program)
    monkeypatch.setattr(gmsh_process, "WORKER", folder / "worker.py")
    if "sleep" in program:
        monkeypatch.setattr(mesher, "run_gmsh", lambda job, _: gmsh_process.run_gmsh(job, 0.2))
    with pytest.raises(fe.SolverError, match=rf"{words}.*longitude (9\.9|10\.)\d+, latitude (44\.9|45\.)"):
        triangulated([ROAD], [SQUARE])


def test_every_road_keeps_its_name_in_the_cache_and_in_a_mesh_file(tmp_path):
    rows = [{"ref": f"A{n}", "FULLNAME": f"Via {n}", "osm_id": n} for n in range(260)]
    roads = [[(n % 20 * 10, n // 20 * 10), (n % 20 * 10 + 6, n // 20 * 10)] for n in range(260)]
    made = map_of(tmp_path, roads, properties=rows, size=8, comm=MPI.COMM_SELF)
    fe.write_mesh(made, tmp_path, pictures=False)
    for domain in (made, fe.mesh_file(tmp_path / "mesh.msh", comm=MPI.COMM_SELF)):
        mesh = domain.whole()
        x, y = ((mesh.points[mesh.road_edges].mean(axis=1) + 1) // 10).astype(int).T
        expected = [{"ref": f"A{n}", "FULLNAME": f"Via {n}"} for n in x + 20 * y]
        assert [mesh.road_attributes[kind] for kind in mesh.road_kinds] == expected
