"""Forms of files that other programs' users have reported as misread: each is read right, or says why not."""

import json
from functools import cache
from warnings import catch_warnings

from mpi4py import MPI

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import rasterio
import shapely
from map_files import write_geojson, write_ogr, write_raster
from pyarrow import feather

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.fem.nodes import nodes_of
from fem_epi.geo.tables.coordinates import table_points
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.table import read_table
from fem_epi.parallel import on_root

HALVES = [shapely.box(-11, -21, -10.5, -20), shapely.box(-10.5, -21, -10, -20)]
GRID = np.arange(1.0, 101).reshape(10, 10)


@cache
def land():
    return nodes_of(fe.map_domain(shapely.box(-11, -21, -10, -20), size=25, comm=MPI.COMM_SELF), 1)


def density(file, nodes=None, **options):
    with catch_warnings(action="ignore"), recorded_warnings() as warnings:
        return fe.HeadCounts(file, **options).at_nodes(nodes or land(), "initial.S"), " ".join(warnings)


def people(file, **options):
    values, warnings = density(file, **options)
    return pytest.approx(land().integrate(values), rel=1e-4), warnings


def written(folder, text, name="t.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def joined(folder, table, codes=("A", "B")):
    return people(write_geojson(folder / "map.json", HALVES, code=codes), table=table, id="code")


def workbook(folder, *rows, hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    "place",
    [
        "10.5125W;20.25S",
        "W 10,5125;S 20,25",
        "10°30'45\"W;20° 15′ S",  # noqa: RUF001
        "-10:30:45;20d15m00S",
        "W10 30.75;-20.25°",
    ],
)
def test_angles_with_minutes_or_hemispheres_are_read(tmp_path, place):
    table = read_table(written(tmp_path, f"lon;lat\n{place}\n-0°30';1\n"), "key")
    np.testing.assert_allclose(table_points(table, None, None, planar=False), [[-10.5125, -20.25], [-0.5, 1]])


@pytest.mark.parametrize("place", ["20.25S,10.5W", "10°75'W,20S", "-10.5W,20S"])
def test_an_impossible_angle_is_refused(tmp_path, place):
    with pytest.raises(fe.InputError, match=r"line 2.*no angle to the E or W"):
        people(written(tmp_path, f"lon,lat,population\n{place},5\n"))


@pytest.mark.parametrize("nowhere", ["0,0", "0.000004,0.000414", "0,99.999999"])
def test_a_place_that_a_geocoder_did_not_find_has_no_coordinates(tmp_path, nowhere):
    count, warnings = people(written(tmp_path, f"lon,lat,population\n-10.5,-20.5,70\n{nowhere},30\n"))
    assert count == 70 and "30 in all, have no coordinates" in warnings


def test_a_grid_keeps_its_point_at_longitude_and_latitude_zero(tmp_path):
    table = read_table(written(tmp_path, "lon,lat\n0,0\n2.5,0\n"), "key")
    assert table_points(table, None, None, planar=False).tolist() == [[0, 0], [2.5, 0]]


def test_namibia_is_no_missing_value(tmp_path):
    assert joined(tmp_path, written(tmp_path, "code,population\nNA,70\nBW,30\n"), ("NA", "BW")) == (100, "")


def test_a_round_code_that_r_wrote_with_an_exponent_joins(tmp_path):
    table = written(tmp_path, "code,population\n1e+05,70\n100001,30\n")
    assert joined(tmp_path, table, ("100000", "100001")) == (100, "")


def test_codes_that_a_spreadsheet_rounded_are_refused(tmp_path):
    codes = ("360610001001", "36061")
    with pytest.raises(fe.InputError, match=r"3\.60610E\+11.*rounded"):
        joined(tmp_path, written(tmp_path, "code,population\n3.60610E+11,70\n36061,30\n"), codes)
    with pytest.raises(fe.InputError, match="rounded"):
        RegionIndex(codes, codes).join(["3,6061E+11", "36061"], "key", [])


def test_a_merged_cell_names_the_region_of_all_its_rows(tmp_path):
    rows = [("code", "sex", "population"), ("A", "F", 40), (None, "M", 30), ("B", "F", 20), (None, "M", 10)]
    count, warnings = joined(tmp_path, workbook(tmp_path, *rows))
    assert count == 100 and "named once" in warnings


def test_a_blank_stratum_in_a_join_is_reported(tmp_path):
    count, warnings = joined(
        tmp_path, written(tmp_path, "code,sex,population\nA,F,\nA,M,30\nB,F,20\nB,M,10\n")
    )
    assert count == 60 and "1 rows have no number" in warnings and "line 2" in warnings


def test_digits_typed_in_full_width_are_numbers(tmp_path):
    assert joined(tmp_path, written(tmp_path, "code,population\nA,\uff17\uff10\nB,30\n")) == (100, "")


def test_a_formula_that_was_never_calculated_is_refused_only_if_it_is_needed(tmp_path):
    file = workbook(tmp_path, ("lon", "lat", "men", "all"), (-10.5, -20.5, 7, 9), (-10.4, -20.5, 8, "=C3*2"))
    assert people(file, column="men") == (15, "")
    with pytest.raises(fe.InputError, match=r"line 3.*formula with no saved value"):
        people(file, column="all")


def test_rows_that_a_filter_hides_are_read_with_a_warning(tmp_path):
    rows = [("lon", "lat", "population"), (-10.5, -20.5, 70), (-10.4, -20.5, 30)]
    count, warnings = people(workbook(tmp_path, *rows, hidden=[3]))
    assert count == 100 and "1 hidden rows" in warnings


def test_a_table_that_ends_at_the_last_row_of_a_spreadsheet_is_doubted(tmp_path):
    with pytest.warns(fe.ResultWarning, match="line 65,536, the last that Excel"):
        read_table(written(tmp_path, "a,b\n" + "1,2\n" * 65535), "key")


@pytest.mark.parametrize(
    "reply",
    [
        lambda rows, total: {"success": True, "result": {"fields": [{}], "records": rows, "total": total}},
        lambda rows, total: {"total_count": total, "results": rows},
    ],
    ids=["CKAN", "Opendatasoft"],
)
def test_the_first_page_of_a_portals_answer_is_refused(tmp_path, reply):
    rows = [{"lon": -10.5, "lat": -20.5, "population": 70}]
    assert people(written(tmp_path, json.dumps(reply(rows, 1)), "whole.json")) == (70, "")
    with pytest.raises(fe.InputError, match="only 1 of its 250 rows"):
        people(written(tmp_path, json.dumps(reply(rows, 250)), "page.json"))


def test_people_come_from_mapinfo_and_from_arrow_polygons(tmp_path):
    assert people(write_ogr(tmp_path / "p.tab", HALVES, population=[70.0, 30.0])) == (100, "")
    notes = {"geo": json.dumps({"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}})}
    table = pa.table({"shape": shapely.to_wkb(HALVES), "population": [70, 30]}, metadata=notes)
    feather.write_feather(table, tmp_path / "p.feather")
    assert people(tmp_path / "p.feather") == (100, "")


def raster(path, values=GRID, west=-11, **options):
    return write_raster(path, values, west, -20, 0.1, "EPSG:4326", **options)


def test_a_raster_may_start_in_the_south_or_count_longitude_to_360(tmp_path):
    expected = density(raster(tmp_path / "plain.tif"))[0]
    with rasterio.open(raster(tmp_path / "south.tif", GRID[::-1]), "r+") as file:
        file.transform = rasterio.Affine(0.1, 0, -11, 0, 0.1, -21)
    for file in (tmp_path / "south.tif", raster(tmp_path / "east.tif", west=349)):
        np.testing.assert_allclose(density(file)[0], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("mark", "declared"), [(np.nan, None), (np.nan, -9999), (-3.4028235e38, -3.402823e38)]
)
def test_missing_cells_may_differ_from_the_declared_nodata(tmp_path, mark, declared):
    file = raster(tmp_path / "p.tif", np.where(GRID == 45, mark, GRID).astype("f4"), nodata=declared)
    assert people(file) == (GRID.sum() - 45, "")


def test_a_raster_of_colour_numbers_is_doubted(tmp_path):
    with rasterio.open(raster(tmp_path / "p.tif", GRID.astype("u1")), "r+") as file:
        file.write_colormap(1, {number: (number, 0, 0, 255) for number in range(101)})
    assert "palette" in density(tmp_path / "p.tif")[1]


@pytest.mark.parallel
def test_every_rank_gets_the_same_account_or_the_same_error(comm, folder):
    def files():
        rows = "code,x,y,year,population\nA,1,1,2019,5\nA,1,1,2020,70\nB,5,3,2019,5\nB,5,3,2020,30\n"
        squares = [shapely.box(0, 0, 3, 4), shapely.box(3, 0, 6, 4)]
        return written(folder, rows), write_geojson(folder / "map.json", squares, code=["A", "B"])

    table, polygons = on_root(comm, files)
    nodes = nodes_of(fe.box((0, 6), (0, 4), size=1), 1)
    for source in ({"file": table}, {"file": polygons, "table": table, "id": "code"}):
        with recorded_warnings(inputs=(accounts := [])):
            values = fe.HeadCounts(**source, where="year = 2020").at_nodes(nodes, "initial.S")
        assert nodes.integrate(values) == pytest.approx(100, rel=1e-12)
        assert len(accounts) == 1 and "2 rows used and 2 dropped" in accounts[0]
        with pytest.raises(fe.InputError, match="each year") as refusal:
            density(nodes=nodes, **source)
        assert len(set(comm.allgather((accounts[0], str(refusal.value))))) == 1
