"""Tables of flows, long and square."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.errors import InputError, listening, recorded_warnings
from fem_epi.geo.tables.flow_tables import FlowTable, read_flows
from fem_epi.geo.tables.joins import RegionIndex

PLACES = RegionIndex(["001", "002", "003"], ["Asti", "Bari", "Forlì"], "travel[0].places")
LONG = {"origin": "from", "destination": "to", "people": "n"}


def read(folder, text, **options):
    (path := folder / "flows.csv").write_text(text)
    return read_flows(FlowTable(path, **options), PLACES, "travel[0].flows").toarray()


@given(st.lists(st.integers(1, 10**6), min_size=9, max_size=9), st.permutations(range(3)))
def test_long_and_square_tables_agree_in_any_order(tmp_path, numbers, order):
    flows = np.reshape(numbers, (3, 3)) / 2
    long = "n,to,from\n" + "".join(f"{flows[a, b]},{b + 1},{a + 1}\n" for a in order for b in range(3))
    square = ",".join(["", *(PLACES.names[b] for b in order)]) + "\n"
    square += "".join(",".join([PLACES.ids[a], *map(str, flows[a, order])]) + "\n" for a in range(3))
    np.fill_diagonal(flows, 0)
    assert np.array_equal(read(tmp_path, long, **LONG), flows)
    assert np.array_equal(read(tmp_path, square), flows)


def test_a_square_table_may_have_blanks_notes_and_totals(tmp_path):
    text = "from/to;note;Asti;Bari;Total\nAsti;x;-;2,5;2,5\nForli;y;4;;4\nTotal;;4;2,5;6,5\n"
    warnings = []
    with listening(warnings.append):
        assert read(tmp_path, text).tolist() == [[0, 2.5, 0], [0, 0, 0], [4, 0, 0]]
    assert "is not square" in warnings[0] and "1 flows are missing, first on line 3" in warnings[1]


def test_strata_are_added_up_and_the_reader_says_what_it_understood(tmp_path):
    text, inputs = "from,to,sex,year,n\n1,2,F,2011,3\n1,2,M,2011,4\n1,2,M,2001,9\n3,3,M,2011,50\n", []
    with recorded_warnings(inputs=inputs):
        assert read(tmp_path, text, **LONG, where="year = 2011", sum_over="sex").sum() == 7
    assert "3 of 4 rows; 1 links from 'from' to 'to' in 'n', with 7 people in all; 50 within" in inputs[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,n\n1,2,5\n2,9,5\n", LONG, r"flows\.csv, line 3: '9' in column 'to' is no place"),
        ("from,to,n\n1,2,5\n2,1,-5\n", LONG, r"flows\.csv, line 3: '-5' in column 'n' is no flow"),
        ("from,to,m\n1,2,5\n", LONG, r"flows\.csv has no column 'n'"),
        ("from,to,day,n\n1,2,1,5\n1,2,2,6\n", LONG, "lines 2 and 3 .* differ in day"),
        ("from,to,s,n\n1,2,F,5\n1,2,Total,9\n", LONG | {"sum_over": "s"}, "line 3.* count twice"),
        ("from,to,n\n1,2,5\n", {}, "Name the columns"),
        ("from,to,n\n1,2,5\n", {"origin": "from"}, "three different columns"),
        (",1,7\n1,0,5\n", {}, "in the header: '7' is no place"),
        (",1,2\n1,0,5\n2,-1,0\n", {}, "line 3: '-1' in column '1'"),
        (",1,2\n1,0,5\nAsti,0,2\n", {}, "lines 2 and 3 are both for 001"),
        ("1,2,3\n1,2,3\n2,1,1\n3,1,1\n", {}, "first column of origins"),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


@pytest.mark.parametrize(
    "text",
    [
        '"","X001","X002"\n"001",0,5\n"002",7,0\n',
        "from,1,2,All\n1,0,5,5\n2,7,0,7\nAll,7,5,12\n",
        ",Total,1,2\nTotal,12,7,5\n1,5,0,5\n2,7,7,0\n",
        "code,name,1,2\n1,Asti,0,5\n2,Bari,7,0\n",
    ],
)
def test_square_tables_from_r_pandas_and_censuses_are_read(tmp_path, text):
    assert read(tmp_path, text).tolist() == [[0, 5, 0], [7, 0, 0], [0, 0, 0]]


def test_rows_that_are_labelled_as_destinations_give_a_warning(tmp_path):
    warnings = []
    with listening(warnings.append):
        read(tmp_path, "destination,1,2\n1,0,5\n2,7,0\n")
    assert "transpose" in warnings[0]


@pytest.mark.parametrize(
    ("levels", "message"),
    [(("car", "bus", "any"), "line 4: 'any' .* count twice"), (("16-24", "25-34", "20-64"), "overlap")],
)
def test_strata_that_would_count_people_twice_are_refused(tmp_path, levels, message):
    flows = {"1,2": (30, 10, 40), "2,1": (5, 15, 20 if "any" in levels else 3)}
    rows = [f"{link},{level},{n}" for link in flows for level, n in zip(levels, flows[link], strict=True)]
    with pytest.raises(InputError, match=message):
        read(tmp_path, "\n".join(["from,to,s,n", *rows]), **LONG, sum_over="s")


def test_a_condition_does_not_take_thousands_for_a_fraction(tmp_path):
    text = 'from,to,n\n1,2,"1,200"\n2,1,300\n1,3,5\n'
    with pytest.raises(InputError, match=r"line 2: '1,200' .* ambiguous"):
        read(tmp_path, text, **LONG, where="n > 100")
    assert read(tmp_path, text, **LONG, where="n > 100", decimal=".").sum() == 1500
