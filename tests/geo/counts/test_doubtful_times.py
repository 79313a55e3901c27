from datetime import date

import pytest

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fitting.observations import read_counts


@pytest.fixture
def notes_on(tmp_path):
    def read(text, **options):
        (tmp_path / "cases.csv").write_text(text, encoding="utf-8")
        source = fe.Observations(tmp_path / "cases.csv", **options)
        return " ".join(read_counts(source, ["1"], ["Lodi"], Calendar(date(2000, 1, 1), "day")).notes)

    return read


def daily(form):
    return "region,time,cumulative\n" + "".join(f"1,{form.format(day)},{day}\n" for day in range(13, 17))


@pytest.mark.parametrize(
    ("clock", "doubted"),
    [("T23:00:00Z", True), (" 16:00:00+00", True), ("T00:00:00Z", False), ("T18:00", False)],
)
def test_local_midnights_in_utc_are_doubted(notes_on, clock, doubted):
    assert ("a day early" in notes_on(daily("2020-03-{}" + clock))) == doubted


def test_a_short_year_that_may_come_first_is_doubted(notes_on):
    assert "date_order" in notes_on(daily("20/03/{}"))
    assert "date_order" not in notes_on(daily("20/03/{}"), date_order="ymd")
    assert "date_order" not in notes_on(daily("{}/03/20"))


def test_numbered_columns_beside_a_year_are_not_times_since_0(notes_on):
    table = "region,year,1,2,3\n1,2020,5,8,13\n"
    with pytest.raises(fe.InputError, match="weeks or months of 'year'"):
        notes_on(table)
    assert not notes_on(table, period="model")
