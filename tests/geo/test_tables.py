"""A table gives the same values however it was saved, or says what is ambiguous."""

import contextlib
import gzip
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.tables.dates import possible_dates
from fem_epi.geo.tables.numerals import number
from fem_epi.geo.tables.table import code, read_table

PLAIN = "code,name,lat,people\n001,Agliè,45.3668,2621\n002,Ala di Stura,45.25,441\n"
EUROPEAN = "code;name;lat;people\n001;Agliè;45,3668;2.621\n002;Ala di Stura;45,25;441\n"
SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r").encode(),
    "title and blank rows": f"Residents, by town;;;\n;;;\n{EUROPEAN};;;\n\nSource: the census\n".encode(),
    "title that is a column's name": f"People\n{PLAIN}".encode(),
    "declared separator": ("sep=|\n" + PLAIN.replace(",", "|")).encode(),
    "header in capitals": PLAIN.replace("code,name,lat,people", " CODE , Name,LAT,People ").encode(),
    "quoted thousands": PLAIN.replace("2621", '"2,621"').encode(),
    "spaces as thousands": EUROPEAN.replace("2.621", "2\u202f621").encode(),
    "guarded zeros": PLAIN.replace("001", '="001"').encode(),
    "two files joined": PLAIN.replace("002", "code,name,lat,people\n002").encode(),
    "sums below": f"{PLAIN},TOTAL,90.6168,3062\n".encode(),
    "note at the side": PLAIN.replace("people", "people,").replace("441", "441,check").encode(),
    "comments": f"# made by hand, twice\n{PLAIN}# end\n".encode(),
    "aligned": b'code  name  lat  people\n001  Agli\xc3\xa8  45.3668  2621\n002  "Ala di Stura" 45.25 441\n',
    "gzipped": gzip.compress(PLAIN.encode()),
}


@pytest.fixture
def table_of(tmp_path):
    def read(content, columns=(), **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t.csv", "key", columns, **options)

    return read


@pytest.mark.parametrize("columns", [(), ("people",)])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_values(table_of, way, columns):
    table = table_of(SAVED[way], columns)
    assert table.texts("code") == ["001", "002"]
    assert table.texts("name") == ["Agliè", "Ala di Stura"]
    assert table.numbers("lat").tolist() == [45.3668, 45.25]
    assert table.numbers("people", counts=True).tolist() == [2621, 441]


def test_a_workbook_keeps_its_types_and_its_sheet_is_found_by_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    for row in (
        ["Cases"],
        [],
        ["Code", "Rate", "Day"],
        ["001", 1.234, datetime(2020, 2, 1, 18)],
        [2, None, 43863],
    ):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", "key", ["rate"])
    assert table.texts("code") == ["001", "2"]
    np.testing.assert_array_equal(table.numbers("rate"), [1.234, np.nan])
    assert table.dates("day") == [date(2020, 2, 1), date(2020, 2, 2)]
    with pytest.raises(InputError, match=r"several sheets.*Data"):
        read_table(tmp_path / "t.xlsx", "key")
    assert len(read_table(tmp_path / "t.xlsx", "key", sheet="data")) == 2


@pytest.mark.parametrize(
    "text", ["a;n\nx;1.234\ny;441\n", "a;n\nx;1,234\ny;441\n", "a,n\n0.5,1.234\n0.25,441\n"]
)
def test_a_count_that_could_be_a_fraction_or_thousands_is_refused(table_of, text):
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*decimal"):
        table_of(text).numbers("n", counts=True)
    assert {table_of(text, decimal=mark).numbers("n")[0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a,n\n", "no rows"),
        ("a,n\nx,1\ny,many\n", "line 3: 'many'"),
        ("a,n\nx,1\ny,1e999\n", "not a number"),
        ("a;n\nx;1,5\ny;2.5\n", "line 2"),
        ("a,n\nx,1\ny,2,5\nz,3\n", "line 3: there are 3 cells"),
        ("a,n\nx,1,5\ny,2,5\nz,3,5\n", "line 2: there are 3 cells"),
        ('n,a,b\n1,2,"x\n3,4,y\n5,6,z\n7,8,w\n', "line 2.*quotation"),
        ("n,N ,n\n1,2,3\n", "2 columns named"),
        ("a,nn\n1,2\n", "Did you mean 'nn'"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged or protected workbook"),
        (b"PK\x03\x04 cut short", "cannot be read"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(table_of, text, message):
    with pytest.raises(InputError, match=f"key: .*{message}"):
        table_of(text, ["n"]).numbers("n")


@pytest.mark.parametrize("limit", ["TEXT_BYTES", "TABLE_CELLS"])
def test_a_table_over_a_limit_is_refused(table_of, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match="more than 10 "):
        table_of(PLAIN)


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_grouped_numbers_read_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert number(text, marks[1]) == cents / 100


@given(
    st.dates(date(1975, 1, 1), date(2060, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT18:00:00Z", "%d %B %Y", "%a, %b %d, %Y", "%d-%b-%y"]
    ),
)
def test_a_date_with_one_meaning_needs_no_order(day, form):
    assert set(possible_dates(day.strftime(form)).values()) == {day}


@pytest.mark.parametrize(
    "text", ["24 febbraio 2020", "24. Feb. 2020", "24 févr. 2020", "February 24th, 2020"]
)
def test_months_are_known_in_several_languages(text):
    assert set(possible_dates(text).values()) == {date(2020, 2, 24)}


def test_the_order_of_dates_comes_from_the_whole_column(table_of):
    assert table_of("d,n\n01/02/2020,1\n,1\n24/02/2020,1\n").dates("d")[:2] == [date(2020, 2, 1), None]
    assert table_of("d,n\n1/2/20 6:00 PM,1\n2/24/20,1\n").dates("d")[0] == date(2020, 1, 2)
    with pytest.raises(InputError, match=r"line 3.*not a date in the order dmy"):
        table_of("d,n\n24/02/2020,1\n02/25/2020,1\n").dates("d")


@pytest.mark.parametrize("text", ["01/02/2020", "24-02-20"])
def test_an_ambiguous_order_is_refused_until_it_is_named(table_of, text):
    table = table_of(f"d,n\n{text},1\n")
    assert table.holds_dates("d") and not table.holds_dates("n")
    with pytest.raises(InputError, match=r"ambiguous.*date_order"):
        table.dates("d")
    assert table.dates("d", "dmy") == [date(2020, 2, int(text[:2]))]


def test_codes_survive_a_spreadsheet_and_stay_distinct():
    assert len({code(text) for text in ("001", 1, 1.0, "1.0", " 1 ", "'001")}) == 1
    assert len({code(text) for text in ("1", "10", "1.1", "1.10", "2A", "0", "")}) == 7


@given(st.text('an1,;."\t\n -/e', max_size=40))
def test_any_text_is_read_or_refused(table_of, text):
    for read in ("numbers", "dates"):
        with contextlib.suppress(InputError):
            table = table_of(text)
            assert len(getattr(table, read)(table.names[0])) == len(table)
