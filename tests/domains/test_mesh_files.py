"""Reading a user's mesh, and writing ours."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from maps import write_features

import fem_epi as fe
from fem_epi.results.mesh_files import mesh_facts

POINTS = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [1, 1, 0], [2, 1, 0], [9, 9, 0]], float)
TRIANGLES = [[0, 1, 4], [0, 3, 4], [1, 2, 5], [1, 5, 4]]
LINES = [[0, 1], [1, 2], [1, 4]]
MESHES = Path(__file__).parents[2] / "meshes"


def saved(
    path, file_format=None, cells=("triangle", TRIANGLES), lines=LINES, points=POINTS, array="gmsh:physical"
):
    """Two unit squares, with a coast (7) along the bottom and a road (8) between them."""
    tags = [np.full(len(cells[1]), 1), np.array([7, 7, 8])]
    names = {"coast": np.array([7, 1]), "road": np.array([8, 1]), "land": np.array([1, 2])}
    mesh = meshio.Mesh(points, [cells, ("line", lines)], cell_data={array: tags})
    if array == "gmsh:physical":
        mesh.field_data, mesh.cell_data["gmsh:geometrical"], file_format = names, tags, "gmsh22"
    meshio.write(path, mesh, file_format)
    return path


@pytest.mark.parametrize(
    ("roads", "length"), [(["road"], 1), ([7], 2), (["coast", 8, "7"], 3), ("road", 1), (None, 0)]
)
def test_roads_are_groups_by_name_or_number_in_the_given_unit(roads, length, folder):
    facts = mesh_facts(fe.mesh_file(saved(folder / "a.msh"), roads, unit=10))
    assert (facts["vertices"], facts["area"], facts["road_length"]) == (6, 200, 10 * length)


@pytest.mark.parametrize(
    ("name", "array"), [("a.vtu", "markers"), ("a.mesh", "medit:ref"), ("a.vtk", "CellEntityIds")]
)
def test_other_formats_give_the_same_mesh(name, array, folder):
    facts = mesh_facts(fe.mesh_file(saved(folder / name, array=array), [7]))
    assert (facts["triangles"], facts["area"], facts["road_length"]) == (4, 2, 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"cells": ("quad", [[0, 1, 4, 3], [1, 4, 5, 2]])},
        {"cells": ("triangle", TRIANGLES * 2)},
        {"points": POINTS[:, [0, 2, 1]] + 5},
    ],
)
def test_quadrilaterals_repeated_cells_and_upright_planes_are_read(keys, folder):
    facts = mesh_facts(fe.mesh_file(saved(folder / "a.msh", **keys), ["road"]))
    assert (facts["triangles"], facts["area"], facts["road_length"]) == (4, 2, 1)


def test_a_cut_between_coinciding_vertices_is_reported(folder):
    cells = ("triangle", [[0, 1, 4], [0, 3, 4], [1, 2, 5], [1, 5, 6]])
    with pytest.warns(fe.ResultWarning, match="walls"):
        fe.mesh_file(saved(folder / "a.msh", cells=cells, points=POINTS[[0, 1, 2, 3, 4, 5, 4]])).build()


@pytest.mark.parametrize(
    ("keys", "roads", "words"),
    [
        ({}, ["raod"], "Did you mean 'road'"),
        ({}, ["land"], "no group of lines"),
        ({}, [1.5], "names or numbers"),
        ({"lines": [[0, 1], [1, 2], [3, 1]]}, ["road"], "not an edge of any triangle"),
        ({"cells": ("tetra", [[0, 1, 3, 4]])}, None, "tetra"),
        ({"cells": ("line", LINES)}, None, "no triangles"),
        ({"cells": ("triangle", [*TRIANGLES, [0, 1, 3]])}, None, "overlap"),
        ({"cells": ("triangle", [[0, 1, 2]])}, None, "no area"),
    ],
)
def test_a_mesh_that_cannot_be_used_is_refused(keys, roads, words, folder):
    with pytest.raises(fe.InputError, match=words):
        fe.mesh_file(saved(folder / "a.msh", **keys), roads).build()


@pytest.mark.parametrize(
    "content", ["", "hello", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n", "\n$EndFemEpi\n"]
)
def test_a_damaged_file_is_refused_quietly(content, folder, capsys):
    (folder / "a.msh").write_text(content)
    with pytest.raises(fe.InputError, match=r"domain\.file: .*a\.msh"):
        fe.mesh_file(folder / "a.msh").build()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["map", "cell", "interval"])
def test_a_mesh_that_we_wrote_reads_back_the_same(kind, folder, comm):
    roads = folder / "roads.geojson"
    if comm.rank == 0:
        classes = [{"highway": "motorway"}, {"highway": "primary"}]
        write_features(roads, [[(0, 0), (30, 20)], [(0, 20), (25, 0)]], classes)
    domain = {
        "map": lambda: fe.map_domain(roads=roads, size=4),
        "cell": lambda: fe.periodic_cell(
            (0, 2), (0, 1), size=0.3, roads=[[[0, 0.3], [2, 0.3]]], periodic=["x"]
        ),
        "interval": lambda: fe.box((0, 1), size=0.1),
    }[kind]()
    facts = fe.write_mesh(domain, folder, pictures=False)
    again = fe.mesh_file(folder / "mesh.msh")
    assert json.loads((folder / "mesh.json").read_text()) == {"format": 1} | facts
    assert (again.periodic, again.frame, again.dimension) == (domain.periodic, domain.frame, domain.dimension)
    for name in ("points", "cells", "road_edges", "road_kinds", "road_attributes"):
        np.testing.assert_array_equal(
            getattr(again.build().stored, name), getattr(domain.build().stored, name)
        )


def test_groups_survive_writing_and_the_picture_is_drawn(folder):
    fe.write_mesh(fe.mesh_file(saved(folder / "a.msh"), ["coast", "road"]), folder)
    again = fe.mesh_file(folder / "mesh.msh", ["road"])
    assert again.roads.attributes[again.roads.kinds[0]] == {"tag": 8, "name": "road"}
    assert mesh_facts(again)["road_length"] == 1
    assert (folder / "mesh.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "area", "length"), [("half_plane", 200 * 50, 200), ("cell", 100, 20)])
def test_the_ready_made_geometries_mesh_as_described(name, area, length, folder):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        gmsh.open(str(MESHES / f"{name}.geo"))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(folder / "a.msh"))
    finally:
        gmsh.finalize()
    facts = mesh_facts(fe.mesh_file(folder / "a.msh", ["roads"]))
    assert (facts["area"], facts["road_length"]) == pytest.approx((area, length))
