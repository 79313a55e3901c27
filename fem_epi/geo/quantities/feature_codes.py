"""Features that carry a code: it joins them to a table, and those with one code share one head count."""

import re
from dataclasses import replace

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo.layer import Layer
from fem_epi.geo.quantities.columns import Numbers, checked_column
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.quantities.repeats import rows_to_add
from fem_epi.geo.tables.code_columns import filled_down, refuse_rounded
from fem_epi.geo.tables.conditions import columns_named, rows_where
from fem_epi.geo.tables.strata import groups_of, strata_named
from fem_epi.geo.tables.table import Table, code, read_table
from fem_epi.geo.text import examples, words_of

_NAMING = re.compile(r"(id|code?|name|nom|nome|nombre|fips|ags|iso)( \d+)?$")


def joined(layer: Layer, source: DataFile, key: str, refusal: InputError | None, *, counts: bool) -> Numbers:
    """Each feature's number in the table. `refusal` is why the features took no `where`, if they did not."""
    if source.id is None:
        raise InputError(
            f"{key}.id must name the column that joins the table. {suggestion('', layer.columns)}"
        )
    joint = source.table_id or source.id
    named = [joint] if source.column is None else [joint, source.column]
    table = whole = read_table(
        source.table, f"{key}.table", named, sheet=source.sheet, decimal=source.decimal
    )
    if table.find(joint) is None:
        raise InputError(
            f"{table.label} has no column '{joint}'. Set table_id. {suggestion(joint, table.names)}"
        )
    table = _unmerged(table, joint) if len(table.names) > 2 else table
    about_table = source.where and columns_named(table, source.where)
    if refusal and not about_table:
        raise refusal
    if about_table and (refusal or len(table.levels(joint)[0]) < len(table)):
        table = rows_where(table, source.where)
    column, values = checked_column(table, source, key, counts=counts)
    codes, regions = _codes(layer, source.id, key)
    texts, levels = table.levels(joint)
    numbers = {text: number for number, text in enumerate(codes) if text}
    refuse_rounded((text for text in texts if code(text) not in numbers), f"{table.label}: column '{joint}'")
    places = np.array([numbers.get(code(text), -1) for text in texts])[levels]
    if not ((places >= 0) & np.isfinite(values)).any():
        raise InputError(
            f"{table.label} has codes such as {_some(list(map(code, texts[:3])))}, and the map has "
            f"{_some(codes)}: none match. Check id and table_id."
        )
    unmapped = np.flatnonzero((places < 0) & np.isfinite(values))
    strata = strata_named(source.sum_over, key)
    repeats = rows_to_add(
        table, places, np.where(places < 0, np.nan, values), [column, joint], strata, counts=counts
    )
    kept = repeats.kept
    if repeats.unexplained.any():
        region, others = places[repeats.unexplained][0], repeats.others
        cure = "Keep one, or sum them." if counts else "Keep one."
        if others:
            adding = f', or set sum_over = ["{others[0]}"]' if counts else ""
            cure = f"They differ in {examples(others, 3)}. Choose with where{adding}."
        raise InputError(
            f"{table.label} has {(places == region).sum()} rows whose {joint} is '{codes[region]}'. {cure}"
        )
    listed = np.bincount(places[kept], minlength=len(codes)) > 0
    sums = np.where(listed, np.bincount(places[kept], values[kept], len(codes)), np.nan)
    if unlisted := [codes[region] for region in regions[~listed[regions]]]:
        warn(
            f"{table.label} has no number for {len(unlisted):,} features, such as {_some(unlisted)}. "
            "Add them."
        )
    if source.nodata is None and len(
        blank := np.flatnonzero((places >= 0) & np.isnan(values) & listed[places])
    ):
        warn(
            f"{table.label}: {len(blank):,} rows have no number, so their regions' totals may be short. The "
            f"first is {table.row_word} {table.lines[blank[0]]}. Fill them in."
        )
    if len(unmapped):
        warn(
            f"{table.label}: {len(unmapped):,} rows match no feature and are left out, such as "
            f"{_some([code(texts[level]) for level in levels[unmapped[:3]]])}. Check their codes."
        )
    shares = _shares(layer, regions) if counts else 1
    return Numbers(sums[regions] * shares, column, int(kept.sum()), len(whole))


def once_per_id(layer: Layer, numbers: Numbers, column: str, key: str, name: str) -> Numbers:
    """Share a region's head count among its parts, each of which repeats it."""
    codes, regions = _codes(layer, column, key)
    if "" in codes:  # features without an id are regions of their own
        regions = np.where(regions == codes.index(""), len(codes) + np.arange(len(regions)), regions)
    rows = np.flatnonzero(np.isfinite(numbers.values))
    most = np.zeros(regions.max() + 1)
    np.maximum.at(most, regions[rows], numbers.values[rows])
    for row in rows[numbers.values[rows] != most[regions[rows]]][:1]:
        raise InputError(
            f"{name}: the features whose {column} is '{codes[regions[row]]}' hold both "
            f"{numbers.values[row]:,.10g} and {most[regions[row]]:,.10g} people. If each part has its own "
            "count, remove id."
        )
    values = numbers.values.copy()
    values[rows] *= _shares(layer.take(rows), regions[rows])
    return replace(numbers, values=values)


def doubt_parts(table: Table, numbers: Numbers) -> None:
    """Warn if features that share a code or name also share their head count, as a region's parts do."""
    rows = np.flatnonzero(numbers.values > 0)
    amounts = np.unique(numbers.values[rows], return_inverse=True)[1]
    for name in filter(lambda name: _NAMING.search(words_of(name)), table.names):
        codes = table.levels(name)[1][rows]
        if (
            1 < (regions := len(np.unique(codes))) < len(rows)
            and len(groups_of([codes, amounts])[0]) == regions
        ):
            warn(
                f"{table.label}: features with the same {name} hold the same number of people, and each was "
                f'counted. If they are parts of one region that repeat its total, set id = "{name}".'
            )
            return


def _unmerged(table: Table, column: str) -> Table:
    """The table with a region's code on each of its rows, if only the first of them had it."""
    notes: list[str] = []
    texts, place = filled_down(table.texts(column), notes), table.names.index(table.title(column))
    if not notes:
        return table
    warn(f"{table.label}: {notes[0]}")
    padded = (row + [""] * (place - len(row)) for row in table.rows)
    rows = [[*row[:place], text, *row[place + 1 :]] for row, text in zip(padded, texts, strict=True)]
    return replace(table, rows=rows)


def _codes(layer: Layer, column: str, key: str) -> tuple[list[str], Integers]:
    """The distinct codes, and which of them each feature has."""
    numbers: dict[str, int] = {}
    values = layer.column(column, f"{key}.id").tolist()
    regions = [numbers.setdefault(code(value), len(numbers)) for value in values]
    return list(numbers), np.array(regions)


def _shares(layer: Layer, regions: Integers) -> Floats:
    """Each feature's share of its region's area. Points have equal shares."""
    sizes = shapely.area(layer.geometries) + np.finfo(float).tiny
    return sizes / np.bincount(regions, sizes)[regions]


def _some(codes: list[str]) -> str:
    return ", ".join(map(repr, codes[:3]))
