"""Cumulative counts as they are published, tidied into one row per region."""

import bisect
import datetime as dt
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.calendar import time_of
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.tables import Table, code, read_table

KEY = "fit.observations"


@dataclass(frozen=True)
class Observations:
    """A table with a row for each region and time, and the names of its columns.

    `region` holds the regions' ids, or else their names. `time` holds dates, or times since 0.
    `date_order` ("dmy", "mdy" or "ymd") and `decimal` settle a file that can be read in two ways.
    """

    file: str | os.PathLike[str]
    region: str = "region"
    time: str = "time"
    cumulative: str = "cumulative"
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Counts:
    """Totals that never fall, NaN where unknown. `regions` says which of the map's regions each row is."""

    times: Floats
    cumulative: Floats
    regions: Integers
    notes: list[str]  # what was untidy, and what was done about it


def read_counts(
    source: Observations, ids: Sequence[str], names: Sequence[str], start: dt.date | None
) -> Counts:
    """The counts of the regions with these ids and names."""
    columns = (source.region, source.time, source.cumulative)
    if not all(isinstance(name, str) for name in columns):
        raise InputError(f"{KEY}: region, time and cumulative must be the names of columns, in quotes.")
    table = read_table(source.file, KEY, columns, sheet=source.sheet, decimal=source.decimal)
    notes: list[str] = []
    places = _places(table, source.region, ids, names, notes)
    times, totals = _times(table, source, start), table.numbers(source.cumulative, counts=True)
    kept = places >= 0
    for usable, fault in (
        (np.isfinite(times) & np.isfinite(totals), "have no time or no count"),
        (totals >= 0, "have a negative count"),
        (times > 0, "are not after time 0"),
    ):
        if dropped := int((kept & ~usable).sum()):
            notes.append(f"{dropped} rows {fault}, and were left out.")
        kept &= usable
    if not (totals[kept] > 0).any():
        raise InputError(f"{table.label} holds no case after time 0 in a known region. Check time.start.")
    regions, rows = np.unique(places[kept], return_inverse=True)
    grid, age_classes = np.unique(times[kept], return_inverse=True)
    limits.enforce(
        len(regions) * len(grid), limits.TABLE_CELLS, "regions times dates", table.label, "Use fewer."
    )
    cumulative = np.full((len(regions), len(grid)), np.nan)
    cumulative[rows, age_classes] = totals[kept]
    for row in np.flatnonzero(kept)[cumulative[rows, age_classes] != totals[kept]][:1]:
        raise InputError(
            f"{table.cell(row, source.cumulative)} has the region and time of another count. Keep one."
        )
    if repeats := int(kept.sum() - np.isfinite(cumulative).sum()):
        notes.append(f"{repeats} rows repeat another, and were counted once.")
    if silent := [names[index] for index in sorted(set(range(len(ids))) - set(regions.tolist()))]:
        notes.append(f"{len(silent)} regions have no counts, and are not fitted: {_some(silent)}.")
    return _tidied(Counts(grid, cumulative, regions, notes), table.label)


def longest_rise(totals: Sequence[float]) -> list[int]:
    """The places of the most totals that never fall. Of two that conflict, the later is kept."""
    ends: list[int] = []  # for each length, where the best chain of that length ends
    before: list[int] = []
    for place, total in enumerate(totals):
        length = bisect.bisect_right(ends, total, key=totals.__getitem__)
        before.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [place]
    chain = ends[-1:]
    while chain and before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return chain[::-1]


def _tidied(counts: Counts, label: str) -> Counts:
    # A series often opens with zeros that only mean that nobody was counting yet.
    first = int(np.argmax((counts.cumulative > 0).any(axis=0)))
    times, cumulative, notes = counts.times[first:], counts.cumulative[:, first:], counts.notes
    if first:
        notes.append(f"Every region reads 0 at the first {first} time(s), which were merged with the next.")
    known = int(np.isfinite(cumulative).sum())
    if known < cumulative.size:
        notes.append(
            f"{cumulative.size - known} counts are missing; the rise across each gap is fitted as one."
        )
    changes = np.concatenate([np.diff(row[np.isfinite(row)]) for row in cumulative])
    falls = int((changes < 0).sum())
    if falls > max((changes != 0).sum() / 3, 3):
        raise InputError(
            f"{label}: the counts fall {falls} times, so they look like new cases. Give running totals."
        )
    for row in cumulative:
        places = np.flatnonzero(np.isfinite(row))
        row[np.delete(places, longest_rise(row[places].tolist()))] = np.nan
    if falls:
        dropped = known - int(np.isfinite(cumulative).sum())
        notes.append(
            f"Totals fall {falls} times; the fewest counts that mend this, {dropped}, were left out."
        )
    return Counts(times, cumulative, counts.regions, notes)


def _places(
    table: Table, column: str, ids: Sequence[str], names: Sequence[str], notes: list[str]
) -> Integers:
    """For each row, its region's place in `ids`; -1 if there is none."""

    def plain(text: str) -> str:
        return " ".join(code(text).casefold().split())

    written, uses = table.texts(column), Counter(map(plain, names))
    known = {plain(name): place for place, name in enumerate(names) if uses[plain(name)] == 1}
    known |= {plain(each): place for place, each in enumerate(ids)}
    found = {text: known.get(plain(text), -1) for text in dict.fromkeys(written)}
    found |= {each: place for place, each in enumerate(ids) if each in found}
    strangers = [text or "(blank)" for text, place in found.items() if place < 0]
    if len(strangers) == len(found):
        raise InputError(
            f"{table.label}: column '{column}' holds {_some(strangers)}, but output.regions has the ids "
            f"{_some(ids)}. Set output.regions.id to the matching column."
        )
    if strangers:
        notes.append(f"{len(strangers)} regions in the counts match none on the map: {_some(strangers)}.")
    return np.array([found[text] for text in written])


def _times(table: Table, source: Observations, start: dt.date | None) -> Floats:
    if not table.holds_dates(source.time):
        return table.numbers(source.time)
    dates = table.dates(source.time, source.date_order)
    days = {date: time_of(date, start, f"{KEY}.time") for date in set(dates) if date}
    return np.array([days[date] if date else np.nan for date in dates])


def _some(texts: Sequence[str]) -> str:
    return ", ".join(text[:40] for text in texts[:6]) + (", ..." if len(texts) > 6 else "")
