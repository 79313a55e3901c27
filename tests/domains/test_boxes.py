"""Boxes, the half-plane's window and periodic cells."""

import numpy as np
import pytest
import shapely
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import area_of, assert_sound, roads_of

import fem_epi as fe
from fem_epi.results.mesh_files import mesh_facts

grid_points = st.tuples(st.integers(0, 4), st.integers(0, 3))
polylines = st.lists(st.lists(grid_points, min_size=2, max_size=3, unique=True), min_size=1, max_size=4)


def measure(mesh):
    return mesh.comm.allreduce(fem.assemble_scalar(fem.form(1 * ufl.dx(mesh))))


@pytest.mark.parallel
def test_the_distributed_mesh_holds_the_whole_box_and_each_road_once():
    roads = [[[0, 1], [4, 1]], [[2, 0], [2, 3]], [[0, 0], [4, 0]], [[1, 1], [3, 1]]]
    domain = fe.box((0, 4), (0, 3), size=0.5, roads=roads)
    assert measure(domain.mesh) == pytest.approx(12)
    assert measure(domain.roads.mesh) == pytest.approx(11)
    assert mesh_facts(domain)["road_components"] == 1


@settings(max_examples=10)
@given(polylines)
def test_roads_stay_exactly_as_drawn(roads):
    mesh = fe.box((0, 4), (0, 3), size=1, roads=roads).blueprint.triangulate(1e6)
    drawn = shapely.union_all([shapely.LineString(road) for road in roads])
    assert area_of(mesh) == pytest.approx(12)
    assert roads_of(mesh).length == pytest.approx(drawn.length)
    assert drawn.buffer(1e-7).contains(roads_of(mesh))


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_two_close_roads_get_sound_triangles_in_any_unit(scale):
    roads = scale * np.array([[[0, 1], [4, 1]], [[1, 1.02], [3, 1.02]]])
    assert_sound(fe.box((0, 4 * scale), (0, 3 * scale), size=scale, roads=roads).blueprint.triangulate(1e6))


def test_triangles_grow_from_the_road_size_to_the_size():
    mesh = fe.half_plane((-10, 10), 12, size=1, road_size=0.1).whole()
    corners = mesh.points[mesh.cells]
    edges, lowest = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2), corners[..., 1].min(axis=1)
    assert edges[lowest == 0].mean() == pytest.approx(0.1, rel=0.15)
    assert edges[lowest > 5].mean() == pytest.approx(1, rel=0.15)
    assert roads_of(mesh).bounds == (-10, 0, 10, 0)
    assert_sound(mesh)


def test_an_interval_has_no_cell_longer_than_the_size():
    mesh = fe.box((-1, 2), size=0.4).whole()
    assert np.diff(mesh.points[mesh.cells, 0]) == pytest.approx(3 / 8)


@settings(max_examples=8)
@given(polylines, st.sampled_from([["x"], ["y"], ["x", "y"]]))
def test_joined_sides_have_the_same_vertices(roads, periodic):
    cell = fe.periodic_cell((0, 4), (0, 3), size=1, road_size=0.5, roads=roads, periodic=periodic)
    points = cell.blueprint.triangulate(1e6).points
    for axis in map("xy".index, periodic):
        low, high = (np.sort(points[points[:, axis] == side, 1 - axis]) for side in (0, (4, 3)[axis]))
        assert len(low) > 2 and low.tolist() == high.tolist()


@pytest.mark.parametrize(
    ("roads", "length"),
    [
        ([[[0, 0], [2, 0]], [[0, 1], [2, 1]]], 2),
        ([[[1.5, 0.2], [2.5, 0.2]]], 1),
        ([[[1, 0], [3, 2]]], 8**0.5),
    ],
)
def test_a_road_on_or_across_a_seam_counts_once_and_stays_in_one_piece(roads, length):
    facts = mesh_facts(fe.periodic_cell((0, 2), (0, 1), size=0.3, roads=roads))
    assert (facts["road_length"], facts["road_components"]) == (pytest.approx(length), 1)


@pytest.mark.parallel
def test_a_repeated_cell_is_copies_of_the_cell_with_no_wall_between_them():
    cell = fe.periodic_cell((1, 3), (0, 1), size=0.3, roads=[[[1, 0], [3, 0]]], repeat=[3, 2])
    block = cell.for_run()
    assert block.bounds.tolist() == [[1, 0], [7, 2]]
    assert block.comm.allreduce(fem.assemble_scalar(fem.form(1 * ufl.ds(block.mesh)))) == pytest.approx(16)
    facts = mesh_facts(block)
    assert (facts["triangles"], facts["road_components"]) == (6 * mesh_facts(cell)["triangles"], 2)
    assert block.in_medium(np.array([[6.5, 1.25]])) == pytest.approx(np.array([[2.5, 0.25]]))


@pytest.mark.parametrize(
    ("make", "keys", "words"),
    [
        (fe.box, {"x": (1, 0)}, "domain.x"),
        (fe.box, {"size": 0}, "domain.size"),
        (fe.box, {"size": 1e-6}, "max_unknowns"),
        (fe.box, {"road_size": 2}, "domain.road_size"),
        (fe.box, {"roads": [[[0, 0], [2, 0]]]}, r"domain.roads\[0\].*outside"),
        (fe.box, {"roads": [[0, 0], [1, 0]]}, r"domain.roads\[0\]"),
        (fe.box, {"y": None, "roads": [[[0, 0], [1, 0]]]}, "domain.y"),
        (fe.periodic_cell, {"periodic": ["z"]}, "domain.periodic"),
        (fe.periodic_cell, {"periodic": ["x"], "repeat": [2, 2]}, "walls"),
        (fe.periodic_cell, {"repeat": 10**6}, "domain.repeat"),
    ],
)
def test_bad_keys_are_refused_by_name(make, keys, words):
    with pytest.raises(fe.InputError, match=words):
        make(**{"x": (0, 1), "y": (0, 1), "size": 0.5} | keys).for_run().build()
