"""Meshes as Gmsh and DOLFINx save them, and domains in any unit of length."""

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import io
from dolfinx import mesh as meshes

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.parallel import on_root
from fem_epi.results.mesh_files import mesh_facts

GEOMETRY = """
Point(1) = {0, 0, 0}; Point(2) = {4, 0, 0}; Point(3) = {4, 3, 0}; Point(4) = {0, 3, 0};
Point(5) = {1, 1, 0}; Point(6) = {3, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Curve{5} In Surface{1};
Physical Surface("land", 1) = {1};
Physical Curve("coast", 3) = {1, 2};
Physical Curve(9) = {-1, 5};
Mesh.MeshSizeMax = 1;
"""


def by_gmsh(folder, parts=0, **options):
    import gmsh

    (folder / "a.geo").write_text(GEOMETRY)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        gmsh.open(str(folder / "a.geo"))
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        if parts:
            gmsh.model.mesh.partition(parts)
        gmsh.write(str(folder / "a.msh"))
    finally:
        gmsh.finalize()
    return folder / "a.msh"


def measures(domain):
    facts = mesh_facts(domain)
    return facts["area"], facts["road_length"]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"SaveAll": 1, "Binary": 1, "ElementOrder": 2, "RecombineAll": 1, "SaveParametric": 1},
        {"parts": 3, "FirstNodeTag": 1000},
        {"MshFileVersion": 2.2},
    ],
)
def test_a_reversed_curve_that_is_in_two_groups_is_a_road(options, tmp_path):
    assert measures(fe.mesh_file(by_gmsh(tmp_path, **options), [9])) == pytest.approx((12, 6))


def test_gmsh_runs_no_script_that_comes_with_a_mesh(tmp_path):
    file, script = by_gmsh(tmp_path), f'Printf("ran") > "{tmp_path / "trace"}";\n'
    (tmp_path / "a.msh.opt").write_text(script)
    file.write_bytes(b"\xef\xbb\xbf" + script.encode() + file.read_bytes().replace(b"\n", b"\r\n"))
    accounts = []
    with recorded_warnings(inputs=accounts):
        assert measures(fe.mesh_file(file, ["coast", 9], unit=10)) == pytest.approx((1200, 90))
    assert "area 1200" in accounts[0] and not (tmp_path / "trace").exists()


def test_what_gmsh_left_unusable_is_refused_with_its_cause(tmp_path):
    with pytest.raises(fe.InputError, match=r"Mesh\.SaveAll.*format 4"):
        fe.mesh_file(by_gmsh(tmp_path, SaveAll=1, MshFileVersion=2.2), "coast").build()
    with pytest.raises(fe.InputError, match="gmsh -2"):
        fe.mesh_file(tmp_path / "a.geo").build()
    file = by_gmsh(tmp_path)
    file.write_bytes(file.read_bytes()[:-60])
    with pytest.raises(fe.InputError, match="cut short"):
        fe.mesh_file(file).build()


def by_dolfinx(path, cell=meshes.CellType.triangle, encoding=io.XDMFFile.Encoding.HDF5):
    """A 4 by 3 rectangle. The tag 7 is on the line y = 1 among `roads`, and on x = 0 among `sides`."""
    mesh = meshes.create_rectangle(MPI.COMM_SELF, [[0, 0], [4, 3]], [4, 3], cell)
    mesh.name = "country"
    mesh.topology.create_connectivity(1, 2)
    with io.XDMFFile(MPI.COMM_SELF, path, "w", encoding) as file:
        file.write_mesh(mesh)
        sets = {"cells": (2, {7: lambda x: x[0] < 9})}
        sets["roads"] = (1, {7: lambda x: np.isclose(x[1], 1), 8: lambda x: np.isclose(x[0], 2)})
        sets["sides"] = (1, {7: lambda x: np.isclose(x[0], 0)})
        for name, (dimension, marks) in sets.items():
            tagged = {
                row: tag
                for tag, mark in marks.items()
                for row in meshes.locate_entities(mesh, dimension, mark)
            }
            rows, values = np.array(sorted(tagged.items()), np.int32).T.copy()
            tags = meshes.meshtags(mesh, dimension, rows, values)
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    return path


@pytest.mark.parallel
def test_the_facet_tags_of_an_xdmf_file_are_chosen_by_number_or_by_set(comm, folder):
    file = on_root(comm, lambda: by_dolfinx(folder / "a.xdmf").rename(folder / "renamed.xdmf"))
    for roads, length in (([8], 3), (["roads"], 7), (["roads:7", "sides"], 7)):
        assert measures(fe.mesh_file(file, roads)) == pytest.approx((12, length))
    with pytest.raises(fe.InputError, match=r"tag 7 in several sets.*'roads:7', 'sides:7'"):
        fe.mesh_file(file, [7]).build()
    on_root(comm, (folder / "a.h5").unlink)
    with pytest.raises(fe.InputError, match=r"a\.h5, which is missing"):
        fe.mesh_file(file, [8]).build()


def test_other_xdmf_files_are_read_too(tmp_path):
    file = by_dolfinx(tmp_path / "a.xdmf", meshes.CellType.quadrilateral, io.XDMFFile.Encoding.ASCII)
    assert measures(fe.mesh_file(file, [8])) == pytest.approx((12, 3))
    cells = [("triangle", [[0, 1, 2]]), ("line", [[1, 2]])]
    mixed = meshio.Mesh([[0.0, 0], [4, 0], [0, 3]], cells, cell_data={"tags": [[1], [5]]})
    mixed.write(tmp_path / "b.xdmf", data_format="XML")
    assert measures(fe.mesh_file(tmp_path / "b.xdmf", [5])) == pytest.approx((6, 5))


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_no_mesh_depends_on_the_unit_of_length(unit, tmp_path):
    def cell(scale):
        roads = scale * np.array([[[0.1, 0.2], [4.3, 1.7]], [[1, -0.5], [1.3, 2.2]]])
        return fe.periodic_cell(
            (0, 3 * scale), (0, 2 * scale), size=0.6 * scale, road_size=0.25 * scale, roads=roads
        )

    plain, scaled = mesh_facts(cell(1)), fe.write_mesh(cell(unit), tmp_path, pictures=False)
    assert measures(fe.mesh_file(tmp_path / "mesh.msh")) == pytest.approx(
        (6 * unit**2, plain["road_length"] * unit), rel=1e-9, abs=0
    )
    assert scaled["road_components"] == plain["road_components"] == 1
    assert scaled["triangles"] == pytest.approx(plain["triangles"], rel=0.02)
    assert scaled["min_angle"] == pytest.approx(plain["min_angle"], rel=0.02)


def test_a_gmsh_file_may_mix_its_line_ends(tmp_path):
    file = by_gmsh(tmp_path)
    file.write_bytes((text := file.read_bytes()).replace(b"\n", b"\r\n", text.count(b"\n") // 2))
    assert measures(fe.mesh_file(file, [9])) == pytest.approx((12, 6))
