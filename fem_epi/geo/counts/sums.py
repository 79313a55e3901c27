"""Entries as a grid of regions by times, with the strata added up."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.counts.gaps import filled_new_counts
from fem_epi.geo.counts.layouts import Entries
from fem_epi.geo.counts.source import CountsFile, strata_columns
from fem_epi.geo.tables.strata import (
    group_sums,
    groups_of,
    refuse_overlapping_bands,
    separating_columns,
    total_rows,
)
from fem_epi.geo.text import examples


@dataclass(frozen=True)
class Grid:
    """Counts by region and time, new or cumulative as in the file."""

    times: Floats
    regions: Integers  # the place of each row among the map's regions
    counts: Floats  # NaN where a total is unknown
    doubtful: Mask  # new counts that are estimates, or that cover an unknown time


def summed(entries: Entries, times: Floats, kept: Mask, source: CountsFile, notes: list[str]) -> Grid:
    """The grid of the entries that are `kept`. `times` gives each entry's."""
    table, chosen = entries.table, np.flatnonzero(kept)
    strata = {name: table.levels(name) for name in strata_columns(source)}
    labels = [entries.places[chosen], *(rows[entries.rows[chosen]] for _, rows in strata.values())]
    firsts, series = groups_of(labels)
    grid, columns = np.unique(times[chosen], return_inverse=True)
    limits.enforce(
        len(firsts) * len(grid), limits.TABLE_CELLS, "series times dates", table.label, "Use fewer."
    )
    values = np.where(np.isnan(entries.counts), entries.middles, entries.counts)[chosen]
    counts, known = np.full((len(firsts), len(grid)), np.nan), np.isfinite(values)
    counts[series[known], columns[known]] = values[known]
    if repeats := int(known.sum() - np.isfinite(counts).sum()):
        differing = counts[series, columns] != values
        _refuse_conflicts(
            entries, chosen[known], (series * len(grid) + columns)[known], differing[known], source
        )
        notes.append(f"{repeats} rows repeat another, and were counted once.")
    withheld = np.zeros(counts.shape, bool)
    withheld[series[~known], columns[~known]] = True
    doubtful = np.zeros(counts.shape, bool)
    if source.new:
        counts, doubtful = filled_new_counts(grid, counts, notes)
    elif strata:  # a stratum is often listed only from its first case on
        counts[np.cumsum(np.isfinite(counts) | withheld, axis=1) == 0] = 0
    labels = [codes[firsts] for codes in labels]
    for name, (levels, _) in reversed(strata.items()):
        codes = labels.pop()
        firsts, groups = groups_of(labels)
        totals = total_rows(counts, groups, codes, levels)
        parts = [levels[level] for level in np.unique(codes[~totals])]
        refuse_overlapping_bands(parts, name, table.label)
        if parts and totals.any():
            names = examples(levels[level] for level in np.unique(codes[totals]))
            notes.append(f"The rows whose {name} is {names} are totals, and were not added to the others.")
        counts, doubtful = _added(counts, doubtful, groups, totals)
        labels = [codes[firsts] for codes in labels]
    return Grid(grid, labels[0], counts, doubtful)


def _added(counts: Floats, doubtful: Mask, groups: Integers, totals: Mask) -> tuple[Floats, Mask]:
    """The sum of each group's parts; its total stands in where they are missing."""
    sums, doubtful_sums = group_sums(counts, groups, ~totals), group_sums(doubtful, groups, ~totals) > 0
    sums[np.bincount(groups, ~totals) == 0] = np.nan
    for row in np.flatnonzero(totals):
        better = np.isnan(sums[groups[row]]) | (doubtful_sums[groups[row]] & ~doubtful[row])
        sums[groups[row], better], doubtful_sums[groups[row], better] = (
            counts[row, better],
            doubtful[row, better],
        )
    return sums, doubtful_sums


def _refuse_conflicts(
    entries: Entries, chosen: Integers, groups: Integers, differing: Mask, source: CountsFile
) -> None:
    """Refuse entries of one region, time and stratum, unless they only repeat each other."""
    if not (differing.any() or source.new):
        return
    table = entries.table
    _, groups, uses = np.unique(groups, return_inverse=True, return_counts=True)
    shared = uses[groups] > 1
    beside = [source.region, source.time, *entries.columns]
    columns = separating_columns(table, entries.rows[chosen[shared]], groups[shared], beside)
    start = (
        f"{entries.cell(chosen[np.argmax(differing if differing.any() else shared)])} has the region and time"
    )
    if columns:
        level = table.texts(columns[0])[entries.rows[chosen[shared][0]]][:40]
        listed = ", ".join(f'"{name}"' for name in [*strata_columns(source), *columns[:4]])
        raise InputError(
            f"{start} of another count, and they differ in {examples(columns, 4)}. Add them up with "
            f"sum_over = [{listed}], or choose some, as with where = \"{_quoted(columns[0])} = '{level}'\"."
        )
    if differing.any():
        raise InputError(f"{start} of another count. Keep one.")
    if (entries.counts[chosen] == 1).all():
        raise InputError(f"{start} of another count, and each may be one case. Add them up, or keep one.")


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f'\\"{column}\\"'
