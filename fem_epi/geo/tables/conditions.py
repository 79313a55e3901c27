"""A table's rows that meet a condition, written in OGR SQL as for a GIS file."""

import re

import numpy as np

from fem_epi.errors import InputError, suggestion
from fem_epi.geo.layer import Column, Layer, objects
from fem_epi.geo.tables.coordinates import is_coordinate
from fem_epi.geo.tables.dates import possible_dates
from fem_epi.geo.tables.strata import groups_of
from fem_epi.geo.tables.table import Table
from fem_epi.geo.text import examples

_QUOTED = re.compile(r"'([^']*)'")


def rows_where(table: Table, where: str | None) -> Table:
    """The rows that meet `where`. It is an error if none does."""
    if not where:
        return table
    from fem_epi.geo.formats.ogr import selected

    if not (named := columns_named(table, where)):
        raise InputError(
            f"{table.label}: where = {where[:200]!r} names none of its columns. "
            f"Write a condition like \"sex = 'F'\". {suggestion('', table.names)}"
        )
    # GDAL judges each distinct combination once.
    firsts, groups = groups_of([table.levels(name)[1] for name in named])
    columns = {name: _typed(table, name, where)[firsts] for name in named}
    meeting = selected(Layer(np.arange(len(firsts)), columns, ""), where, table.label).geometries
    if not len(meeting):
        held = "; ".join(f"'{name}' holds {examples(table.levels(name)[0])}" for name in named)
        raise InputError(f"{table.label} has no row where {where[:200]}. Check the condition: {held}.")
    return table.take(np.isin(groups, meeting))


def columns_named(table: Table, where: str) -> list[str]:
    """The columns that a condition speaks of."""
    unquoted = _QUOTED.sub("", where)
    return [
        name
        for name in dict.fromkeys(table.names)
        if name and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", unquoted, re.IGNORECASE)
    ]


def _all_numbers(table: Table, name: str) -> bool:
    """Whether a column can be read as numbers, even if 1,200 among them could be read in two ways."""
    try:
        table.numbers(name, degrees=True)
    except InputError:
        return False
    return True


def _typed(table: Table, name: str, where: str) -> Column:
    """A column as numbers or as ISO dates if it holds them, so that it compares in their order."""
    as_text = re.search(rf'{re.escape(name)}"?\s+(not\s+)?i?like\b', where, re.IGNORECASE)
    if not as_text and _all_numbers(table, name):
        return table.numbers(name, degrees=is_coordinate(name))
    if table.holds_dates(name):
        for text in _QUOTED.findall(where):
            if possible_dates(text) and not re.fullmatch(r"\d{4}-\d\d-\d\d|\d+", text):
                raise InputError(f"{table.label}: where holds the date '{text}'. Write it as '2020-02-24'.")
        return objects([day and day.isoformat() for day in table.dates(name)])
    return objects([text or None for text in table.texts(name)])
