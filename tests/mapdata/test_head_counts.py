"""People reach the nodes where the file put them, and none is lost or invented."""

import os
from warnings import catch_warnings

from mpi4py import MPI

import numpy as np
import pytest
import shapely
from map_files import write_geojson, write_raster

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.fem.nodes import nodes_of
from fem_epi.geo.rasters import mosaics
from fem_epi.mapdata import census as census_module
from fem_epi.mapdata import smoothing
from fem_epi.parallel import on_root


@pytest.fixture(autouse=True)
def _no_unexpected_doubts():
    with catch_warnings(action="error", category=fe.ResultWarning):
        yield


def square(degree=2, comm=None):
    return nodes_of(fe.box((0, 20), (0, 20), size=1, comm=comm), degree)


def density(nodes, file, **options):
    return fe.HeadCounts(file, **options).at_nodes(nodes, "initial.S")


def points(path, rows, header="x,y,population"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def moments(nodes, values):
    people = nodes.integrate(values)
    mean = np.array([nodes.integrate(values * x) for x in nodes.x.T]) / people
    return people, mean, np.sqrt(nodes.integrate(values * ((nodes.x - mean) ** 2).sum(axis=1)) / people / 2)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_point_becomes_its_gaussian(tmp_path, degree):
    nodes = square(degree)
    values = density(nodes, points(tmp_path / "p.csv", [(9.3, 10.4, 500)]), smoothing=1.5)
    exact = 500 * np.exp(-((nodes.x - [9.3, 10.4]) ** 2).sum(axis=1) / 4.5) / (4.5 * np.pi)
    np.testing.assert_allclose(values, exact, atol=1e-3 * exact.max())


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("at", [(7.13, 3.71), (0, 0), (20, 11.1)])
def test_without_smoothing_people_stay_within_a_cell(tmp_path, degree, at):
    nodes = square(degree)
    values = density(nodes, points(tmp_path / "p.csv", [(*at, 500)]), smoothing=0)
    people, mean, spread = moments(nodes, values)
    assert people == pytest.approx(500, rel=1e-13) and values.min() >= 0
    assert np.linalg.norm(mean - at) < 0.5 and spread < 0.6


def test_smoothing_defaults_to_the_distance_between_neighbours(tmp_path):
    file = points(tmp_path / "p.csv", [(9, 10, 1), (9, 10, 1), (11, 10, 2), (13, 10, 3), (13, 17, 4)])
    np.testing.assert_allclose(density(square(), file), density(square(), file, smoothing=2))


def test_pooling_many_points_barely_changes_the_density(tmp_path, monkeypatch):
    file = points(tmp_path / "p.csv", np.random.default_rng(0).uniform(4, 16, (2000, 3)))
    single = density(square(), file, smoothing=2)
    monkeypatch.setattr(smoothing, "_AFFORDABLE", 0)
    file = file.rename(tmp_path / "pooled.csv")  # past the cache
    np.testing.assert_allclose(density(square(), file, smoothing=2), single, atol=2e-3 * single.max())


def test_a_later_run_takes_the_density_and_its_warnings_from_the_cache_until_the_file_changes(
    tmp_path, monkeypatch
):
    file, reads, census = points(tmp_path / "towns.csv", [(5, 5, 100), (900, 5, 7)]), [], census_module.census
    monkeypatch.setattr(census_module, "census", lambda *given: reads.append(1) or census(*given))
    saved = file.stat()
    for people, smoothed, count in ((100, 2, 1), (100, 2, 1), (100, 3, 2), (200, 3, 3)):
        points(file, [(5, 5, people), (900, 5, 7)])
        os.utime(file, ns=(saved.st_atime_ns, saved.st_mtime_ns))
        with pytest.warns(fe.ResultWarning, match="7 people .* outside"):
            values = density(nodes := square(), file, smoothing=smoothed)
        assert (nodes.integrate(values), len(reads)) == (pytest.approx(people), count)


def test_people_just_off_the_coast_land_and_those_far_off_are_reported(tmp_path):
    file = points(tmp_path / "p.csv", [(20.4, 5, 300), (50, 5, 100)])
    with pytest.warns(fe.ResultWarning), recorded_warnings() as warnings:
        people, mean, _ = moments(square(), density(square(), file, smoothing=0))
    assert people == pytest.approx(300) and np.linalg.norm(mean - [20, 5]) < 0.3
    assert (
        "100 people (25%) are outside" in warnings[0] and "300 people (100%) are just outside" in warnings[1]
    )


@pytest.mark.parametrize("form", ["points", "polygon", "raster"])
def test_neighbours_beyond_a_land_border_are_not_taken_in(tmp_path, form):
    middles = np.arange(-9.5, 30)
    file = {
        "points": lambda: points(tmp_path / "p.csv", [(x, y, 3) for x in middles for y in middles]),
        "polygon": lambda: write_geojson(tmp_path / "p.json", [shapely.box(-10, -10, 30, 30)], pop=[4800]),
        "raster": lambda: write_raster(tmp_path / "p.tif", np.full((40, 40), 3.0), -10.25, 30.25, 1),
    }[form]()
    with pytest.warns(fe.ResultWarning, match=r"3,600 people \(75%\) are outside"):
        assert square().integrate(density(square(), file)) == pytest.approx(1200, rel=1e-9)


def test_smoothing_does_not_cross_a_strait(tmp_path):
    islands = shapely.MultiPolygon([shapely.box(9, 45, 9.3, 45.3), shapely.box(9.35, 45, 9.6, 45.3)])
    nodes = nodes_of(fe.map_domain(islands, size=4), 2)
    values = density(nodes, points(tmp_path / "p.csv", [(45.1, 9.29, 70)], "Lat,Long,Pop"), smoothing=10)
    assert nodes.integrate(values) == pytest.approx(70)
    assert not values[nodes.domain.frame.to_lonlat(nodes.x)[:, 0] > 9.33].any()


@pytest.mark.parametrize("degree", [1, 2])
def test_polygons_are_filled_evenly_and_keep_a_part_that_overhangs(tmp_path, degree):
    nodes, slant = square(degree), shapely.Polygon([(0, 0), (20, 0), (20, 7.3), (0, 4.1)])
    file = write_geojson(tmp_path / "p.json", [slant, shapely.box(0, 12, 20.1, 20)], people=["228", "1 600"])
    values, y = density(nodes, file), nodes.x[:, 1]
    assert nodes.integrate(values) == pytest.approx(1828, rel=1e-12)
    np.testing.assert_allclose(values[y < 3], 2)
    np.testing.assert_allclose(values[y > 13], 10)
    assert not values[(y > 8.5) & (y < 11)].any()


def test_a_table_joins_polygons_whatever_became_of_leading_zeros(tmp_path):
    strips = [shapely.box(x, 0, x + width, 20) for x, width in ((0, 2), (2, 6), (8, 6), (14, 6))]
    file = write_geojson(tmp_path / "p.json", strips, code=["001", "001", "010", "011"])
    table = points(tmp_path / "t.csv", [(10, 600), (1, 160), ("Abroad", 7)], "ID,residents")
    nodes = square()
    with pytest.warns(fe.ResultWarning), recorded_warnings() as warnings:
        values = density(nodes, file, table=table, id="code", table_id="id")
    assert "no number for 1 features, such as '11'" in warnings[0] and "'abroad'" in warnings[1]
    np.testing.assert_allclose(values[nodes.x[:, 0] < 7], 1)
    assert nodes.integrate(values) == pytest.approx(760)
    for rows, message in (([(1, 5), ("01", 6)], "2 rows whose code is '1'"), ([(2, 5)], "none match")):
        with pytest.raises(fe.InputError, match=message):
            density(nodes, file, table=points(table, rows, "code,pop"), id="code")


def test_a_whole_listed_with_its_parts_is_reported(tmp_path):
    file = write_geojson(
        tmp_path / "p.json", [shapely.box(0, 0, 20, 20), shapely.box(0, 0, 9, 20)], pop=[9, 4]
    )
    with pytest.warns(fe.ResultWarning, match="polygons overlap"):
        density(square(), file)


@pytest.mark.parametrize("cells", [4, 200])
def test_a_raster_coarse_or_fine_keeps_its_density_and_its_nodata(tmp_path, monkeypatch, cells):
    monkeypatch.setattr(mosaics, "_STRIP", 3000)
    grid = np.full((cells, cells), 7 * (20 / cells) ** 2)
    grid[: cells // 2, : cells // 4] = -99999
    nodes = square()
    values = density(nodes, write_raster(tmp_path / "p.tif", grid, 0, 20, 20 / cells, nodata=-99999))
    x, y = nodes.x.T
    assert nodes.integrate(values) == pytest.approx(7 * 350, rel=1e-11)
    np.testing.assert_allclose(values[(x > 6) | (y < 9)], 7, rtol=1e-9)
    assert not values[(x < 4) & (y > 11)].any()


def test_a_raster_is_smoothed_by_the_gaussian_asked_for(tmp_path):
    nodes, file = square(), write_raster(tmp_path / "p.tif", np.pad([[90.0]], (9, 10)), 0, 20, 1)
    sharp, smooth = (moments(nodes, density(nodes, file, smoothing=width)) for width in (0, 2))
    assert smooth[0] == pytest.approx(90) and smooth[1] == pytest.approx([9.5, 10.5], abs=0.03)
    assert smooth[2] == pytest.approx(np.hypot(sharp[2], 2), rel=1e-3)


def test_a_world_raster_is_read_on_both_sides_of_the_antimeridian(tmp_path):
    island = shapely.Polygon([(179.2, -17), (-179.2, -17), (-179.2, -16), (179.2, -16)])
    grid = np.zeros((180, 360), np.int32)
    grid[106, [0, -1]] = 100, 300
    nodes = nodes_of(fe.map_domain(island, size=15), 2)
    with pytest.warns(fe.ResultWarning, match="just outside"):
        values = density(nodes, write_raster(tmp_path / "p.tif", grid, -180, 90, 1, "EPSG:4326"))
    assert nodes.integrate(values) == pytest.approx(400, rel=1e-10)
    assert nodes.integrate(values * (nodes.x[:, 0] < 0)) == pytest.approx(300, rel=0.02)


@pytest.mark.parallel
@pytest.mark.parametrize("form", ["points", "polygons", "raster"])
def test_the_density_does_not_depend_on_the_ranks(comm, folder, form):
    random = np.random.default_rng(1)
    discs = shapely.buffer(shapely.points(random.uniform(0, 20, (5, 2))), 3)
    write = {
        "points": lambda: points(folder / "p.csv", random.uniform(0, 21, (60, 3))),
        "polygons": lambda: write_geojson(folder / "p.json", discs, pop=[1, 2, 3, 4, 5]),
        "raster": lambda: write_raster(folder / "p.tif", random.random((30, 30)), -0.3, 20.5, 0.7),
    }[form]
    file, shared, alone = on_root(comm, write), square(), square(comm=MPI.COMM_SELF)
    _, same = smoothing.KDTree(alone.x).query(shared.x)
    for width in (0, 1):
        with pytest.warns(fe.ResultWarning):
            values, expected = (density(nodes, file, smoothing=width) for nodes in (shared, alone))
        assert comm.allreduce(np.allclose(values, expected[same], rtol=1e-8, atol=1e-10), MPI.LAND)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(1, 1, -5)], {}, "line 2: '-5' in column 'population' is no head count"),
        ([(90, 1, 5)], {}, "puts nobody in the domain"),
        ([(1, 1, 5)], {"smoothing": 5000}, "smoothing is 5000.*unit"),
        ([(1, 1, 5)], {"smoothing": -1}, "smoothing must be zero or more"),
        ([(1, 1, 5)], {"column": "populaton"}, "Did you mean 'population'"),
        ([(1, 1, 5)], {"band": 1}, "takes no band"),
    ],
)
def test_bad_head_counts_are_refused_on_every_rank(comm, folder, rows, options, message):
    with pytest.raises(fe.InputError, match=f"initial.S.*{message}"):
        density(square(), on_root(comm, lambda: points(folder / "p.csv", rows)), **options)


def test_an_undeclared_nodata_or_an_unchosen_band_is_refused(tmp_path):
    file = write_raster(
        tmp_path / "p.tif", np.float32([[[5, -3.4e38], [0, 0]], [[6, np.nan], [0, 0]]]), 0, 20, 10
    )
    with pytest.raises(fe.InputError, match="Set band"):
        density(square(), file)
    with pytest.raises(fe.InputError, match=r"set nodata = -3\.3999"):
        density(square(), file, band=1)
    totals = [square().integrate(density(square(), file, band=band, nodata=-3.4e38)) for band in (1, 2)]
    assert totals == pytest.approx([5, 6])
