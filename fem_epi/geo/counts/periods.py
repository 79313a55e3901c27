"""Weeks, months and years as they are written, and the last day of each."""

import calendar
import re
from datetime import date, timedelta
from typing import NamedTuple

from fem_epi.geo.tables.dates import month_number
from fem_epi.geo.text import words_of

WEEK = "week"  # of a system that is not known yet
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_WEEK_WORD = r"(?:weeks?|wk|kw|cw|ew|se|semaine|semana|settimana|woche|s)"
_FORMS = (
    ("iso_week", rf"{_YEAR} k?w (?P<number>\d\d?)"),
    ("iso_week", rf"kw (?P<number>\d\d?) {_YEAR}"),
    (WEEK, rf"{_YEAR} {_WEEK_WORD} (?P<number>\d\d?)"),
    (WEEK, rf"(?:w|{_WEEK_WORD}) (?P<number>\d\d?) {_YEAR}"),
    ("month", rf"{_YEAR} m (?P<number>\d\d?)"),
    ("month", rf"{_YEAR} (?P<number>[a-z]{{3,10}})"),
    ("month", rf"(?P<number>[a-z]{{3,10}}) (?:de )?{_YEAR}"),
    ("", rf"{_YEAR}(?P<number>[0-5]\d)(?: 0)?"),
)
# These two must not take decimal numbers, so they see the text as it is written.
_PAIRS = (rf"{_YEAR}[-/_ ](?P<number>[0-5]?\d)", rf"(?P<number>[0-5]?\d)[-/_ ]{_YEAR}")
_NAMES = (
    ("mmwr_week", r"mmwr|\bcdc"),
    ("iso_week", r"\biso|\bkw\b|woche|\byear ?week\b"),
    (WEEK, r"week|\b(wk|ew|se|sem)\b|semaine|semana|settimana"),
    ("month", r"month|monat|\b(mo|mois|mes|mese)\b"),
    ("year", r"year|jahr|\b(yr|annee|ano|anio|anno|jaar)\b"),
    ("day", r"\b(day|dy|tag|jour|dia|giorno)\b"),
)


class Numbered(NamedTuple):
    """The week or month of this number in a year. `kind` is empty if the text does not say which."""

    kind: str
    year: int
    number: int


def numbered_period(text: str) -> Numbered | None:
    """What a text such as 2020-W10, 202010, 2020-03 or March 2020 says."""
    words = words_of(text[:40])
    matches = [(kind, re.fullmatch(form, words)) for kind, form in _FORMS]
    for kind, match in matches + [("", re.fullmatch(form, text)) for form in _PAIRS]:
        if match and (number := month_number(match["number"])):
            return Numbered(kind, int(match["year"]), number)
    return None


def period_named(column: str) -> str:
    """The period that a column's name speaks of; empty if none."""
    return next((kind for kind, pattern in _NAMES if re.search(pattern, words_of(column))), "")


def last_day(kind: str, year: int, number: int) -> date | None:
    """The last day of a year, or of its week or month of this number; None if it has no such one."""
    if kind == "year":
        return date(year, 12, 31)
    if kind == "month":
        return date(year, number, calendar.monthrange(year, number)[1]) if 1 <= number <= 12 else None
    # In both systems the first week is the one that holds 4 January.
    first, next_first = (end_of(kind, date(n, 1, 4)) for n in (year, year + 1))
    return first + timedelta(weeks=number - 1) if 1 <= number <= (next_first - first).days // 7 else None


def end_of(kind: str, day: date) -> date:
    """The last day of the period that holds `day`. ISO weeks end on Sunday, and MMWR weeks on Saturday."""
    if kind in ("year", "month"):
        return last_day(kind, day.year, day.month) or day
    return day + timedelta(((6 if kind == "iso_week" else 5) - day.weekday()) % 7)
