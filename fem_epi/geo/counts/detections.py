"""A table of the date, year or time at which each region was first seen to be infected."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.calendar import DAYS_IN, Calendar, Time, date_of
from fem_epi.errors import InputError, understood
from fem_epi.geo.counts.periods import end_of
from fem_epi.geo.counts.reading import Clock
from fem_epi.geo.counts.source import CountsFile, check_options, strata_columns
from fem_epi.geo.counts.times import Times, could_be_year, read_times
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.numerals import MISSING, number
from fem_epi.geo.tables.table import Table, read_table

MAX_DAYS = 400_000  # of a record with dates
_SAME = 1e-9  # of the record's length


@dataclass(frozen=True)
class Record:
    """A watch from time 0 to `end`.

    Attributes:
        end: When it ends.
        marks: The times that a detection can be given: the end of each day, week, month or year, up to the
            one that holds `end`. Empty if times are exact.
        period: The length of such a day, week, month or year; 0 if times are exact.
    """

    end: float
    marks: Floats
    period: float

    def dated(self, times: Floats) -> Floats:
        """The times under which these detections would be listed; infinite after the end."""
        late = times > self.end * (1 + _SAME)
        if self.period:
            listed = self.marks[np.searchsorted(self.marks[:-1], times - _SAME * self.end)]
            times = np.where(np.isnan(times), np.nan, listed)
        return np.where(late, np.inf, np.clip(times, 0, self.end))

    def known_by(self, time: float) -> float:
        """The time up to which the record was complete at `time`."""
        if time >= self.end or not self.period:
            return min(time, self.end)
        return float(self.marks[self.marks <= time].max(initial=0))


@dataclass(frozen=True)
class Detections:
    """When each region was first seen, NaN if never. `regions` says which of the map's regions each is."""

    first_seen: Floats
    regions: Integers
    record: Record
    notes: list[str]

    def of_regions(self, kept: Mask, note: str) -> Self:
        """These rows alone, with a note that says why."""
        return type(self)(self.first_seen[kept], self.regions[kept], self.record, [*self.notes, note])


def read_detections(source: CountsFile, index: RegionIndex, calendar: Calendar, key: str) -> Detections:
    """The first detections in the regions of `index`. Messages start with `key`."""
    check_options(source, key)
    column, notes = str(source.first_seen), list[str]()
    footnotes: list[str] = []

    def regions_among(texts: list[str]) -> set[str]:
        footnotes.extend(text for text, place in zip(texts, index.places(texts), strict=True) if place < 0)
        return set(texts).difference(footnotes)

    whole = read_table(
        source.file,
        key,
        (source.region, column),
        sheet=source.sheet,
        decimal=source.decimal,
        otherwise=[(source.region,), (column,)],
        names_among=regions_among,
    )
    table = rows_where(whole, source.where)
    for stratum in strata_columns(source):
        table.cells(stratum)
    places = index.of_rows(table, source.region, notes)
    times = _times(table, column, source, calendar, notes)
    if isinstance(times.values, list) and calendar.start is None:
        raise InputError(
            f"{table.label}: column '{column}' holds dates, but time 0 has none. Give time.start."
        )
    seen = Clock(lambda day: calendar.time_of(day, key), dated=True).times(times)
    record = _record(_end(table, column, seen, times, source, calendar, key), times, calendar, key)
    for row in np.flatnonzero(seen < 0).tolist():
        raise InputError(f"{table.cell(row, column)} is before time 0. Mend it, or make time.start earlier.")
    for row in np.flatnonzero(seen > record.marks.max(initial=record.end)).tolist():
        raise InputError(
            f"{table.cell(row, column)} is after record_end. Mend one of them; to fit only the earlier "
            "detections, use fit.until."
        )
    seen = np.minimum(seen, record.end)
    if not source.sum_over:
        table.refuse_conflicts(source.region, places, np.nan_to_num(seen, nan=-1), column)
    regions, rows = np.unique(places, return_inverse=True)
    if footnotes and len(regions) < len(index.ids):
        notes.append(
            f"Some regions have no row, and lines such as {footnotes[0][:60]!r} were skipped as notes. If "
            "they are regions that were never seen, spell them as the map does."
        )
    first_seen = np.full(len(regions), np.nan)
    np.fmin.at(first_seen, rows, seen)
    understood(
        f"{table.label}: {len(table):,} rows used and {len(whole) - len(table):,} dropped; first detections "
        f"by {times.meaning}; {np.isfinite(first_seen).sum():,} regions seen from {np.nanmin(seen):g} "
        f"to {np.nanmax(seen):g}, {np.isnan(first_seen).sum():,} not seen by {record.end:g}, and "
        f"{len(index.ids) - len(regions):,} without a row"
    )
    return Detections(first_seen, regions, record, [*notes, *filter(None, [times.note])])


def _times(table: Table, column: str, source: CountsFile, calendar: Calendar, notes: list[str]) -> Times:
    """The column's times, with `nodata` as blank, and with years recognised as such."""
    texts = table.texts(column)
    plain = {text: "" for text in texts if source.nodata in _readings(text)}
    years = {text: _year(text) for text in texts if text not in plain and text.lower() not in MISSING}
    if not years:
        raise InputError(f"{table.label}: column '{column}' holds no detection. Check the column's name.")
    if marked := [text for text in texts if text and text.lower() in MISSING]:
        notes.append(
            f"{len(marked)} cells such as {marked[0]!r} were taken as not seen by record_end. If they mean "
            "not surveyed, remove their rows."
        )
    period, known = source.period, [year for year in years.values() if year]
    if period is None and calendar.start and 2 * len(known) > len(years):
        plausible = calendar.unit == "year" or 0 <= np.median(known) - calendar.start.year <= 200
        period = "year" if plausible else None
    if period == "year" and known:
        for text in (text for text, year in years.items() if not year):
            raise InputError(
                f"{table.cell(texts.index(text), column)} is not a calendar year, as the others are. "
                "Mend it, or leave it blank if the region was never seen."
            )
        plain |= {text: str(year) for text, year in years.items()}
    # The other columns stay, as one may hold the year of a week.
    place = table.names.index(table.title(column))
    rows = [
        [*row[:place], plain[text], *row[place + 1 :]] if text in plain else row
        for row, text in zip(table.rows, texts, strict=True)
    ]
    dated = calendar.start is not None
    return read_times(replace(table, rows=rows), column, dated=dated, order=source.date_order, period=period)


def _readings(text: str) -> list[float]:
    return [value for mark in ".," if (value := number(text, mark)) is not None]


def _year(text: str) -> int | None:
    """The calendar year that a text may be, also as a spreadsheet writes numbers: 2004.0 or 2,004."""
    return next((int(value) for value in _readings(text) if could_be_year(value) and not value % 1), None)


def _end(
    table: Table, column: str, seen: Floats, times: Times, source: CountsFile, calendar: Calendar, key: str
) -> float:
    end: Time | None = source.record_end
    if end is None:
        for row in np.flatnonzero(np.isnan(seen)).tolist():
            raise InputError(
                f"{table.cell(row, column)} is empty, which means not seen by the record's end. "
                f"Give {key}.record_end."
            )
        end = float(seen.max())
    elif times.period == "year" and (year := _year(str(end))):
        end = date(year, 12, 31)
    if (time := calendar.time_of(end, f"{key}.record_end")) <= 0:
        raise InputError(f"{key}.record_end is not after time 0. Check it against time.start.")
    return time


def _record(end: float, times: Times, calendar: Calendar, key: str) -> Record:
    if not isinstance(times.values, list):
        return Record(end, np.empty(0), 0.0)
    first, days = date_of(calendar.start, "time.start").date(), end * DAYS_IN[calendar.unit]
    if days > min(MAX_DAYS, (date.max - first).days - 400):
        raise InputError(f"{key}.record_end is over {MAX_DAYS:,} days after time.start. Check both.")
    dates = [first + timedelta(count) for count in range(int(days) + 370)]
    closing = [day for day in dates if not times.period or end_of(times.period, day) == day]
    marks = np.array([calendar.time_of(day, key) for day in closing])
    marks = marks[: np.searchsorted(marks, end * (1 - _SAME)) + 1]
    length = {"": 1.0, "month": DAYS_IN["year"] / 12, "year": DAYS_IN["year"]}.get(times.period, 7.0)
    return Record(end, marks[marks >= 0], length / DAYS_IN[calendar.unit])
