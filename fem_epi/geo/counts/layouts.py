"""A table's counts, one entry each, whether it has a row for each, or a column for each date or region."""

import re
from dataclasses import dataclass, replace

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, suggestion
from fem_epi.geo.counts.cells import read_cells
from fem_epi.geo.counts.periods import period_named
from fem_epi.geo.counts.source import CountsFile, count_column, strata_columns
from fem_epi.geo.counts.times import Times, is_time, read_times
from fem_epi.geo.tables.code_columns import filled_down
from fem_epi.geo.tables.headers import plain_name
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.numerals import proven_marks
from fem_epi.geo.tables.table import Table
from fem_epi.geo.text import examples

# R puts an X before a name that starts with a digit, and others put the name of the quantity there.
_PREFIXED = re.compile(r"(\D*?)[\s_.:-]*(\d.*)")


@dataclass(frozen=True)
class Entries:
    """The counts of `columns`, one column after another."""

    table: Table
    columns: list[str]
    places: Integers  # among the map's regions; -1 if none
    times: Times
    time_rows: Integers  # which of the times each entry has
    counts: Floats  # NaN if blank or hidden
    middles: Floats  # of hidden counts whose range is given; NaN for the rest

    @property
    def rows(self) -> Integers:
        """The table's row of each entry."""
        return np.tile(np.arange(len(self.table)), len(self.columns))

    def cell(self, entry: int) -> str:
        """How a message about one entry starts."""
        column, row = divmod(entry, len(self.table))
        return self.table.cell(row, self.columns[column])


def read_entries(
    table: Table, source: CountsFile, index: RegionIndex, dated: bool, notes: list[str]
) -> Entries:
    """The entries of a table in any of the three layouts, which the columns that it has tell apart."""

    def times_in(times: Table, column: str) -> Times:
        return read_times(times, column, dated=dated, order=source.date_order, period=source.period)

    def regions() -> Integers:
        texts = filled_down(table.texts(source.region), notes)
        return index.join(texts, f"{table.label}: column '{source.region}'", notes)

    rows = np.arange(len(table))
    keys = {table.find(name) for name in (source.region, source.time, *strata_columns(source))}
    others = [name for name in dict.fromkeys(table.names) if name and name not in keys]
    long = table.find(count_column(source)) is not None
    if not long and not table.find(source.time) and (headings := _time_headings(table, others, source)):
        columns = list(headings)
        _refuse_numbered_periods(table, headings, source)
        notes += _doubts_of_headings(others, headings, source)
        title = "week" if source.period and source.period.endswith("week") else "header"
        header = Table(table.label, [title], [[text] for text in headings.values()], [], "", ".", "column")
        times = times_in(replace(header, lines=[table.names.index(name) + 1 for name in columns]), title)
        places, time_rows = np.tile(regions(), len(columns)), np.repeat(np.arange(len(columns)), len(rows))
    elif not long and not table.find(source.region) and (headings := _region_headings(others, index)):
        columns = list(headings)
        places = np.repeat(
            index.join(list(headings.values()), f"{table.label}: the header", notes), len(rows)
        )
        times, time_rows = times_in(table, source.time), np.tile(rows, len(columns))
        if unmatched := [name for name in others if name not in headings]:
            notes.append(f"{len(unmatched)} columns match no region on the map: {examples(unmatched)}.")
    else:
        columns, places, times, time_rows = (
            [count_column(source)],
            regions(),
            times_in(table, source.time),
            rows,
        )
    if len(columns) > 1 and table.decimal is None:
        marks = proven_marks(
            {cell for name in columns for cell in table.cells(name) if isinstance(cell, str)}
        )
        table = replace(table, decimal=max(marks, default=None))
    counts, middles = np.hstack([read_cells(table, name, source.nodata) for name in columns])
    return Entries(table, columns, places, times, time_rows, counts, middles)


def _time_headings(table: Table, names: list[str], source: CountsFile) -> dict[str, str]:
    """The columns that are named after times, each with the part of its name that is one."""
    by_prefix: dict[str, dict[str, str]] = {}
    for name in names:
        parts = _PREFIXED.fullmatch(name)
        if is_time(name) or re.fullmatch(r"-?\d+(\.\d+)?", name):
            by_prefix.setdefault("", {})[name] = name
        elif parts and (is_time(parts[2]) or re.fullmatch(r"(19|20)\d\d", parts[2])):
            by_prefix.setdefault(plain_name(parts[1]), {})[name] = parts[2]
    series = {prefix: headings for prefix, headings in by_prefix.items() if len(headings) > 1}
    if (wanted := plain_name(count_column(source))) in series or len(series) < 2:
        return series.get(wanted) or next(iter(series.values()), {})
    raise InputError(
        f"{table.label} has a column for each date of several quantities. Name one with cumulative or new. "
        f"{suggestion('', series)}"
    )


def _refuse_numbered_periods(table: Table, headings: dict[str, str], source: CountsFile) -> None:
    """Columns 1, 2, 3 beside one of years are that year's weeks or months."""
    years = [name for name in table.names if name not in headings and period_named(name) == "year"]
    if years and source.period != "model" and all(re.fullmatch(r"\d\d?", text) for text in headings.values()):
        raise InputError(
            f"{table.label}: the columns {examples(list(headings))} seem to number the weeks or months of "
            f"'{years[0]}'. Name them as in 2020-W09 or 2020-03, or set period = \"model\" for times since 0."
        )


def _doubts_of_headings(names: list[str], headings: dict[str, str], source: CountsFile) -> list[str]:
    """Notes on dated columns that were passed over, and on those read in place of the quantity named."""
    doubts, (first, time) = [], next(iter(headings.items()))
    prefix = first.removesuffix(time)
    rests = {name: name.removeprefix(prefix) for name in names if name not in headings}
    marked = [
        name
        for name, rest in rests.items()
        if rest[:1].isdigit() and is_time(re.sub(r"(\D*|\s*[(\[]\d+[)\]])$", "", rest))
    ]
    if marked:
        doubts.append(
            f"{len(marked)} columns have more than a time in their name, and were left out: "
            f"{examples(marked)}. If they hold counts, rename them."
        )
    wanted = count_column(source)
    if wanted != CountsFile.cumulative and plain_name(prefix) not in ("", "x", plain_name(wanted)):
        doubts.append(f"No column is named after '{wanted}', so those such as '{first}' were read.")
    return doubts


def _region_headings(names: list[str], index: RegionIndex) -> dict[str, str]:
    """The columns that are named after regions, each with the part of its name that is one."""
    texts = index.in_header(names)
    columns = zip(names, texts, index.places(texts), strict=True)
    return {name: text for name, text, place in columns if place >= 0}
