"""Rates from rasters, polygons, points and road classes."""

import numpy as np
import pytest
import shapely
from map_files import write_geojson, write_raster

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import FIELD, ROADS, Place
from fem_epi.parallel import largest, on_root, smallest


def square(place=FIELD):
    return nodes_of(fe.box((0, 10), (0, 10), size=0.7, roads=[[(0, 0), (10, 0), (0, 9)]]), 2, place)


def values_of(nodes, file, **options):
    return fe.MapValues(file, **options).at_nodes(nodes, "model.diffusion")


@pytest.mark.parallel
@pytest.mark.parametrize("place", Place)
@pytest.mark.parametrize("form", ["raster", "polygons"])
def test_a_step_keeps_its_integral_and_never_overshoots(comm, folder, form, place):
    halves = [shapely.box(-6, -5, 4, 15), shapely.box(4, -5, 14, 15)]
    write, options = {
        "raster": (lambda: write_raster(folder / "d.tif", [[0.0, 50.0]] * 2, -6, 15, 10), {}),
        "polygons": (lambda: write_geojson(folder / "d.json", halves, d=[0, 50]), {"column": "d"}),
    }[form]
    nodes = square(place)
    values = values_of(nodes, on_root(comm, write), **options)
    assert nodes.integrate(values) == pytest.approx(0.6 * 50 * nodes.integrate(1.0), rel=1e-8)
    assert smallest(comm, values) == 0 and largest(comm, values) == pytest.approx(50)


@pytest.mark.parallel
def test_a_small_gap_takes_the_nearest_value_and_a_large_one_needs_a_default(comm, folder):
    nodes, grid = square(), np.full((10, 10), 3.0)
    grid[4, 4] = np.nan
    values = values_of(nodes, on_root(comm, lambda: write_raster(folder / "a.tif", grid, 0, 10, 1)))
    assert largest(comm, np.abs(values - 3)) < 1e-7
    half = on_root(comm, lambda: write_raster(folder / "b.tif", grid[:, 5:], 0, 10, 1))
    with pytest.raises(fe.InputError, match=r"model.diffusion.*no value on \d\d% .*default"):
        values_of(nodes, half)
    assert nodes.integrate(values_of(nodes, half, default=1)) == pytest.approx(200)


def test_points_give_the_nearest_value(tmp_path):
    (tmp_path / "d.csv").write_text("x;y;rate\n2;5;0,25\n7;5;1,5\n")
    nodes = square()
    clear = np.abs(nodes.x[:, 0] - 4.5) > 1e-6
    expected = np.where(nodes.x[:, 0] < 4.5, 0.25, 1.5)
    assert (values_of(nodes, tmp_path / "d.csv", column="rate") == expected)[clear].all()


@pytest.fixture
def roads(comm, folder):
    lines = [shapely.LineString([(9, y), (9.5, y)]) for y in (45.1, 45.2, 45.3)]
    kinds = ["motorway", "motorway_link", "primary"]
    file = on_root(comm, lambda: write_geojson(folder / "r.json", lines, highway=kinds))
    return nodes_of(fe.map_domain(shapely.box(8.9, 45, 9.6, 45.4), file, size=6), 2, ROADS)


@pytest.mark.parallel
def test_each_road_takes_its_class_and_a_link_that_of_its_road(comm, roads):
    values = fe.ByClass("Highway", {"Motorway": 20}, default=2).on_cells(roads, "model.road_diffusion")
    latitudes = roads.domain.frame.to_lonlat(roads.dof_x[roads.cells[:, 0]])[:, 1]
    assert largest(comm, np.abs(values - np.where(latitudes < 45.25, 20, 2))) == 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (fe.ByClass("hihgway", {"motorway": 1}), "Did you mean 'highway'"),
        (fe.ByClass("highway", {"motorway": 1}), "no number for primary"),
        (fe.ByClass("highway", {"autostrada": 1}, 1), "names no class"),
        (fe.ByClass("highway", {"motorway": -1}, 1), "values.motorway must be zero or more"),
    ],
)
def test_classes_that_do_not_fit_the_roads_are_refused(roads, given, message):
    with pytest.raises(fe.InputError, match=message):
        given.on_cells(roads, "model.road_diffusion")


def test_true_and_false_are_one_and_zero(tmp_path):
    parts = [shapely.box(0, 0, 4, 10), shapely.box(4, 0, 10, 10)]
    nodes, file = square(), write_geojson(tmp_path / "d.json", parts, urban=[True, False], odd=["no", "3"])
    assert nodes.integrate(values_of(nodes, file, column="urban")) == pytest.approx(40)
    with pytest.raises(fe.InputError, match="'no' in column 'odd' is not a number"):
        values_of(nodes, file, column="odd")
