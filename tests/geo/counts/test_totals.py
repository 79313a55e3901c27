"""Untidy counts are mended and reported, and ambiguous ones refused."""

import datetime as dt
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_epi as fe
from fem_epi.calendar import Calendar
from fem_epi.fitting.observations import read_counts
from fem_epi.geo.counts.totals import longest_rise

NAN = np.nan


def read(folder, text, encoding="utf-8", start=dt.date(2020, 3, 1), **options):
    (folder / "counts.csv").write_bytes(text.encode(encoding))
    return read_counts(
        fe.Observations(folder / "counts.csv", **options), ["1", "2"], ["Forlì", "Lodi"], Calendar(start)
    )


def series(*totals):
    return "region,time,cumulative\n" + "".join(f"1,{day},{total}\n" for day, total in enumerate(totals, 1))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("region,time,cumulative\n1,2020-03-13,4\n1,2020-03-14,9\n2,2020-03-13,0\n2,2020-03-14,1\n", "utf-8"),
        (
            "Cases;;\r\nRegion;Time;Cumulative\r\n002;14/03/2020;1\r\n"
            "001;13/03/2020;4\r\n001;14/03/2020;9\r\n002;13/03/2020;0",
            "utf-16",
        ),
        (
            "region,time,cumulative\nFORLÌ,3/13/2020,4\n"
            "Forlì,3/14/2020,9\nlodi,3/13/2020,0\n Lodi ,3/14/2020,1\n",
            "cp1252",
        ),
        ("region\ttime\tcumulative\n1\t12\t4\n1\t13\t9\n2\t12\t0\n2\t13\t1\n2\t13\t1\n", "utf-8-sig"),
    ],
)
def test_any_spelling_gives_the_same_counts(tmp_path, text, encoding):
    counts = read(tmp_path, text, encoding)
    assert counts.times.tolist() == [12, 13]
    assert counts.cumulative.tolist() == [[4, 9], [0, 1]]


@pytest.mark.parametrize(
    ("totals", "mended", "word"),
    [
        ((1, 5, 0, 8, 9), (1, 5, NAN, 8, 9), "fall"),
        ((1, 5, 700, 8, 9), (1, 5, NAN, 8, 9), "fall"),
        ((1, 5, 9, 8, 12), (1, 5, NAN, 8, 12), "fall"),
        ((0, 0, 40, 50), (40, 50), "reads 0"),
        ((1, "", 4, "NA", 9), (1, 4, 9), "no count"),
        ((1, -1, 4), (1, 4), "negative"),
    ],
)
def test_a_flaw_costs_only_the_counts_that_have_it(tmp_path, totals, mended, word):
    counts = read(tmp_path, series(*totals))
    np.testing.assert_array_equal(counts.cumulative, [mended])
    assert word in " ".join(counts.notes)


def test_gaps_strangers_and_silent_regions_are_reported(tmp_path):
    notes = " ".join(read(tmp_path, series(1, 2) + "Atlantis,1,3\n").notes)
    assert "Atlantis" in notes and "Lodi" in notes
    assert "1 counts are missing" in " ".join(read(tmp_path, series(1, 2) + "2,2,3\n").notes)


def test_an_ambiguous_order_of_day_and_month_must_be_given(tmp_path):
    text = "region,time,cumulative\n1,03/04/2020,1\n1,03/05/2020,2\n"
    with pytest.raises(fe.InputError, match="date_order"):
        read(tmp_path, text)
    assert read(tmp_path, text, date_order="mdy").times.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (series(1, 2) + "1,2,3\n", "line 3.*another count"),
        (series(3, 9, 4, 12, 7, 15, 6, 8, 2), "running totals"),
        (series(0, 0), "no case"),
        ("region,time,cumulative\nMI,1,1\n", "output.regions.id"),
        ("region,time,cumulative\n1,2020-03-05,1\n", "time.start"),
    ],
)
def test_counts_that_cannot_be_mended_are_refused(tmp_path, text, words):
    with pytest.raises(fe.InputError, match=words):
        read(tmp_path, text, start=None)


@given(st.lists(st.integers(0, 6), max_size=8))
def test_no_longer_rise_exists(totals):
    kept = [totals[place] for place in longest_rise(totals)]
    assert kept == sorted(kept)
    assert not any(list(chain) == sorted(chain) for chain in combinations(totals, len(kept) + 1))
