"""Flows of people between places, from a table with a row for each link or a square one."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, suggestion, understood, warn
from fem_epi.geo.tables.conditions import rows_where
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.geo.tables.numerals import number
from fem_epi.geo.tables.strata import (
    groups_of,
    is_total,
    refuse_overlapping_bands,
    separating_columns,
    strata_named,
    total_rows,
)
from fem_epi.geo.tables.table import Table, read_table
from fem_epi.geo.text import examples, words_of

if TYPE_CHECKING:
    from scipy import sparse

type _Links = tuple[Integers, Integers, Floats]  # origins, destinations and people

_COLUMNS = ("origin", "destination", "people")
_DESTINATIONS = re.compile(r"(to|dest|destinations?|destino|destinazione|nach|ziel)\b")


@dataclass(frozen=True)
class FlowTable:
    """People who travel between places, which the table gives by their ids or names.

    With no column named it is a square table: origins down its first column, destinations along its header.

    Attributes:
        file: A CSV file or a workbook.
        origin: The column of the places that they leave.
        destination: The column of those that they go to.
        people: The column of people per unit of time, or of commuters.
        where: An SQL condition that selects rows. Default: all.
        sum_over: Columns, such as sex or means of transport, whose rows for one link are added up.
            Default: a link may have only one row.
        decimal: The decimal mark, "." or ",". Default: whichever the numbers show.
        sheet: A workbook's sheet. Default: the only one that fits.
    """

    file: str | os.PathLike[str]
    _: KW_ONLY
    origin: str | None = None
    destination: str | None = None
    people: str | None = None
    where: str | None = None
    sum_over: str | Sequence[str] = ()
    decimal: str | None = None
    sheet: str | None = None


def read_flows(source: FlowTable, places: RegionIndex, key: str) -> sparse.csr_array:
    """The flows by origin and destination, in the order of `places`. Those within one place are left out."""
    from scipy import sparse

    columns, strata = _named_columns(source, key)
    whole = read_table(source.file, key, columns, sheet=source.sheet, decimal=source.decimal)
    table = rows_where(whole, source.where)
    origins, destinations, people = (
        _long(table, columns, strata, places) if columns else _square(table, places)
    )
    kept, within = (origins != destinations) & (people > 0), origins == destinations
    if not kept.any():
        raise InputError(f"{table.label} has no flow from one place to another. Check its columns.")
    flows = sparse.csr_array((people[kept], (origins[kept], destinations[kept])), (len(places.ids),) * 2)
    layout = "from '{}' to '{}' in '{}'".format(*columns) if columns else "from its rows to its columns"
    unlinked = len(places.ids) - len(np.union1d(origins[kept], destinations[kept]))
    understood(
        f"{table.label}: {len(table):,} of {len(whole):,} rows; {flows.nnz:,} links {layout}, with "
        f"{flows.sum():,.6g} people in all; {np.nansum(people[within]):,.6g} within one place are left out; "
        f"{unlinked:,} places have no link"
    )
    return flows


def _named_columns(source: FlowTable, key: str) -> tuple[list[str], list[str]]:
    for name in (*_COLUMNS, "where", "sheet"):
        if not isinstance(value := getattr(source, name), str | None):
            raise InputError(f"{key}.{name} must be text in quotes, not {value!r:.60}.")
    strata = strata_named(source.sum_over, key)
    columns = [column for name in _COLUMNS if (column := getattr(source, name))]
    if (columns or strata) and len(set(columns)) < len(_COLUMNS):
        raise InputError(
            f"{key} must name three different columns as origin, destination and people, or none for a "
            "square table."
        )
    return columns, strata


def _long(table: Table, columns: list[str], strata: list[str], places: RegionIndex) -> _Links:
    origins, destinations = (_places(table, column, places) for column in columns[:2])
    people = _people(table, columns[2])
    if len(blank := np.flatnonzero(np.isnan(people) & (origins != destinations))):
        warn(
            f"{table.label}: {len(blank):,} values of '{columns[2]}' are missing, first on {table.row_word} "
            f"{table.lines[blank[0]]}, and count as 0. Fill them in."
        )
    levels = [table.levels(column) for column in strata]
    for column, (texts, codes) in zip(strata, levels, strict=True):
        _, links = groups_of([origins, destinations, *(rest for _, rest in levels if rest is not codes)])
        if len(texts) > 1 and (totals := total_rows(people[:, None], links, codes, texts)).any():
            raise InputError(
                f"{table.cell(int(totals.argmax()), column)} is a sum of the other rows, "
                "which would count twice. Choose rows with where."
            )
        refuse_overlapping_bands(texts, column, table.label)
    _, groups = groups_of([origins, destinations, *(level for _, level in levels)])
    if rows := _repeat(groups):
        others = separating_columns(table, np.arange(len(table)), groups, [*columns, *strata])
        cure = f"They differ in {examples(others)}: choose rows with where, or add them up with sum_over."
        raise InputError(
            f"{_both(table, rows)} give the flow from {places.ids[origins[rows[0]]]} to "
            f"{places.ids[destinations[rows[0]]]} twice. {cure if others else 'Keep one, or add them up.'}"
        )
    return origins, destinations, people


def _square(table: Table, places: RegionIndex) -> _Links:
    table = _without_margin(table, places)
    first, titles = _square_columns(table, places)
    origins, destinations = _places(table, first, places), places.places(places.in_header(titles))
    if _DESTINATIONS.match(words_of(first)):
        warn(
            f"{table.label}: the rows were taken as the origins, though their column is named '{first}'. If "
            "they are the destinations, transpose the table; if not, rename the column."
        )
    if rows := _repeat(origins):
        raise InputError(f"{_both(table, rows)} are both for {places.ids[origins[rows[0]]]}. Keep one.")
    if twice := _repeat(destinations):
        raise InputError(f"{table.label} has two columns for {titles[twice[0]]}. Keep one.")
    if len(lone := np.setxor1d(origins, destinations)):
        warn(
            f"{table.label} is not square: {examples(places.ids[place] for place in lone)} have only a row "
            "or only a column, so their flows go one way. Add the others."
        )
    people = np.column_stack([_people(table, title) for title in titles])
    if len(blank := np.argwhere(np.isnan(people) & (origins[:, None] != destinations))):
        warn(
            f"{table.label}: {len(blank):,} flows are missing, first on {table.row_word} "
            f"{table.lines[blank[0, 0]]}, and count as 0. If a flow goes both ways, give it twice."
        )
    rows_of, columns_of = np.nonzero(people > 0)
    return origins[rows_of], destinations[columns_of], people[rows_of, columns_of]


def _without_margin(table: Table, places: RegionIndex) -> Table:
    """A square table without its row of sums, which may stand first, or be labelled "All"."""
    labels = [next(str(cell) for cell in row if cell != "") for row in table.rows]
    sums = np.array([len(text) > 1 and is_total(text) for text in labels]) & (places.places(labels) < 0)
    return table if sums.all() else table.take(~sums)


def _square_columns(table: Table, places: RegionIndex) -> tuple[str, list[str]]:
    """The column of origins, and those of the destinations. Notes and totals are passed over."""
    named = places.places(places.in_header(table.names)) >= 0
    titles = [title for title, is_place in zip(table.names, named, strict=True) if is_place]
    others = [title for title, is_place in zip(table.names, named, strict=True) if not is_place]
    if not titles:
        raise InputError(
            f"{table.label} has the columns {examples(table.names)}, which are no places of {places.key} "
            f"({examples(places.ids)}). Name the columns of origin, destination and people, or for a square "
            f"table set {places.key}.id."
        )
    if not others:
        raise InputError(f"{table.label} has only columns of destinations. Add a first column of origins.")
    # Row numbers may stand before the names, and match ids by chance.
    listing = [title for title in others if (places.places(table.texts(title)) >= 0).all()]
    first = next((title for title in listing if not _holds_numbers(table, title)), (listing or others)[0])
    origins = places.places(table.texts(first))
    codes = [title for title in listing if np.array_equal(places.places(table.texts(title)), origins)]
    for title in others:
        if title not in (first, "", *codes) and not is_total(title) and _holds_numbers(table, title):
            raise InputError(f"{table.label}, in the header: {title!r:.60} {_unknown(title, places)}")
    return first, titles


def _holds_numbers(table: Table, column: str) -> bool:
    return any(np.isfinite(number(text, mark) or np.nan) for text in table.levels(column)[0] for mark in ".,")


def _places(table: Table, column: str, places: RegionIndex) -> Integers:
    texts, rows = table.levels(column)
    numbers, notes = places.places(texts), list[str]()
    if len(strangers := np.flatnonzero(numbers < 0)):
        others = f" {len(strangers) - 1:,} more are unknown too." * (len(strangers) > 1)
        cell = table.cell(int(np.argmax(rows == strangers[0])), column)
        raise InputError(f"{cell} {_unknown(texts[strangers[0]], places)}{others}")
    places.join(texts, f"{table.label}: column '{column}'", notes)
    for note in notes:
        warn(f"{table.label}: {note}")
    return numbers[rows]


def _unknown(text: str, places: RegionIndex) -> str:
    return (
        f"is no place of {places.key}, or the name of several. Mend it, set {places.key}.id, or leave its "
        f"rows out with where. {suggestion(text, places.ids)}"
    )


def _people(table: Table, column: str) -> Floats:
    people = table.numbers(column)
    if len(wrong := np.flatnonzero((people < 0) | np.isinf(people))):
        raise InputError(f"{table.cell(wrong[0], column)} is no flow of people. Give 0 or more, or a blank.")
    return people


def _repeat(codes: Integers) -> list[int]:
    """Two rows with one code, if there are any."""
    order = np.argsort(codes, kind="stable")
    same = np.flatnonzero(np.diff(codes[order]) == 0)
    return [int(row) for row in order[same[0] : same[0] + 2]] if len(same) else []


def _both(table: Table, rows: list[int]) -> str:
    return f"{table.label}, {table.row_word}s {table.lines[rows[0]]} and {table.lines[rows[1]]}"
