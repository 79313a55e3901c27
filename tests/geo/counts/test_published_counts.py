"""One outbreak, published in many ways, gives the same totals; or the message names the key to set."""

import datetime as dt
import json

import numpy as np
import pytest
from shapely.geometry import box, mapping

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.errors import recorded_warnings
from fem_epi.fitting.observations import read_counts
from fem_epi.geo.counts.periods import last_day

START = dt.date(2020, 3, 1)
SUNDAYS = [START + dt.timedelta(weeks=n) for n in range(1, 7)]
NEW = {"01": [30, 90, 300, 600, 240, 60], "02": [12, 30, 120, 420, 510, 150]}
TOTALS = {region: np.cumsum(counts).tolist() for region, counts in NEW.items()}


@pytest.fixture
def read(tmp_path):
    def counts_of(text, start=START, unit="day", **options):
        (tmp_path / "cases.csv").write_text(text, encoding="utf-8")
        source = fe.Observations(tmp_path / "cases.csv", **options)
        return read_counts(source, ["01", "02"], ["Forlì-Cesena", "Lodi"], Calendar(start, unit))

    return counts_of


def long(header, row, counts=TOTALS):
    """A table with `row(region, day, count)` for each count."""
    rows = [row(region, *pair) for region in counts for pair in zip(SUNDAYS, counts[region], strict=True)]
    return "\n".join([header, *rows]) + "\n"


def timed(header, form, counts=TOTALS):
    return long(f"region,{header},cumulative", lambda r, day, n: f"{r},{form(day)},{n}", counts)


def by_date(form, counts=TOTALS):
    rows = [f"{region},45.1,{','.join(map(str, values))}" for region, values in counts.items()]
    return "\n".join([f"region,lat,{','.join(map(form, SUNDAYS))}", *rows])


def by_region(names, counts=TOTALS):
    rows = [f"{day},{a},{b},{a + b}" for day, a, b in zip(SUNDAYS, *counts.values(), strict=True)]
    return "\n".join([f"time,{names},All", *rows])


def strata(shares, counts=TOTALS, header="sex"):
    def rows(region, day, count):
        return "\n".join(f"{region},{day},{level},{count * thirds // 3}" for level, thirds in shares.items())

    return long(f"region,time,{header},cumulative", rows, counts)


def week(day):
    return day.isocalendar().week


def monday(day):
    return day - dt.timedelta(6)


PLAIN = timed("time", str)
PUBLISHED = {
    "new counts": (timed("time", str, NEW), {"new": "cumulative"}),
    "ISO weeks": (timed("time", lambda day: f"2020-W{week(day)}"), {}),
    "German weeks": (timed("time", lambda day: f"KW {week(day)}/2020"), {}),
    "week codes": (timed("time", lambda day: f"2020{week(day)}"), {"period": "iso_week"}),
    "year and week": (timed("year_week", lambda day: f"2020-{week(day)}"), {"time": "year_week"}),
    "week numbers": (timed("Meldejahr,Meldewoche", lambda day: f"2020,{week(day)}"), {"time": "Meldewoche"}),
    "starts of weeks": (timed("week_start", monday), {"time": "week_start"}),
    "Mondays for weeks": (timed("time", monday), {"period": "iso_week"}),
    "ranges of dates": (timed("time", lambda day: f"{monday(day)}/{day}"), {}),
    "parts of dates": (timed("year,month,day", lambda day: f"2020,{day:%B},{day.day}"), {"time": "day"}),
    "Unix milliseconds": (timed("time", lambda day: (day - dt.date(1970, 1, 1)).days * 86_400_000), {}),
    "a column for each date": (by_date(lambda day: f"{day.month}/{day.day}/20"), {}),
    "dates as R names them": (by_date(lambda day: f"X{day.month}.{day.day}.20"), {}),
    "a column for each week": (by_date(lambda day: f"2020W{week(day)}", NEW), {"new": True}),
    "two quantities by date": (
        by_date(lambda day: f"cases_{day},deaths_{day}", {r: [f"{n},1" for n in TOTALS[r]] for r in TOTALS}),
        {"cumulative": "cases"},
    ),
    "a column for each region": (by_region("FORLI CESENA,Lodi"), {}),
    "codes as R names them": (by_region("X01,X02", NEW), {"new": True}),
    "strata": (strata({"F": 1, "M": 2}), {"sum_over": "sex"}),
    "strata and their total": (strata({"F": 1, "Total": 3, "M": 2}, NEW), {"sum_over": ["sex"], "new": True}),
    "a total under a code": (strata({"0": 3, "1": 1, "2": 2}), {"sum_over": ["sex"]}),
    "one stratum": (strata({"F": 1, "M": 2, "T": 3}), {"where": "sex = 'T'"}),
    "margins alone": (
        strata({"F,all": 1, "M,all": 2, "all,0-59": 2, "all,60+": 1, "all,all": 3}, header="sex,age"),
        {"sum_over": ["age", "sex"]},
    ),
    "a row of tags": (PLAIN.replace("\n", "\n#adm1+code,#date,#affected +infected\n", 1), {}),
    "an earlier wave": (
        timed("time", str, {r: [n + 900 for n in TOTALS[r]] for r in TOTALS})
        + "01,2020-03-01,900\n02,2020-03-01,900\n01,2020-02-23,850\n",
        {},
    ),
    "new cases before time 0": (
        timed("time", str, NEW) + "01,2020-03-01,7\n02,2020-03-01,9\n",
        {"new": True},
    ),
    "merged cells": (
        long("region,time,cumulative", lambda r, day, n: f"{r if day == SUNDAYS[0] else ''},{day},{n}"),
        {},
    ),
    "flags and footnotes": (PLAIN.replace(",30\n", ",30 p\n").replace(",42\n", ",42*\n"), {}),
}


@pytest.mark.parametrize("way", PUBLISHED)
def test_every_way_of_publishing_gives_the_same_totals(read, way):
    text, options = PUBLISHED[way]
    counts = read(text, **options)
    assert counts.times.tolist() == [7, 14, 21, 28, 35, 42]
    assert counts.cumulative.tolist() == list(TOTALS.values())
    assert not counts.doubtful.any()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (timed("time", str, NEW), {}, 'new cases.*new = "cumulative"'),
        (by_date(str, NEW), {}, "new cases.*new = true"),
        (PLAIN, {"new": "cumulative"}, "running totals"),
        (PLAIN, {"new": "a", "cumulative": "b"}, "both"),
        (timed("time", str, {"01": [50, 90, 140, 9, 30, 70]}), {}, "start again"),
        (timed("epiweek", lambda day: f"2020{week(day)}"), {"time": "epiweek"}, "epiweek.*weeks.*period"),
        (timed("year,week", lambda day: f"2020,{week(day)}"), {"time": "week"}, "weeks.*mmwr_week"),
        (timed("week", week), {"time": "week"}, "weeks.*year"),
        (timed("time", lambda day: f"2020-{week(day) - 5:02}"), {}, "weeks or months"),
        (timed("time", lambda day: 2010 + week(day)), {}, "calendar years"),
        (timed("time", lambda day: f"2021-W{week(day) + 38}"), {}, "line 7.*ISO weeks"),
        (strata({"F": 1, "M": 2}), {}, r'differ in sex.*sum_over = \["sex"\].*where'),
        (strata({"F": 1, "M": 1}, NEW), {"new": True}, "differ in sex"),
        (strata({"00_59": 2, "00_04": 1, "60+": 2}), {"sum_over": "sex"}, "overlap"),
        (strata({"F": 1, "M": 2}), {"where": "sex = 'female'"}, "no row where.*F, M"),
        (PLAIN, {"where": "time > '15/03/2020'"}, "2020-02-24"),
        (PLAIN, {"where": "sex = 'F'"}, "none of its columns"),
        (PLAIN, {"sum_over": "age"}, "no column 'age'"),
        (PLAIN, {"period": "week"}, "iso_week"),
        ("region,time,n\n01,1,1\n01,1,1\n01,2,1\n", {"new": "n"}, "one case"),
    ],
)
def test_what_could_mean_two_things_is_refused_with_its_key(read, text, options, message):
    with pytest.raises(fe.InputError, match=message):
        read(text, **options)


def test_weeks_months_and_years_stand_for_their_last_days(read):
    def times(column, *texts, **options):
        rows = "".join(f"01,{text},{n}\n" for n, text in enumerate(texts, 1))
        counts = read(f"region,{column},cumulative\n{rows}", time=column, **options)
        return [str(START + dt.timedelta(time)) for time in counts.times]

    assert times("mmwr_week", 202010, 202053, 202101) == ["2020-03-07", "2021-01-02", "2021-01-09"]
    assert times("month", "2020-03", "2020-04") == times("t", "March 2020", "2020M04")
    assert times("t", "2020-03-01", "2020-04-01", period="month") == ["2020-03-31", "2020-04-30"]
    assert times("year", 2020, 2021) == ["2020-12-31", "2021-12-31"]
    assert times("week", 1, 2, period="model") == ["2020-03-02", "2020-03-03"]


def test_iso_weeks_agree_with_the_standard_library():
    for day in (dt.date(2014, 12, 28) + dt.timedelta(weeks=n) for n in range(700)):
        assert last_day("iso_week", *day.isocalendar()[:2]) == day


def test_dates_compare_in_their_order_however_they_are_written(read):
    counts = read(timed("time", lambda day: f"{day:%d/%m/%Y}"), where="time < '2020-03-25' AND region = '01'")
    assert counts.cumulative.tolist() == [TOTALS["01"][:3]]


def daily(*counts, first=1):
    return "region,time,n\n" + "".join(f"01,{t},{n}\n" for t, n in enumerate(counts, first) if n is not None)


def test_hidden_totals_are_gaps_and_hidden_new_counts_the_middle_of_their_range(read):
    assert read(daily("<5", "*", 7, 12), cumulative="n").cumulative.tolist() == [[7, 12]]
    assert read(daily("<5", "1-3", "\u2264 2", 7, 3), new="n").cumulative.tolist() == [[2, 4, 5, 12, 15]]


@pytest.mark.parametrize("gap", ["", "*", -999])
def test_a_lost_new_count_and_the_next_are_not_fitted(read, gap):
    counts = read(daily(7, 15, gap, 63, 40), new="n")
    np.testing.assert_allclose(np.diff(counts.cumulative[0]), [15, 31, 63, 40])
    assert counts.doubtful.tolist() == [[False, False, True, True, False]]


def test_a_table_without_zeros_lists_only_the_days_with_cases(read):
    counts = read(daily(1, None, 2, 9, 3) + "02,2,1\n02,4,2\n", new="n")
    assert counts.cumulative.tolist() == [[1, 1, 3, 12, 15], [0, 1, 1, 3, 3]]
    assert not counts.doubtful.any()


def test_counts_that_cover_an_unknown_time_are_not_fitted(read):
    assert read(daily(9, 20, 8, first=30), new="n").doubtful.tolist() == [[True, False, False]]
    assert read(daily(9, 20, None, None, 70, 8, 9), new="n").doubtful.nonzero()[1].tolist() == [2]
    wave = read(daily(900, None, None, 930, 990, first=-1), cumulative="n")
    assert wave.cumulative.tolist() == [[30, 90]] and wave.doubtful.tolist() == [[True, False]]


def test_a_correction_lowers_the_total(read):
    np.testing.assert_array_equal(read(daily(4, 10, -3, 6), new="n").cumulative, [[4, np.nan, 11, 17]])


def test_a_stratum_is_zero_before_its_first_row_and_unknown_in_a_gap(read):
    rows = "01,1,F,2\n01,2,F,4\n01,3,F,5\n01,4,F,9\n01,2,M,1\n01,4,M,3\n"
    counts = read("region,time,sex,cumulative\n" + rows, sum_over="sex")
    np.testing.assert_array_equal(counts.cumulative, [[2, 5, np.nan, 12]])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (daily(900, 903, 910, 930), {"cumulative": "n"}, "earlier wave"),
        (daily(1, 3, 8, 20, 31), {"new": "n"}, "hardly ever fall"),
        (timed("time", monday), {}, "Monday"),
        (PLAIN.replace("cumulative", "cases_per_100k"), {"cumulative": "cases_per_100k"}, "rate"),
    ],
)
def test_a_doubt_is_noted(read, text, options, words):
    assert words in " ".join(read(text, **options).notes)


def test_the_account_gives_the_rows_and_the_total(read):
    with recorded_warnings(inputs=(accounts := [])):
        read(strata({"F": 1, "M": 2}, NEW), new=True, where="sex = 'F'")
    assert "12 rows used and 12 dropped; new counts by dates; 854 cases in 2 regions" in accounts[0]


def test_a_join_by_row_number_is_refused_if_a_column_disagrees_and_noted_if_not(tmp_path):
    def counts(codes):
        features = [
            {"type": "Feature", "properties": {"code": code}, "geometry": mapping(box(n, 0, n + 1, 1))}
            for n, code in enumerate(codes)
        ]
        (tmp_path / "map.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        (tmp_path / "cases.csv").write_text(PLAIN)
        source, ids = fe.Observations(tmp_path / "cases.csv"), ["1", "2"]
        return read_counts(source, ids, ids, Calendar(START), fe.Regions(tmp_path / "map.json"))

    with pytest.raises(fe.InputError, match=r"'code'.*regions\.id"):
        counts(["02", "01"])
    assert "row numbers" in counts(["A", "B"]).notes[0]
    assert counts(["01", "02"]).notes == []


@pytest.mark.parametrize(("unit", "step"), [("day", 7), ("week", 1), ("year", 7 / 365.25)])
def test_dates_become_times_in_the_unit_of_the_model(read, unit, step):
    np.testing.assert_allclose(read(PLAIN, unit=unit).times, step * np.arange(1, 7))
    numbered = timed("time", lambda day: SUNDAYS.index(day) + 1)
    assert read(numbered, unit=unit).times.tolist() == [1, 2, 3, 4, 5, 6]


def test_dated_columns_that_are_passed_over_or_of_another_quantity_are_noted(read):
    counts = read(by_date(lambda day: f"{day} (p)" if day == SUNDAYS[-1] else str(day)))
    assert counts.cumulative[0].tolist() == TOTALS["01"][:-1]
    assert "left out: 2020-04-12 (p)" in counts.notes[0]
    deaths = by_date(lambda day: f"deaths_{day}")
    assert "No column is named after 'cases'" in read(deaths, cumulative="cases").notes[0]
    assert not read(deaths, cumulative="deaths").notes
