"""Times that may be given as dates. With a start date, the unit of time is the day."""

import datetime as dt

from fem_epi.errors import InputError, finite

type Time = float | dt.date | str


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


def time_of(value: Time, start: dt.date | str | None, key: str) -> float:
    """A number as it is, and a date as the days since `start`."""
    if not isinstance(value, dt.date | str):
        return finite(key, value)
    date = date_of(value, key)
    if start is None:
        raise InputError(f"{key} is a date, but time 0 has none. Give time.start, or a number here.")
    return (date - date_of(start, "time.start")) / dt.timedelta(days=1)
