"""Rows of people that tell of one place again: for another year, or for a sex or age and for their total."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError, warn
from fem_epi.geo.counts.periods import period_named
from fem_epi.geo.tables.strata import groups_of, refuse_overlapping_bands, separating_columns, total_rows
from fem_epi.geo.tables.table import Table
from fem_epi.geo.text import examples, words_of

_STRATA = re.compile(
    r"\b(sexe?|sexo|sesso|gender|geschlecht|age|agegroup|edad|eta|alter\w*|race|ethnic\w*)\b"
)
_TIME = re.compile(r"\b(date|time|period|datum|fecha|stichtag|vintage)\b")


@dataclass(frozen=True)
class Repeats:
    """Which rows count, and which of those share their place with another for a reason that is not known."""

    kept: Mask
    unexplained: Mask
    others: list[str]  # the columns in which those differ


def rows_to_add(
    table: Table,
    places: Integers,
    values: Floats,
    beside: list[str],
    sum_over: Sequence[str],
    *,
    counts: bool,
) -> Repeats:
    """Leave out totals among strata, and refuse rows that count a place again in another year.

    `places` numbers the rows' places. The columns `beside` do not tell rows apart.
    """
    kept = np.isfinite(values)
    rows = np.flatnonzero(kept)
    sum_over = [table.title(name) for name in sum_over]
    if len(np.unique(places[rows])) == len(rows):
        return Repeats(kept, np.zeros_like(kept), [])
    _, groups = groups_of([places[rows], *(table.levels(name)[1][rows] for name in sum_over)])
    shared = np.bincount(groups)[groups] > 1
    columns = separating_columns(table, rows[shared], groups[shared], beside) if shared.any() else []
    # A few towns may share a point by chance, and differ in anything.
    if shared.mean() > 0.1 and (timed := next((name for name in columns if _is_time(table, name)), None)):
        levels = sorted(table.levels(timed)[0])
        raise InputError(
            f"{table.label} lists its places again for each {timed} ({examples(levels)}), so they would "
            f"count several times. Choose one, as with where = \"{timed} = '{levels[-1][:30]}'\"."
        )
    strata = [*sum_over, *(name for name in columns if counts and _STRATA.search(words_of(name)))]
    others = [name for name in columns if name not in strata]
    for name in strata:
        rows = np.flatnonzero(kept)
        rest = [table.levels(other)[1][rows] for other in strata if other != name]
        _, groups = groups_of([places[rows], *rest])
        levels, codes = table.levels(name)
        totals = total_rows(values[rows, None], groups, codes[rows], levels)
        refuse_overlapping_bands(
            [levels[code] for code in np.unique(codes[rows][~totals])], name, table.label
        )
        # A total stays where it has no parts.
        if (dropped := totals & (np.bincount(groups, ~totals)[groups] > 0)).any():
            kept[rows[dropped]] = False
            warn(
                f"{table.label}: {dropped.sum():,} rows whose {name} is "
                f"{examples(levels[code] for code in np.unique(codes[rows][dropped]))} are totals of the "
                "others, and are left out. To use them alone, choose them with where."
            )
    rows, unexplained = np.flatnonzero(kept), np.zeros_like(kept)
    _, groups = groups_of([places[rows], *(table.levels(name)[1][rows] for name in strata)])
    unexplained[rows] = np.bincount(groups)[groups] > 1
    return Repeats(kept, unexplained, others)


def doubt_repeats(table: Table, places: Integers, values: Floats, repeats: Repeats, *, counts: bool) -> None:
    """Warn of rows that may still count a place twice."""
    places, values = places[np.isfinite(values)], values[np.isfinite(values)]
    distinct, others, many = (
        len(np.unique(places)),
        repeats.others,
        repeats.unexplained.sum() > len(places) / 2,
    )
    differing = len(groups_of([places, np.unique(values, return_inverse=True)[1]])[0]) > distinct
    if not counts:
        if differing:
            warn(f"{table.label} gives different values for one place. Choose among them with where.")
        return
    if many and others:
        warn(
            f"{table.label} lists {distinct:,} places in {len(places):,} rows, which differ in "
            f"{examples(others, 3)} and were added up. Choose some with where, or confirm it with sum_over."
        )
    elif many and not differing and values.max() > 1:
        warn(f"{table.label} repeats its rows, and each was counted. Remove the copies.")
    elif distinct == len(places):
        for name in filter(lambda name: period_named(name) == "year" and _is_time(table, name), table.names):
            sizes = np.bincount(table.levels(name)[1])
            if 1 < len(sizes) < sizes.min() and sizes.min() > 0.9 * sizes.max():
                warn(
                    f"{table.label} has as many rows for each {name}, and all were added. "
                    "Choose one with where."
                )
    if len(values) > 4 and values.max() >= 100 and abs(values.sum() / values.max() - 2) < 1e-6:
        warn(
            f"{table.label}: one row, of {values.max():,.0f}, equals all the rest. "
            "If it is a total, leave it out with where."
        )


def _is_time(table: Table, name: str) -> bool:
    if _STRATA.search(words_of(name)) or table.names.count(name) > 1:
        return False
    levels = [text for text in table.levels(name)[0] if text]
    years = all(re.fullmatch(r"(19|20)\d\d(-\d\d-\d\d)?", text) for text in levels)
    return years or period_named(name) in ("year", "month") or bool(_TIME.search(words_of(name)))
