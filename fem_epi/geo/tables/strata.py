"""Rows that tell of one place several times: by year, sex or age, and often with their totals among them."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from fem_epi.arrays import Floats, Integers, Mask
from fem_epi.errors import InputError
from fem_epi.geo.tables.table import Table
from fem_epi.geo.text import words_of

_TOTAL = re.compile(
    r"(grand |sub ?)?(total[ei]?|totals|totaal|tot|t|sum|summe|(ins)?gesamt|zusammen|overall|ensemble|"
    r"persons|all|alle|tous|todos|todas|tutti|both|ambos|btsx|0+ and over)"
    r"( (ages?|age groups|sexes|genders|sexos|persons|people|population|races|cases|las edades|"
    r"categories|modes|purposes))?"
)
_SEX = re.compile(
    r"[fmwh]|(fe)?males?|(wo)?men|(femm|homm)es?|(weib|ma?e?nn)lich|frauen|manner|mujer(es)?|hombres?|"
    r"femmin[ae]|maschio?|(fem[ei]nin|masculin)o?"
)
_BAND = re.compile(r"\D{0,6}?(\d{1,3}) ?(?:-|\u2013|_|to|a|à|bis)(?: under| unter)? ?[A-Z]?(\d{1,3})\D*")
_BELOW = re.compile(r"\D{0,6}?(?:<|_lt|\bun[dt]er|less than|moins de|menos de) ?(\d{1,3})\D*", re.I)
_ABOVE = re.compile(
    r"\D{0,6}?(?:(?:>=?|\u2265|_ge|\bover) ?(\d{1,3})|(\d{1,3}) ?(?:[a-zñ]+ )?"
    r"(?:\+|plus|(?:and|or) (?:over|older|more|above)|et plus|und (?:mehr|älter)|y más))\D*",
    re.I,
)
_SINGLE_AGE = re.compile(r"Y?(\d{1,3})(?: years?)?")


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


def _is_part(level: str, levels: Sequence[str]) -> bool:
    """Whether a category's name rules out a total. Women, or children, may well equal all the rest."""
    bands = _bands(levels)
    inner = (low > bands[0][0] or high < max(band[1] for band in bands) for low, high, _ in _bands([level]))
    return bool(_SEX.fullmatch(words_of(level))) or any(inner)


def _bands(levels: Sequence[str]) -> list[tuple[int, int, str]]:
    """The lowest and highest age of each category that is a range, in order."""
    return sorted((*ages, level) for level in levels if (ages := _ages(level)))


def _ages(level: str) -> tuple[int, int] | None:
    """The ends of a range such as 15-64, Y_LT15, "under 18" or "65 years and over"."""
    if band := _BAND.fullmatch(level):
        return int(band[1]), int(band[2])
    if below := _BELOW.fullmatch(level):
        return 0, int(below[1]) - 1
    above = _ABOVE.fullmatch(level)
    return (int(above[1] or above[2]), 999) if above else None


def group_sums(values: Floats | Mask, groups: Integers, rows: Mask) -> Floats:
    """The sum of these rows of `values` in each group."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups[rows], values[rows])
    return sums


def total_rows(counts: Floats, groups: Integers, codes: Integers, levels: list[str]) -> Mask:
    """Which rows are the sums of the others in their group, by their name or else by their numbers."""
    totals = np.array([is_total(level) for level in levels])[codes]
    if len(np.unique(codes[~totals])) < 3:
        return totals
    candidate = np.bincount(codes[~totals], np.nansum(counts, axis=1)[~totals]).argmax()
    if _is_part(levels[candidate], levels):
        return totals
    largest = codes == candidate
    whole, parts = group_sums(counts, groups, largest), group_sums(counts, groups, ~largest & ~totals)
    telling = (whole >= 10) & np.isfinite(parts)
    # A published total is a little more than its parts if some cases have no known sex or age.
    agreeing = (parts <= whole + 0.5) & (parts >= 0.97 * whole)
    sure = telling.sum() >= 2 and agreeing[telling].mean() > 0.9
    return totals | largest if sure else totals


def strata_named(sum_over: object, key: str) -> list[str]:
    """The columns that the key `sum_over` lists."""
    names = [sum_over] if isinstance(sum_over, str) else sum_over or []
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{key}.sum_over must list the names of columns, as in ["sex", "age"].')
    return list(names)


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
    bands = _bands(levels)
    singles = {int(age[1]): level for level in levels if (age := _SINGLE_AGE.fullmatch(level))}
    # A lone number may be a code, such as 99 for unknown; a run of them within a range is of ages.
    runs = [low + 1 for low, high, _ in bands if low + 2 <= high and {low + 1, low + 2} <= singles.keys()]
    bands = sorted(bands + [(age, age, singles[age]) for age in runs[:1]])
    for (low, high, level), (next_low, _, next_level) in pairwise(bands):
        if next_low < high or next_low == low:
            raise InputError(
                f"{name}: '{level}' and '{next_level}' in column '{column}' overlap, so their sum would "
                "count people twice. Leave out one of them with where."
            )
