"""A table of cases as running totals by region and time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError, understood
from fem_epi.geo.counts.layouts import Entries, read_entries
from fem_epi.geo.counts.source import CountsFile, check_options, count_column, strata_columns
from fem_epi.geo.counts.sums import summed
from fem_epi.geo.counts.times import Times
from fem_epi.geo.counts.totals import doubt_of_name, totals_of_cumulative, totals_of_new
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.table import read_table
from fem_epi.geo.text import examples


@dataclass(frozen=True)
class Clock:
    """How dates become the model's time. `dated` says whether time 0 has a date."""

    time_of: Callable[[date], float]
    dated: bool

    def times(self, times: Times) -> Floats:
        """A column's times as the model's, NaN where blank."""
        if not isinstance(times.values, list):
            return times.values
        known = {day: self.time_of(day) for day in set(times.values) if day}
        return np.array([known[day] if day else np.nan for day in times.values])


@dataclass(frozen=True)
class Counts:
    """Totals that never fall, NaN where unknown. `regions` says which of the map's regions each row is."""

    times: Floats
    cumulative: Floats
    regions: Integers
    notes: list[str]  # what was untidy, and what was done about it
    doubtful: Mask | None = None  # by region and time: the rise up to this total is not to be fitted

    def of_regions(self, kept: Mask, note: str) -> Self:
        """These rows alone, with a note that says why."""
        doubtful = None if self.doubtful is None else self.doubtful[kept]
        return type(self)(
            self.times, self.cumulative[kept], self.regions[kept], [*self.notes, note], doubtful
        )


def read_cases(source: CountsFile, index: RegionIndex, clock: Clock, key: str) -> Counts:
    """The cases since time 0 in the regions of `index`. Messages start with `key`."""
    check_options(source, key)
    whole = read_table(
        source.file,
        key,
        (source.region, source.time, count_column(source)),
        sheet=source.sheet,
        decimal=source.decimal,
        otherwise=[(source.region, source.time), (source.region,), (source.time,)],
    )
    table, notes = rows_where(whole, source.where), list[str]()
    entries = read_entries(table, source, index, clock.dated, notes)
    times = clock.times(entries.times)[entries.time_rows]
    entries, kept = _usable(entries, times, source, notes)
    no_case = InputError(f"{table.label} holds no case after time 0 in a known region. Check time.start.")
    if not (kept & (times > 0) & (np.fmax(entries.counts, entries.middles) > 0)).any():
        raise no_case
    column = entries.columns[0] if len(entries.columns) == 1 else ""
    notes += filter(None, [entries.times.note, doubt_of_name(column)])
    grid = summed(entries, times, kept, source, notes)
    grid = (totals_of_new if source.new else totals_of_cumulative)(grid, column, table.label, notes)
    heard = (np.isfinite(grid.counts) & ~grid.doubtful).any(axis=1)
    if not (grid.counts[heard] > 0).any():
        raise no_case
    if silent := [index.names[place] for place in np.setdiff1d(range(len(index.ids)), grid.regions[heard])]:
        notes.append(f"{len(silent)} regions have no counts, and are not fitted: {examples(silent)}.")
    counts = Counts(grid.times, grid.counts[heard], grid.regions[heard], notes, grid.doubtful[heard])
    used = len(np.unique(entries.rows[kept & (times > 0)]))
    strata = f" summed over {', '.join(strata_columns(source))}" if source.sum_over else ""
    understood(
        f"{table.label}: {used:,} rows used and {len(whole) - used:,} dropped; "
        f"{'new' if source.new else 'cumulative'} counts{strata} by {entries.times.meaning}; "
        f"{np.nanmax(counts.cumulative, axis=1).sum():,.0f} cases in {len(counts.regions):,} regions "
        f"at {len(counts.times):,} times, from {counts.times[0]:g} to {counts.times[-1]:g}"
    )
    return counts


def _usable(entries: Entries, times: Floats, source: CountsFile, notes: list[str]) -> tuple[Entries, Mask]:
    """The entries with what cannot be a count made blank, and which of them to keep."""
    kept = entries.places >= 0
    if undated := int((kept & np.isnan(times)).sum()):
        notes.append(f"{undated} rows have no time, and were left out.")
    kept &= np.isfinite(times)
    hidden = int((kept & np.isfinite(entries.middles)).sum())
    if source.new or source.sum_over:
        if hidden:
            notes.append(f"{hidden} small counts are hidden, and were taken as the middle of their range.")
    else:
        # The next total that is given holds the hidden cases, so nothing need be assumed.
        if hidden:
            notes.append(f"{hidden} small totals are hidden, and were left out.")
        if blank := int((kept & np.isnan(entries.counts)).sum()) - hidden:
            notes.append(f"{blank} rows have no count, and were left out.")
        kept &= np.isfinite(entries.counts)
    if not source.new and (negative := int((kept & (entries.counts < 0)).sum())):
        notes.append(f"{negative} rows have a negative count, and were left out.")
        entries = replace(entries, counts=np.where(entries.counts < 0, np.nan, entries.counts))
        kept &= np.isfinite(entries.counts) | bool(source.sum_over)
    return entries, kept
