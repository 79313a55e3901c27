"""Dates as they are written in tables."""

import re
from datetime import date, timedelta

from fem_epi.geo.text import without_accents

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (  # in English, Italian, French, German, Spanish and Portuguese
    "january gennaio janvier januar enero janeiro",
    "february febbraio fevrier februar febrero fevereiro",
    "march marzo mars marz mrz marco",
    "april aprile avril abril",
    "may maggio mai mayo maio",
    "june giugno juin juni junio junho",
    "july luglio juillet juli julio julho",
    "august agosto aout",
    "september settembre septembre septiembre setembro",
    "october ottobre octobre oktober octubre outubro",
    "november novembre noviembre novembro",
    "december dicembre decembre dezember diciembre dezembro",
)
_CLOCK = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d.*$")
_FILLERS = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*)\b")
_SPREADSHEET_EPOCH = date(1899, 12, 30)


def possible_dates(text: str, declared: str | None = None) -> dict[str, date]:
    """The date that `text` means under each order of day, month and year that makes it one.

    An unusual order is among them only if the user has `declared` it.
    """
    plain = without_accents(text[:80].lower()).encode("ascii", "replace").decode()
    plain = _FILLERS.sub(" ", _CLOCK.sub("", plain)).strip()
    plain = re.sub(r"(?<=^\d{4}-\d\d-\d\d)(?:z|[+-]\d\d:\d\d)$", "", plain)  # XML dates carry a time zone
    if re.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?", plain):
        return dict.fromkeys(ORDERS, _SPREADSHEET_EPOCH + timedelta(int(plain[:5])))
    parts = (
        [plain[:4], plain[4:6], plain[6:8]]
        if re.fullmatch(r"\d{8}(?:[.,]0+)?", plain)
        else re.findall(r"\d+|[a-z]+", plain)
    )
    if len(parts) != 3:
        return {}
    options = {order: day for order in ORDERS if (day := _date(dict(zip(order, parts, strict=True))))}
    named = any(part.isalpha() for part in parts)
    # A short year comes first only in imitation of ISO 8601.
    if len(options) > 1 and (named or ("-" not in plain and declared != "ymd")):
        options.pop("ymd", None)
    if len(options) == 1 and (named or len(parts[0]) == 4):
        return dict.fromkeys(ORDERS, *options.values())
    return options


def _date(parts: dict[str, str]) -> date | None:
    day, month, year = (parts[letter] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return date(century + int(year), month_number(month), int(day))
    except (ValueError, OverflowError):
        return None


def month_number(text: str) -> int:
    """The number of a month from its digits or its name in lower case; 0 if it is neither."""
    if text.isdecimal():
        return int(text)
    fitting = [n for n, names in enumerate(_MONTHS, 1) if len(text) > 2 and f" {text}" in f" {names}"]
    return fitting[0] if len(fitting) == 1 else 0
