"""Tables of first detections, and of the blocks to leave out."""

import datetime as dt

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fitting.folds import read_folds
from fem_epi.geo.counts.detections import read_detections
from fem_epi.geo.tables.joins import RegionIndex

NAN, INF = np.nan, np.inf
INDEX = RegionIndex(["01", "02", "03", "04"], ["Forlì", "Lodi", "Enna", "Asti"])
DAYS, YEARS = Calendar.of("2020-03-01"), Calendar.of("2004-01-01", "year")
END = dt.date(2020, 3, 31)


@pytest.fixture
def read(tmp_path):
    def read(rows, calendar=DAYS, header="id,seen", **options):
        (tmp_path / "arrivals.csv").write_text(f"{header}\n" + rows.replace("|", "\n"), "utf-8")
        options = {"region": "id", "first_seen": "seen", "record_end": END} | options
        source = fe.Observations(tmp_path / "arrivals.csv", **options)
        return read_detections(source, INDEX, calendar, "fit.observations")

    return read


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("1,2020-03-15|3,|2,2020-03-04", {}),
        ("Forli,15/03/2020|ENNA,NA|Lodi,04/03/2020", {}),
        ("1,14|3,-9999|2,3", {"nodata": -9999}),
        ("1,2020-03-15|3|2,2020-03-04|2,2020-03-04", {"record_end": 30}),
    ],
)
def test_an_empty_cell_is_never_seen_and_a_missing_row_is_not_scored(read, rows, options):
    detections = read(rows, **options)
    assert detections.regions.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(detections.first_seen, [14, 3, NAN])
    assert detections.record.end == 30
    assert ("not surveyed" in "".join(detections.notes)) == (",NA" in rows)


@pytest.mark.parametrize(("unit", "days"), [("year", 365.25), ("week", 7), ("day", 1)])
@pytest.mark.parametrize("end", [dt.date(2023, 12, 31), 2023])
def test_any_time_within_a_year_is_dated_as_that_years_detection(read, unit, days, end):
    calendar = Calendar.of("2004-01-01", unit)
    detections = read("1,2004|2,2011.0|3,2 023|4,", calendar, record_end=end)
    assert detections.first_seen[:3] * days == pytest.approx([365, 2921, 7304])
    for month, day in ((1, 2), (7, 1), (12, 31)):
        times = np.array(
            [calendar.time_of(dt.date(year, month, day), "") for year in (2004, 2011, 2023, 2024)]
        )
        np.testing.assert_array_equal(detections.record.dated(times), [*detections.first_seen[:3], INF])


def test_dates_weeks_and_plain_times_are_dated_to_their_own_resolution(read):
    times = np.array([2.2, 3, 7.5, 29.5, 30.1])
    for cell, listed in (("2020-03-04", [3, 3, 8, 30]), ("2020-W10", [7, 7, 14, 30]), ("3.5", times[:4])):
        np.testing.assert_array_equal(read(f"1,{cell}|2,").record.dated(times), [*listed, INF])


def test_of_several_strata_the_earliest_counts(read):
    rows = "1,trap,2020-03-09|1,app,2020-03-05|2,trap,|2,app,2020-03-20"
    assert read(rows, header="id,way,seen", sum_over="way").first_seen.tolist() == [4, 19]
    np.testing.assert_array_equal(read(rows, header="id,way,seen", where="way = 'trap'").first_seen, [8, NAN])


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [
        ("1,2020-03-04|9,2020-03-05", {}, "arrivals.csv, line 3: '9' in column 'id' is no id or name"),
        ("1,2020-03-04|,2020-03-05", {}, "line 3: '' in column 'id'"),
        ("1,2020-03-04|2,2020-03-05|3,soon", {}, "line 4: 'soon' in column 'seen' is not a date"),
        ("1,2020-03-04|2,2020-02-28", {}, "line 3: .* before time 0"),
        ("1,2020-03-04|2,2020-04-01", {}, "line 3: .* after record_end"),
        ("1,4|2,30.01", {}, "line 3: .* after record_end"),
        ("1,2020-03-04|2,|1,", {}, "line 4: .* contradicts line 2"),
        ("1,2020-03-04|2,", {"record_end": None}, "line 3: .* Give fit.observations.record_end"),
        ("1,03/04/2020|2,03/05/2020", {}, "ambiguous"),
        ("1,|2,", {}, "holds no detection"),
        ("1,4", {"first_seen": "sen"}, "no column 'sen'. Did you mean 'seen'"),
        ("1,4", {"new": "seen"}, "both first_seen and"),
        ("1,2020-03-04", {"calendar": Calendar(), "record_end": 9}, "Give time.start"),
        ("1,4", {"record_end": "2019-01-01"}, "not after time 0"),
        ("1,2020-03-04", {"record_end": 1e12}, "days after time.start"),
        ("1,2005|2,2006|3,0", {"calendar": YEARS}, "line 4: '0' .* not a calendar year"),
        ("1,2005|2,2021", {"calendar": YEARS, "record_end": 2020}, "line 3: .* after record_end"),
        ("1,2005|2,2003", {"calendar": YEARS}, "line 3: .* before time 0"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(read, rows, options, words):
    with pytest.raises(fe.InputError, match=words):
        read(rows, **options)


@pytest.fixture
def folds(tmp_path):
    def folds(rows):
        (tmp_path / "blocks.csv").write_text("region,fold\n" + rows.replace("|", "\n"), "utf-8")
        return read_folds(fe.Folds(tmp_path / "blocks.csv"), INDEX, np.arange(3))

    return folds


def test_blocks_keep_their_names_and_follow_the_regions_not_the_rows(folds):
    assert folds("3,North|4,|1,south|2,north") == ["south", "North", "North"]
    assert folds("2,2.0|1,2|3,10") == ["2", "2", "10"]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,a|2,b|3,", "blocks.csv, line 4: .* names no block"),
        ("1,a|2,b|3,a|7,a", "line 5: '7'"),
        ("1,a|2,b|3,a|2,a", "line 5: .* contradicts line 3"),
        ("1,a|2,b", "no row for 1 of the observed regions: .*03"),
        ("1,a|2,a|3,a|4,b", "holds one block"),
    ],
)
def test_bad_blocks_are_refused_with_their_row(folds, rows, words):
    with pytest.raises(fe.InputError, match=words):
        folds(rows)


def test_a_lone_name_of_two_words_is_a_region_never_seen_and_no_footnote(tmp_path):
    index, path = RegionIndex(["1", "2", "3"], ["Asti", "La Spezia", "San Remo"]), tmp_path / "seen.csv"
    path.write_text("region,seen,host\nAsti,2020-03-05,hen\nLa Spezia,,\nSan Rem,,\n")
    detections = read_detections(fe.Observations(path, first_seen="seen", record_end=END), index, DAYS, "fit")
    np.testing.assert_array_equal(detections.first_seen, [4, NAN])
    assert "'San Rem' were skipped" in detections.notes[0]


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("id,seen", "1,20200315.0|2,20200304.0|3,", {}),
        ("id,seen", "1,1584230400.0|2,1583280000000.0|3,", {}),
        ("id,seen", "1,20/03/15|2,20/03/04|3,", {"date_order": "ymd"}),
        ("id,year,doy", "1,2020,75|2,2020,064|3,,", {"first_seen": "doy"}),
        ("id,YEAR,MO,DY", "1,2020,3,15|2,2020,3,4|3,,,", {"first_seen": "DY"}),
    ],
)
def test_dates_written_as_numbers_are_not_times_since_0(read, header, rows, options):
    np.testing.assert_array_equal(read(rows, header=header, **options).first_seen, [14, 3, NAN])


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("id,year,month,day", "1,2020,3,15|2,2020,Mrt,4", "line 3: 'Mrt' .* leaves the date unknown"),
        ("id,doy", "1,75|2,64", "no one column gives that year"),
        ("id,year,doy", "1,2020,75|2,2021,366", "line 3: '366' .* no day of the year"),
        ("id,seen", "1,15.03|2,04.03", "line 3: '04.03' .* no year"),
    ],
)
def test_a_part_of_a_date_is_refused(read, header, rows, message):
    with pytest.raises(fe.InputError, match=message):
        read(rows, header=header, first_seen=header.split(",")[-1])


@pytest.mark.parametrize("rows", ["1,04.2020|2,03.2020", "1,2020.04|2,2020.03"])
def test_a_month_and_a_year_with_a_point_between_them_are_no_fraction(read, rows):
    assert read(rows, period="month", record_end=90).first_seen.tolist() == [60, 30]
    with pytest.raises(fe.InputError, match="weeks or months"):
        read(rows, record_end=90)


@pytest.mark.parametrize("rows", ["1,15032020|2,04032020", "1,18336|2,18325", "1,2020.2|2,2020.175"])
def test_dates_in_an_unknown_code_are_refused(read, rows):
    with pytest.raises(fe.InputError, match=r"line 2: .* looks like a date"):
        read(rows, record_end=None)
