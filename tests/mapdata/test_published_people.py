"""Three towns' people, published in many ways, give the same total; or the message names the key to set."""

from functools import cache
from warnings import catch_warnings

import numpy as np
import pyproj
import pytest
import shapely
from map_files import write_geojson

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.fem.nodes import nodes_of
from fem_epi.geo.frame import Frame
from fem_epi.geo.quantities.reading import read_quantities

TOWNS = {"A": (3, 300), "B": (9, 600), "C": (15, 1500)}
STRIPS = [shapely.box(x, 0, x + 6, 18) for x in (0, 6, 12)]
BY_SEX = {"F": 1, "M": 2}


@cache
def square():
    return nodes_of(fe.box((0, 18), (0, 18), size=3), 1)


def people(file, **options):
    """The head count, the warnings and the account."""
    with catch_warnings(action="ignore"), recorded_warnings(inputs=(accounts := [])) as warnings:
        count = square().integrate(fe.HeadCounts(file, **options).at_nodes(square(), "initial.S"))
    return pytest.approx(count), " ".join(warnings), accounts[0]


def towns(folder, column="kind", thirds=None, extra="", name="population"):
    """A row for each town and level, with that many thirds of its people."""
    rows = [
        f"{town},{x},9,{level},{round(count * share / 3)}\n"
        for town, (x, count) in TOWNS.items()
        for level, share in (thirds or {"town": 3}).items()
    ]
    (folder / "t.csv").write_text(f"code,x,y,{column},{name}\n{''.join(rows)}{extra}")
    return folder / "t.csv"


@pytest.fixture(params=["points", "joined"])
def read(request, tmp_path):
    def people_in(*table, **options):
        if request.param == "points":
            return people(towns(tmp_path, *table), **options)
        strips = write_geojson(tmp_path / "map.json", STRIPS, code=list(TOWNS))
        return people(strips, table=towns(tmp_path, *table), id="code", **options)

    return people_in


@pytest.mark.parametrize(
    ("column", "thirds", "options", "warning"),
    [
        ("year", {2019: 2, 2020: 3}, {"where": "year = 2020"}, ""),
        ("sex", BY_SEX, {}, ""),
        ("sex", BY_SEX | {"Total": 3}, {}, "sex is Total"),
        ("sex", BY_SEX | {"T": 3}, {"where": "sex = 'T'"}, ""),
        ("sesso", {1: 1, 2: 2, 9: 3}, {}, "sesso is 9"),
        ("age", {"0-14": 1.5, "15-64": 1.2, "65+": 0.3}, {}, ""),
        ("sex", {"Female": 1.5, "Male": 1.47, "Unknown": 0.03}, {}, ""),
        ("tenure", {"own": 1, "rent": 2}, {"sum_over": ["tenure"]}, ""),
        ("sex,age", {"F,0-49": 1, "F,50+": 1, "F,all": 2, "M,all": 1, "all,all": 3}, {}, "totals"),
    ],
)
def test_rows_that_repeat_a_place_count_its_people_once(read, column, thirds, options, warning):
    count, warnings, _ = read(column, thirds, **options)
    assert count == 2400
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("column", "thirds", "message"),
    [
        ("year", {2019: 3, 2020: 3}, "each year.*where = \"year = '2020'\""),
        ("TIME_PERIOD,sex", {"2019,F": 1, "2019,M": 2, "2020,F": 1, "2020,M": 2}, "each TIME_PERIOD"),
        ("age", {"0-14": 1, "0-64": 2, "65+": 1}, "overlap"),
    ],
)
def test_rows_that_would_count_people_twice_are_refused(read, column, thirds, message):
    with pytest.raises(fe.InputError, match=message):
        read(column, thirds)


def test_a_code_for_a_missing_value_is_refused_until_it_is_named(read):
    with pytest.raises(fe.InputError, match="set nodata = -1"):
        read("kind", None, "D,4,4,town,-1\n")
    count, warnings, account = read("kind", None, "D,4,4,town,-1\n", nodata=-1)
    assert count == 2400 and not warnings
    assert "3 rows used and 1 dropped" in account and "2,400 people" in account


@pytest.mark.parametrize(
    ("table", "count", "words"),
    [
        ({"column": "variant", "thirds": {"low": 2, "high": 4}}, 4800, "differ in variant"),
        ({"extra": "A,3,9,town,300\nB,9,9,town,600\nC,15,9,town,1500\n"}, 4800, "repeats its rows"),
        ({"extra": "D,4,4,town,<5\n"}, 2402, "hidden"),
        ({"extra": "D,4,4,town,999999\n"}, 1002399, "nodata = 999999"),
        ({"extra": "D,4,4,town,100\nLand,9,8,country,2500\n"}, 5000, "equals all the rest"),
        ({"name": "pop_density"}, 2400, "density = true"),
        ({"name": "Population (thousands)"}, 2400, "thousands"),
    ],
)
def test_a_doubtful_table_gives_a_warning(tmp_path, table, count, words):
    total, warnings, _ = people(towns(tmp_path, **table), column=table.get("name"))
    assert total == count and words in warnings


def test_parts_that_repeat_their_regions_people_share_them_by_area(tmp_path):
    file = write_geojson(tmp_path / "map.json", STRIPS, code=["A", "A", "B"], pop=[216, 216, 540])
    density = fe.HeadCounts(file, id="code").at_nodes(square(), "initial.S")
    np.testing.assert_allclose(density[square().x[:, 0] < 8], 1)
    assert square().integrate(density) == pytest.approx(756)
    assert 'set id = "code"' in people(file)[1]
    file = write_geojson(tmp_path / "own.json", STRIPS, code=["A", "A", "B"], pop=[200, 16, 540])
    assert people(file)[:2] == (756, "")
    with pytest.raises(fe.InputError, match="both 16 and 200"):
        people(file, id="code")


def test_polygons_repeated_by_year_are_refused_until_one_is_chosen(tmp_path):
    file = write_geojson(
        tmp_path / "map.json", STRIPS * 2, year=[2010] * 3 + [2020] * 3, pop=[1, 2, 3, 4, 5, 6]
    )
    with pytest.raises(fe.InputError, match="each year"):
        people(file)
    assert people(file, where="year = 2020")[0] == 15


def test_a_census_download_joins_by_its_long_codes(tmp_path):
    rows = "GEO_ID,B01003_001E\nGeography,Estimate!!Total\n"
    rows += "0500000US01001,70\n0500000US01003,20\n0500000US01005,9"
    (tmp_path / "acs.csv").write_text(rows)
    file = write_geojson(tmp_path / "map.json", STRIPS, GEOID=["01001", "01003", "01005"])
    options = {"table": tmp_path / "acs.csv", "id": "GEOID", "table_id": "GEO_ID", "column": "B01003_001E"}
    assert people(file, **options)[:2] == (99, "")


@pytest.mark.parametrize(
    ("cell", "middle"),
    [
        ("CRS3035RES1000mN2998000E4328000", (4328500, 2998500)),
        ("1kmN2998E4328", (4328500, 2998500)),
        ("100mN29981E43282", (4328250, 2998150)),
        ("250mN299825E432850", (4328625, 2998375)),
        ("10kmE432N299", (4325000, 2995000)),
    ],
)
def test_a_grid_id_stands_for_the_middle_of_its_cell(tmp_path, cell, middle):
    (tmp_path / "t.csv").write_text(f"GRD_ID;Einwohner\n{cell};12\n")
    frame = Frame("EPSG:32632")
    read = read_quantities(fe.HeadCounts(tmp_path / "t.csv"), frame, "initial.S", counts=True)
    expected = pyproj.Transformer.from_crs(3035, 32632, always_xy=True).transform(*middle)
    np.testing.assert_allclose(1000 * read.xy, [expected], atol=0.01)
