"""A table of values by time, and perhaps by region."""

import os
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.calendar import Calendar
from fem_epi.errors import InputError, finite, suggestion, understood, warn
from fem_epi.geo.counts.source import PERIODS, Period
from fem_epi.geo.counts.times import read_times
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.numerals import blank_nodata, marks_missing
from fem_epi.geo.tables.table import Table, read_table

_NINES = (99.99, 999, 999.9, 9999, 9999.9, 99999, 999999)  # as weather records mark a missing value


@dataclass(frozen=True)
class SeriesFile:
    """The file and its columns. `fem_epi.TimeSeries` describes them."""

    file: str | os.PathLike[str]
    _: KW_ONLY
    time: str
    column: str
    region: str | None = None
    where: str | None = None
    period: Period | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    nodata: float | None = None


@dataclass(frozen=True)
class Curves:
    """Functions of time that are linear between their rows. The rows are sorted by region, then by time."""

    regions: Integers  # of each row
    times: Floats
    values: Floats

    @cached_property
    def firsts(self) -> Integers:
        """The first row of each curve."""
        return np.flatnonzero(np.diff(self.regions, prepend=-1))

    @cached_property
    def lasts(self) -> Integers:
        """The last row of each curve."""
        return np.append(self.firsts[1:], len(self.times)) - 1

    @cached_property
    def slopes(self) -> Floats:
        """From each row on; 0 after a curve's last."""
        slopes, inside = np.zeros(len(self.times)), np.flatnonzero(np.diff(self.regions) == 0)
        slopes[inside] = np.diff(self.values)[inside] / np.diff(self.times)[inside]
        return slopes

    @cached_property
    def kinks(self) -> Floats:
        """The times at which some curve's slope changes."""
        return np.unique(self.times[~np.isclose(self.slopes, np.roll(self.slopes, 1), rtol=1e-9, atol=0)])

    @cached_property
    def _index(self) -> tuple[Floats, Integers]:
        times, ranks = np.unique(self.times, return_inverse=True)
        return times, self.regions * len(times) + ranks

    def at(self, time: float) -> Floats:
        """Each curve's value. It is constant beyond its ends."""
        times, keys = self._index
        wanted = self.regions[self.firsts] * len(times) + np.searchsorted(times, time, "right")
        rows = np.maximum(np.searchsorted(keys, wanted) - 1, self.firsts)
        return self.values[rows] + self.slopes[rows] * np.maximum(time - self.times[rows], 0)


def series_table(source: SeriesFile, key: str) -> tuple[Table, str | None]:
    """The chosen rows, and the column of regions if there is one."""
    for name in ("time", "column", "region", "where", "date_order", "sheet"):
        if not isinstance(value := getattr(source, name), str | None):
            raise InputError(f"{key}.{name} must be text in quotes, not {value!r:.60}.")
    if source.period not in (None, *PERIODS):
        raise InputError(f"{key}.period is {source.period!r:.60}. {suggestion('', PERIODS)}")
    if source.nodata is not None:
        finite(f"{key}.nodata", source.nodata)
    named = [name for name in (source.time, source.column, source.region) if name]
    whole = read_table(source.file, key, named, sheet=source.sheet, decimal=source.decimal)
    table = rows_where(whole, source.where)
    if source.region is None and (column := table.find("region")) and len(table.levels(column)[0]) > 1:
        return table, column
    return table, source.region


def read_curves(
    source: SeriesFile, table: Table, region: tuple[str, RegionIndex] | None, calendar: Calendar
) -> Curves:
    """The table's values in the model's time: one curve, or one for each region of a column on a map."""
    dated = calendar.start is not None
    read = read_times(table, source.time, dated=dated, order=source.date_order, period=source.period)
    if isinstance(read.values, list):
        key = f"{table.label}: column '{source.time}'"
        known = {day: calendar.time_of(day, key) for day in set(read.values) if day}
        times = np.array([known[day] if day else np.nan for day in read.values])
    else:
        times = read.values
    notes = [read.note] if read.note else []
    values = _values(source, table)
    regions = np.zeros(len(table), int)
    if region is not None:
        regions = region[1].join(table.texts(region[0]), f"{table.label}: column '{region[0]}'", notes)
    if len(undated := np.flatnonzero(np.isnan(times) & ~np.isnan(values) & (regions >= 0))):
        raise InputError(f"{table.cell(undated[0], source.time)} is no time. Give one, or remove the row.")
    rows: Integers = np.flatnonzero(~np.isnan(values) & (regions >= 0))
    if not len(rows):
        raise InputError(f"{table.label} has no number in the column '{source.column}'. Choose another.")
    if len(blank := np.flatnonzero(np.isnan(values) & ~np.isnan(times) & (regions >= 0))):
        notes.append(
            f"{len(blank):,} values of '{source.column}' are missing, first on line {table.lines[blank[0]]}, "
            "and are taken from the rows before and after."
        )
    rows = _without_repeats(table, rows[np.lexsort((times[rows], regions[rows]))], regions, times, values)
    for note in notes:
        warn(f"{table.label}: {note}")
    curves = Curves(regions[rows], times[rows], values[rows])
    understood(
        f"{table.label}: {len(rows):,} rows used and {len(table) - len(rows):,} dropped; '{source.column}' "
        f"from {curves.values.min():.4g} to {curves.values.max():.4g} by {read.meaning}, from time "
        f"{curves.times.min():g} to {curves.times.max():g}"
        + (f", in {len(curves.firsts):,} regions" if region else "")
    )
    return curves


def _values(source: SeriesFile, table: Table) -> Floats:
    """The column's numbers, NaN where missing. A code such as -999 must not pass for a value."""
    values = table.numbers(source.column)
    blank_nodata(values, source.nodata)
    if len(codes := np.flatnonzero(marks_missing(values))):
        raise InputError(
            f"{table.cell(codes[0], source.column)} is a usual mark of a missing value. Set "
            f"nodata = {values[codes[0]]:.10g}, or leave the cell blank."
        )
    nines = np.isin(values, _NINES)
    if nines.any() and values[nines].max() > 5 * np.nanmax(np.abs(values[~nines]), initial=0):
        row = int(np.argmax(np.where(nines, values, 0)))
        warn(
            f"{table.cell(row, source.column)} was read as a number. If it marks a missing value, set "
            f"nodata = {values[row]:g}."
        )
    return values


def _without_repeats(
    table: Table, rows: Integers, regions: Integers, times: Floats, values: Floats
) -> Integers:
    repeats = (np.diff(regions[rows]) == 0) & (np.diff(times[rows]) == 0)
    if len(clashes := np.flatnonzero(repeats & (np.diff(values[rows]) != 0))):
        first, second = (table.lines[row] for row in rows[clashes[0] : clashes[0] + 2])
        raise InputError(
            f"{table.label}, lines {first} and {second}: one time has two values. Name the column that tells "
            "them apart as region, or choose rows with where."
        )
    return rows[np.append(True, ~repeats)]
