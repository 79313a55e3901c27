"""The column of people, or of a rate, in a table or a layer: checked, and with no place counted twice."""

from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo.counts.cells import hidden_middles, is_hidden
from fem_epi.geo.layer import Layer, as_text
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.quantities.repeats import doubt_repeats, rows_to_add
from fem_epi.geo.quantities.units import check_unit
from fem_epi.geo.tables.numerals import FILL, blank_nodata, marks_missing
from fem_epi.geo.tables.strata import strata_named
from fem_epi.geo.tables.table import Table

PEOPLE = ("population", "pop", "people", "residents", "inhabitants", "popolazione", "einwohner", "poblacion")
_MARKS = (9999, 99999, 999999, 9999999, 99999999, 999999999, 2**31 - 1)  # that may stand for missing values
_TRUTHS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


@dataclass(frozen=True)
class Numbers:
    """A number for each row or feature, NaN if it is left out, and where they came from."""

    values: Floats
    column: str
    used: int
    rows: int  # in the file

    def account(self) -> str:
        """The part of a file's account that tells of its rows."""
        return f"{self.used:,} rows used and {self.rows - self.used:,} dropped; column '{self.column}'"


def layer_table(layer: Layer, decimal: str | None, name: str) -> Table:
    """A layer's columns as a table, since numbers are often stored as text."""
    columns = [
        column.astype(float).tolist()
        if column.dtype.kind in "iuf"
        else [(as_text(value) or "").strip() for value in column]
        for column in layer.columns.values()
    ]
    rows, numbers = [list(row) for row in zip(*columns, strict=True)], list(range(1, len(layer) + 1))
    return Table(name, list(layer.columns), rows, numbers, ",", decimal, "feature")


def read_numbers(table: Table, places: Integers, source: DataFile, key: str, *, counts: bool) -> Numbers:
    """The numbers of a table whose rows have these places; -1 is no place."""
    column, values = checked_column(table, source, key, counts=counts)
    if len(blank := np.flatnonzero(np.isnan(values))) and source.nodata is None:
        warn(
            f"{table.label}: {len(blank):,} of {len(values):,} values of '{column}' are missing, and are "
            f"left out. The first is {table.row_word} {table.lines[blank[0]]}. Fill them in."
        )
    lost = np.flatnonzero(~np.isnan(values) & (places < 0))
    if len(lost) + len(blank) == len(values):
        raise InputError(f"{table.label} has no row with both coordinates and a number. Check its columns.")
    if len(lost):
        warn(
            f"{table.label}: {len(lost):,} rows, with {values[lost].sum():,.6g} in all, have no coordinates "
            f"and are left out. The first is line {table.lines[lost[0]]}. Place them, unless they are totals."
        )
    values[lost] = np.nan
    repeats = rows_to_add(table, places, values, [column], strata_named(source.sum_over, key), counts=counts)
    values[~repeats.kept] = np.nan
    doubt_repeats(table, places, values, repeats, counts=counts)
    return Numbers(values, column, int(repeats.kept.sum()), len(table))


def checked_column(table: Table, source: DataFile, key: str, *, counts: bool) -> tuple[str, Floats]:
    """The name of the source's column, and its checked numbers, NaN where missing."""
    if (column := source.column or (table.find(*PEOPLE) if counts else None)) is None:
        raise InputError(f"{key}.column must name the column to read. {suggestion('', table.names)}")
    if source.sum_over and not counts:
        raise InputError(f"{key}.sum_over adds up head counts, and these are rates or densities. Use where.")
    values = table.numbers(column, counts=True, blank=is_hidden) if counts else _values(table, column)
    if (
        counts
        and np.isnan(values).any()
        and (hidden := np.isfinite(middles := hidden_middles(table, column))).any()
    ):
        values[hidden] = middles[hidden]
        warn(
            f"{table.label}: {hidden.sum():,} small counts are hidden, and were taken as the middle of "
            "their range."
        )
    blank_nodata(values, source.nodata)
    negative = marks_missing(values) if source.signed else values < 0
    if len(wrong := np.flatnonzero(negative | (values >= FILL))):
        raise InputError(
            f"{table.cell(wrong[0], column)} is no head count or rate. If it marks a missing value, set "
            f"nodata = {values[wrong[0]]:.10g}."
        )
    if np.isnan(values).all():
        raise InputError(f"{table.label} has no number in the column '{column}'. Choose another column.")
    if (largest := np.nanmax(values)) in _MARKS and (largest > 1e5 or (values == largest).sum() > 1):
        warn(
            f"{table.cell(int(np.nanargmax(values)), column)} was read as a number. If it marks a missing "
            f"value, set nodata = {largest:.0f}."
        )
    if counts or key.startswith("initial"):
        check_unit("", column, f"{table.label}: column '{column}'", counts=counts)
    return column, values


def _values(table: Table, column: str) -> Floats:
    """A column of rates or of a parameter, in which true and false are 1 and 0."""
    truths = np.array([_TRUTHS.get(str(cell).lower(), np.nan) for cell in table.cells(column)])
    if np.isnan(truths).all():
        return table.numbers(column)
    others = table.numbers(column, blank=lambda text: text.lower() in _TRUTHS)
    return truths if np.isnan(others).all() else table.numbers(column)
