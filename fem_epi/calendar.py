"""Times that may be given as dates. A calendar turns them into the model's time, and back."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

from fem_epi.errors import InputError, finite, suggestion

type Time = float | dt.date | str

DAYS_IN = {"day": 1.0, "week": 7.0, "year": 365.25}


def date_of(value: object, key: str) -> dt.datetime:
    """A date, a date and time, or either in ISO 8601 text. A time zone is converted to UTC."""
    if isinstance(value, str):
        try:
            value = dt.datetime.fromisoformat(value.strip())
        except ValueError:
            raise InputError(f"{key} = {value!r:.80} is not a date. Write it as 2020-02-21.") from None
    if isinstance(value, dt.datetime):
        return value.astimezone(dt.UTC).replace(tzinfo=None) if value.tzinfo else value
    if isinstance(value, dt.date):
        return dt.datetime(value.year, value.month, value.day)
    raise InputError(f"{key} must be a date, such as 2020-02-21, not {value!r}.")


@dataclass(frozen=True)
class Calendar:
    """The date of time 0, if it has one, and the `unit` in which time passes from there."""

    start: dt.date | None = None
    unit: str = "day"

    @classmethod
    def of(cls, start: dt.date | str | None, unit: str = "day") -> Calendar:
        """From what a user gave as time.start and time.unit."""
        name = unit.strip().lower().removesuffix("s") if isinstance(unit, str) else ""
        if name not in DAYS_IN:
            raise InputError(f"time.unit cannot be {unit!r:.60}. {suggestion(name, DAYS_IN)}")
        if start is None:
            return cls(None, name)
        date = date_of(start, "time.start")
        return cls(date.date() if date.time() == dt.time() else date, name)

    def time_of(self, value: Time, key: str) -> float:
        """A number as it is, and a date as the units of time since `start`."""
        if not isinstance(value, dt.date | str):
            return finite(key, value)
        date = date_of(value, key)
        if self.start is None:
            raise InputError(f"{key} is a date, but time 0 has none. Give time.start, or a number here.")
        return (date - date_of(self.start, "time.start")) / dt.timedelta(days=DAYS_IN[self.unit])

    def day_at(self, time: float) -> str | None:
        """The day on which a time falls, in ISO 8601; None without a `start`, or beyond the year 9999."""
        if self.start is None:
            return None
        try:
            passed = dt.timedelta(seconds=round(float(time) * DAYS_IN[self.unit] * 86400, 3))
            return (date_of(self.start, "time.start") + passed).date().isoformat()
        except OverflowError:
            return None


def time_of(value: Time, start: dt.date | str | None, key: str) -> float:
    """A number as it is, and a date as the days since `start`."""
    return Calendar.of(start).time_of(value, key)
