"""Running totals since time 0 that never fall, from a grid of new or cumulative counts."""

import bisect
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, plural
from fem_epi.geo.counts.sums import Grid
from fem_epi.geo.text import words_of

_NEW = re.compile(r"\b(new|daily|weekly|nuovi|neue?|nuevos|novos|nouveaux)\b")
_CUMULATIVE = re.compile(r"\b(cum|[ck]umul\w*|acumul\w*|running)\b")
_DERIVED = re.compile(r"\b(rate|per|incidence|inzidenz|tasa|taux|rolling|percent|(7|14) ?(d|days?|tage))\b")


def totals_of_new(grid: Grid, column: str, name: str, notes: list[str]) -> Grid:
    """Add up the new counts after time 0."""
    changes = np.diff(grid.counts, axis=1)
    if (changes > 0).sum() > 3 and (changes < 0).sum() <= 0.02 * (changes > 0).sum():
        if _CUMULATIVE.search(words_of(column)):
            raise InputError(f"{name}: '{column}' holds running totals. Name it with cumulative, not new.")
        notes.append(
            "The new counts hardly ever fall. If they are running totals, name them with cumulative."
        )
    later = grid.times > 0
    times, doubtful = grid.times[later], grid.doubtful[:, later].copy()
    if len(times) > 1 and not doubtful.all():
        # The first count covers one period, which need not be the time since 0.
        period = times[0] - grid.times[~later][-1] if not later.all() else times[1] - times[0]
        if abs(times[0] - period) > 0.2 * period and grid.counts[:, later][:, 0].any():
            doubtful[:, 0] = True
            notes.append("The first new counts do not start at time 0, and are not fitted.")
    totals = np.maximum(np.cumsum(grid.counts[:, later], axis=1), 0)
    if corrections := int((grid.counts[:, later] < 0).sum()):
        notes.append(
            f"{corrections} new counts are negative, and were taken as corrections. If they mark missing "
            "values, set nodata."
        )
    return _without_opening_zeros(Grid(times, grid.regions, _rising(totals, notes), doubtful), notes)


def totals_of_cumulative(grid: Grid, column: str, name: str, notes: list[str]) -> Grid:
    """Take off each region's total at time 0, which belongs to an earlier wave."""
    _refuse_falling(grid.counts, column, name)
    if _NEW.search(words_of(column)) and not _CUMULATIVE.search(words_of(column)):
        notes.append(f"'{column}' was read as running totals. If it holds new cases, name it with new.")
    later = grid.times > 0
    totals, doubtful = _rising(grid.counts, notes), grid.doubtful[:, later].copy()
    before = np.nanmax(totals[:, ~later], axis=1, initial=0)
    times, totals = grid.times[later], totals[:, later] - before[:, None]
    if before.any() and len(times):
        notes.append(f"The totals held {before.sum():,.0f} cases by time 0, which were taken off.")
        # A rise from an earlier date holds cases from before time 0.
        exact = np.isfinite(grid.counts[:, grid.times == 0]).any(axis=1)
        rows = np.flatnonzero((before > 0) & ~exact & (np.isfinite(totals).sum(axis=1) > 1))
        doubtful[rows, np.isfinite(totals[rows]).argmax(axis=1)] = True
    elif len(times) > 2 and later.all():
        first, third = np.nansum(totals[np.isfinite(totals[:, [0, 2]]).all(axis=1)][:, [0, 2]], axis=0)
        if first > 20 and first / times[0] > 3 * (third - first) / (times[2] - times[0]):
            notes.append(
                f"The totals open at {first:,.0f}, far above their next rises, and all was taken to come "
                "after time 0. If it holds an earlier wave, include a row at or before time.start."
            )
    grid = _without_opening_zeros(Grid(times, grid.regions, totals, doubtful), notes)
    if missing := int(np.isnan(grid.counts).sum()):
        notes.append(f"{missing} counts are missing; the rise across each gap is fitted as one.")
    return grid


def doubt_of_name(column: str) -> str | None:
    """A note if a column's name says that it holds no plain counts."""
    if not _DERIVED.search(words_of(column)):
        return None
    return f"'{column}' was read as cases, each counted once. A rate or a rolling sum cannot be fitted."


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


def _rising(totals: Floats, notes: list[str]) -> Floats:
    mended, falls = totals.copy(), 0
    for row in mended:
        places = np.flatnonzero(np.isfinite(row))
        if drops := int((np.diff(row[places]) < 0).sum()):
            falls += drops
            row[np.delete(places, longest_rise(row[places].tolist()))] = np.nan
    if falls:
        dropped = int(np.isnan(mended).sum() - np.isnan(totals).sum())
        notes.append(
            f"Totals fall {falls} times; the fewest counts that mend this, {dropped}, were left out."
        )
    return mended


def _refuse_falling(totals: Floats, column: str, name: str) -> None:
    """True totals fall by a correction and recover. New cases fall for good after their peak."""
    falls, restarts = np.zeros(totals.shape[1], int), np.zeros(totals.shape[1], int)
    changes = active = declining = 0
    for row in totals:
        places = np.flatnonzero(np.isfinite(row))
        series, steps = row[places], np.diff(row[places])
        if not steps.any():
            continue
        falls[places[1:][steps < 0]] += 1
        changes, active = changes + int(np.count_nonzero(steps)), active + 1
        declining += series[-1] < 0.9 * series.max() and (steps[-1] < 0 or (steps < 0).sum() > 2)
        if len(series) > 4 and (steps < 0).sum() <= 1 + len(series) / 12:
            restarting = (series[2:-1] < series[:-3] / 2) & (series[3:] < series[:-3]) & (steps[2:] > 0)
            restarts[places[2:-1][restarting & (steps[1:-1] < 0)]] += 1
    lasting = falls.sum() > 2 and np.count_nonzero(falls) > 1 and 2 * declining >= active
    named = falls.any() and _NEW.search(words_of(column)) and not _CUMULATIVE.search(words_of(column))
    if lasting or named or falls.sum() > max(changes / 3, 3):
        raise InputError(
            f"{name}: the counts fall {falls.sum()} times, so they look like new cases, not running totals. "
            f"Set new = {f'"{column}"' if column else 'true'} in place of cumulative."
        )
    if restarts.max(initial=0) > active / 2:
        raise InputError(
            f"{name}: the totals start again from near 0, as those for each year or season do. "
            "Choose one season with where, or give new cases with new."
        )


def _without_opening_zeros(grid: Grid, notes: list[str]) -> Grid:
    """A series often opens with zeros that only mean that nobody was counting yet."""
    with_cases = (grid.counts > 0).any(axis=0)
    if not with_cases.any() or not (first := int(with_cases.argmax())):
        return grid
    notes.append(f"Every region reads 0 at the first {plural(first, 'time')}, now merged with the next.")
    return replace(
        grid, times=grid.times[first:], counts=grid.counts[:, first:], doubtful=grid.doubtful[:, first:]
    )
