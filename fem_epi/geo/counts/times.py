"""A column of times: dates, weeks, months, years or plain numbers. A period stands for its last day."""

import re
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError
from fem_epi.geo.counts.periods import WEEK, Numbered, end_of, last_day, numbered_period, period_named
from fem_epi.geo.tables.dates import month_number, possible_dates
from fem_epi.geo.tables.numerals import MISSING
from fem_epi.geo.tables.table import Table
from fem_epi.geo.text import words_of

_MEANINGS = {
    "iso_week": "ISO weeks, each to its Sunday",
    "mmwr_week": "MMWR weeks, each to its Saturday",
    "month": "months, each to its last day",
    "year": "years, each to its last day",
}
_WEEKS = 'period = "iso_week" (Monday to Sunday) or "mmwr_week" (Sunday to Saturday)'
_RANGE = re.compile(r"\s+(?:to|bis|au|al|-)\s+|\s*\u2013\s*|(?<=-\d\d)/(?=\d{4}-)")
_DOTTED = re.compile(r"[0-5]?\d\.(19|20)\d\d|(19|20)\d\d\.[0-5]\d")
_FAR = 10_000  # units of time: a column that starts later than this holds dates in some code
_DAY_OF_YEAR = re.compile(r"\b(doy|y ?day|day ?of ?(the )?year|julian( day)?)\b")
_LATE_IN_UTC = re.compile(r"[T ](1[3-9]|2\d):[03]0(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)$")
_THREE_PAIRS = re.compile(r"\d\d[/.]\d\d[/.]\d\d")
_STARTING = re.compile(r"start|begin|commenc|\bof$")


@dataclass(frozen=True)
class Times:
    """For each row a date (None if blank), or else a number in the model's own time (NaN if blank)."""

    values: list[date | None] | Floats
    meaning: str  # for the account of the file
    note: str = ""  # a doubt about it
    period: str = ""  # the kind of week, or the month or year, that each date ends


def is_time(text: str) -> bool:
    """Whether a text, such as a column's name, is a date or a period."""
    return bool(numbered_period(text) or possible_dates(_RANGE.split(text[:100])[-1]))


def read_times(
    table: Table, column: str, *, dated: bool, order: str | None = None, period: str | None = None
) -> Times:
    """The times in a column. `dated` says that time 0 has a date, so that 2020 may be a year."""
    if period == "model":
        return Times(table.numbers(column), "the model's times")
    texts = table.texts(column)
    filled = [text for text in dict.fromkeys(texts) if text.lower() not in MISSING]
    named = period_named(column)
    # 03.2020 alone could be a fraction, but not a whole column of them.
    dotted = all(map(_DOTTED.fullmatch, filled)) and (dated or period is not None)
    periods = {text: numbered_period(text.replace(".", "/") if dotted else text) for text in filled}
    if 2 * sum(map(bool, periods.values())) > len(filled):
        return _of_periods(table, column, [periods.get(text) for text in texts], period, named)
    ends = {text: _RANGE.split(text[:100])[-1] for text in filled}
    days = replace(table, names=[column], rows=[[ends.get(text, text)] for text in texts])
    if days.holds_dates(column):
        return _doubted(_of_dates(days.dates(column, order), column, period), filled, order)
    if period or dated:
        return _of_numbers(table, column, filled, period, named)
    return Times(table.numbers(column), "the model's times")


def could_be_year(number: float) -> bool:
    """Whether a number is in the range of the years that records are dated in."""
    return 1800 <= number < 2200


def _doubted(times: Times, texts: list[str], order: str | None) -> Times:
    """With a note, if the way in which its dates are written suggests other dates."""
    doubt, firsts, lasts = "", {text[:2] for text in texts}, {text[-2:] for text in texts}
    if texts and all(map(_LATE_IN_UTC.search, texts)):
        doubt = (
            f"Every time is late in the day in UTC, as in '{texts[0]}'. If they are midnights east of "
            "Greenwich, each is read a day early: write the local dates."
        )
    elif not order and all(map(_THREE_PAIRS.fullmatch, texts)) and len(lasts) > max(len(firsts), 2):
        doubt = (
            f"'{texts[0]}' is read with its year last, although that part varies most. "
            'Set date_order = "ymd", or "dmy" or "mdy".'
        )
    return replace(times, note=f"{times.note} {doubt}".strip())


def _of_dates(days: list[date | None], column: str, period: str | None) -> Times:
    distinct = sorted({day for day in days if day})
    if period:
        ends = {day: end_of(period, day) for day in distinct}
        return Times([day and ends[day] for day in days], _MEANINGS[period], period=period)
    if period_named(column).endswith(WEEK) and _STARTING.search(words_of(column)):
        return Times([day and day + timedelta(6) for day in days], "weeks, each to its seventh day")
    note = ""
    if len(distinct) > 2 and not re.search(r"end", words_of(column)):
        if all(day.day == 1 for day in distinct):
            note = 'Every date starts a month. If it stands for all of it, set period = "month" or "year".'
        elif all(day.weekday() == 0 for day in distinct):
            note = (
                'Every date is a Monday. If it stands for the week that it starts, set period = "iso_week".'
            )
    return Times(days, "dates", note)


def _of_numbers(table: Table, column: str, filled: list[str], period: str | None, named: str) -> Times:
    """Numbers that may belong to the calendar, alone or with other columns."""
    if filled and all(re.fullmatch(r"1\d{9}(\d{3})?([.,]\d+)?", text) for text in filled):
        days = {text: date(1970, 1, 1) + timedelta(seconds=int(text[:10])) for text in filled}
        times = _of_dates([days.get(text) for text in table.texts(column)], column, period)
        return replace(times, meaning=f"Unix times as {times.meaning}, in UTC")
    if filled and all(re.fullmatch(r"(1[89]|2[01])\d\d(\.0)?", text) for text in filled):
        if (period or named) != "year":
            raise InputError(
                f"{table.label}: column '{column}' could hold calendar years, or times since 0. "
                'Set period = "year" or "model".'
            )
        years = [Numbered("year", year, 0) if year else None for year in _wholes(table, column)]
        return _of_periods(table, column, years, period, named)
    year, month = _column_of(table, "year", column), _column_of(table, "month", column)
    if named == "day" and year and month and not period and max(_wholes(table, column)) <= 31:
        return _of_parts(table, year, month, column)
    if _DAY_OF_YEAR.search(words_of(column)):
        return _of_dates(_days_of_year(table, year, column), column, period)
    padded = [text for text in filled if re.fullmatch(r"\d\d\.\d\d", text)]
    if len(padded) == len(filled) and (text := next((text for text in padded if text[0] == "0"), None)):
        raise InputError(
            f"{table.cell(table.texts(column).index(text), column)} looks like a day and a month with no "
            'year. Write it as 2020-02-24, or set period = "model" for times since 0.'
        )
    if not period and not named.endswith((WEEK, "month")):
        return Times(_since_start(table, column), "the model's times")
    if year is None:
        raise InputError(
            f"{table.label}: column '{column}' seems to number {(period or named).split('_')[-1]}s, but no "
            'one column gives their year. Add one named "year", or set period = "model" for times since 0.'
        )
    pairs = zip(_wholes(table, year), _wholes(table, column), strict=True)
    numbered = [Numbered("", *pair) if all(pair) else None for pair in pairs]
    return _of_periods(table, column, numbered, period, named)


def _since_start(table: Table, column: str) -> Floats:
    """Times since 0, unless they all look like decimal years, or like days since 1970 or 05032020."""
    times = table.numbers(column)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) and (times[known].min() > _FAR or all(map(could_be_year, times[known]))):
        raise InputError(
            f"{table.cell(known[0], column)} looks like a date in a form that is not read. Write it as "
            '2020-02-24, or set period = "model" for times since 0.'
        )
    return times


def _of_parts(table: Table, year: str, month: str, day: str) -> Times:
    """Dates that are spread over three columns."""
    parts = list(zip(*(_wholes(table, name) for name in (year, month, day)), strict=True))
    for row, (part, text) in enumerate(zip(parts, table.texts(day), strict=True)):
        if not all(part) and text.lower() not in MISSING:
            cell = table.cell(row, (year, month, day)[part.index(0)])
            raise InputError(f"{cell} leaves the date unknown. Give a number, or remove the row.")
    rows: list[list] = [["-".join(map(str, part)) if all(part) else ""] for part in parts]
    vague = [line for line, part in zip(table.lines, parts, strict=True) if part[1] and not part[2]]
    note = f"The month on {table.row_word} {vague[0]} has no day, so it counts as no date." if vague else ""
    return Times(replace(table, names=[day], rows=rows).dates(day, "ymd"), "dates", note)


def _days_of_year(table: Table, year: str | None, column: str) -> list[date | None]:
    """Dates from a column that counts from 1 on each 1 January, as weather records do."""
    if year is None:
        raise InputError(
            f"{table.label}: column '{column}' seems to number the days of a year, but no one column gives "
            'that year. Add one named "year", or set period = "model" for times since 0.'
        )
    days: list[date | None] = []
    pairs = zip(_wholes(table, year), _wholes(table, column), strict=True)
    for row, ((whole_year, number), text) in enumerate(zip(pairs, table.texts(column), strict=True)):
        day = date(whole_year, 1, 1) + timedelta(number - 1) if could_be_year(whole_year) else None
        if text.lower() in MISSING:
            day = None
        elif day is None or day.year != whole_year:
            raise InputError(f"{table.cell(row, column)} is no day of the year in '{year}'. Mend the row.")
        days.append(day)
    return days


def _of_periods(
    table: Table, column: str, numbered: list[Numbered | None], period: str | None, named: str
) -> Times:
    distinct = [entry for entry in dict.fromkeys(numbered) if entry]
    if not distinct:
        raise InputError(f"{table.label}: column '{column}' holds no week or month with its year.")
    written = distinct[0].kind
    weekly = written.endswith(WEEK) or (not written and any(entry.number > 12 for entry in distinct))
    if weekly and named in ("iso_week", "mmwr_week"):
        written = named
    kind = period or written or (WEEK if weekly else named)
    if kind not in _MEANINGS or (kind == "year") != (written == "year"):
        either = "weeks, of which there are two systems" if kind == WEEK else "weeks or months"
        cure = _WEEKS if kind == WEEK else f'{_WEEKS}, or "month"'
        raise InputError(f"{table.label}: column '{column}' holds {either}. Set {cure}.")
    ends = {entry: last_day(kind, entry.year, entry.number) for entry in distinct}
    days = [ends[entry] if entry else None for entry in numbered]
    for row, (text, day) in enumerate(zip(table.texts(column), days, strict=True)):
        if day is None and text.lower() not in MISSING:
            raise InputError(
                f"{table.cell(row, column)} is none of the {_MEANINGS[kind].partition(',')[0]} of its year. "
                "Check period, or leave the row out with where."
            )
    return Times(days, _MEANINGS[kind], period=kind)


def _column_of(table: Table, kind: str, beside: str) -> str | None:
    """The one other column whose name speaks of this period, or the one that speaks of `beside` too."""
    names = [name for name in table.names if period_named(name) == kind and name != table.find(beside)]
    system = re.search(r"iso|mmwr|epi", words_of(beside))
    matching = [name for name in names if system and system[0] in words_of(name)]
    names = matching or ([name for name in names if words_of(name) == kind] or names)
    return names[0] if len(names) == 1 else None


def _wholes(table: Table, column: str) -> list[int]:
    """The whole number in each cell, as in 7, W07 or July; 0 if there is none."""
    texts, rows = table.levels(column)
    digits = [re.fullmatch(r"\D{0,10}(\d{1,4})(\.0)?", text) for text in texts]
    numbers = [
        int(match[1]) if match else month_number(words_of(text)[:12]) % 13
        for text, match in zip(texts, digits, strict=True)
    ]
    wholes: list[int] = np.array(numbers)[rows].tolist()
    return wholes
