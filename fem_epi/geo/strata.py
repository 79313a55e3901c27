"""Rows that tell of one place several times: by year, sex or age, and often with their totals among them."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from fem_epi.arrays import Integers
from fem_epi.errors import InputError
from fem_epi.geo.tables import Table
from fem_epi.geo.text import words_of

_TOTAL = re.compile(
    r"(grand |sub ?)?(total[ei]?|totals|totaal|tot|t|sum|summe|(ins)?gesamt|zusammen|overall|ensemble|"
    r"persons|all|alle|tous|todos|todas|tutti|both|ambos|btsx|0+ and over)"
    r"( (ages?|age groups|sexes|genders|sexos|persons|people|population|races|cases|las edades))?"
)
_BAND = re.compile(r"\D{0,6}?(\d{1,3}) ?(?:(?:-|\u2013|_|to) ?[A-Z]?(\d{1,3})\D*|(\+|and over|plus)\D*)")


def groups_of(columns: Sequence[Integers]) -> tuple[Integers, Integers]:
    """The first row of each distinct combination of these codes, and the combination of each row."""
    firsts, groups = np.zeros(0, int), np.zeros(len(columns[0]), int)
    for codes in columns:
        span = int(codes.max(initial=0)) + 2
        _, firsts, groups = np.unique(groups * span + codes + 1, return_index=True, return_inverse=True)
    return firsts, groups


def is_total(level: str) -> bool:
    """Whether a category's name says that it is the sum of the others."""
    return bool(_TOTAL.fullmatch(words_of(level)) or re.fullmatch(r"0+\+", level))


def separating_columns(table: Table, rows: Integers, groups: Integers, beside: Collection[str]) -> list[str]:
    """The few columns, other than `beside`, that tell apart those of these rows that are in one group."""
    left_out = {table.find(name) for name in beside}
    candidates = {}
    for name in dict.fromkeys(table.names):
        if name and name not in left_out and table.names.count(name) == 1:
            candidates[name] = table.levels(name)[1][rows]
    chosen: list[str] = []
    # Categories have few values, and other measurements many.
    for name in sorted(candidates, key=lambda name: len(np.unique(candidates[name]))):
        firsts, finer = groups_of([groups, candidates[name]])
        if len(firsts) > len(np.unique(groups)):
            chosen.append(name)
            groups = finer
    return chosen


def refuse_overlapping_bands(levels: Sequence[str], column: str, name: str) -> None:
    """Refuse ranges such as 0-59 beside 0-4, whose sum would count people twice."""
    bands = sorted(
        (int(band[1]), int(band[2] or 999), level) for level in levels if (band := _BAND.fullmatch(level))
    )
    for (low, high, level), (next_low, _, next_level) in pairwise(bands):
        if next_low < high or next_low == low:
            raise InputError(
                f"{name}: '{level}' and '{next_level}' in column '{column}' overlap, so their sum would "
                "count people twice. Leave out one of them with where."
            )
