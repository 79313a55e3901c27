"""A table of cases, and the options that say how to read it."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from fem_epi.calendar import Time
from fem_epi.errors import InputError, finite, suggestion
from fem_epi.geo.tables.strata import strata_named

type Period = Literal["iso_week", "mmwr_week", "month", "year", "model"]

PERIODS = ("iso_week", "mmwr_week", "month", "year", "model")


@dataclass(frozen=True)
class CountsFile:
    """The file and its columns. `fem_epi.Observations` describes them."""

    file: str | os.PathLike[str]
    region: str = "region"
    time: str = "time"
    cumulative: str = "cumulative"
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    _: KW_ONLY
    new: str | bool | None = None
    where: str | None = None
    sum_over: str | Sequence[str] = ()
    period: Period | None = None
    nodata: float | None = None
    first_seen: str | None = None
    record_end: Time | None = None


def count_column(source: CountsFile) -> str:
    """The name of the column of counts, new or cumulative."""
    return source.new if isinstance(source.new, str) and source.new else source.cumulative


def strata_columns(source: CountsFile) -> list[str]:
    """The names of the columns to sum over."""
    return [source.sum_over] if isinstance(source.sum_over, str) else list(source.sum_over)


def check_options(source: CountsFile, key: str) -> None:
    """Refuse options of the wrong type, or that contradict each other."""
    if not all(isinstance(name, str) for name in (source.region, source.time, source.cumulative)):
        raise InputError(f"{key}: region, time and cumulative must be the names of columns, in quotes.")
    if not isinstance(source.new, str | bool | None):
        raise InputError(
            f"{key}.new must be the name of a column in quotes, or true, not {source.new!r:.60}."
        )
    if isinstance(source.new, str) and source.cumulative != CountsFile.cumulative:
        raise InputError(f"{key} names both new and cumulative. Give one of them.")
    if source.first_seen is not None and (source.new or source.cumulative != CountsFile.cumulative):
        raise InputError(f"{key} names both first_seen and a column of cases. Give one of them.")
    if source.first_seen is None and source.record_end is not None:
        raise InputError(f"{key}.record_end is for first detections. Name their column as first_seen.")
    for name in ("where", "sheet", "first_seen"):
        if not isinstance(value := getattr(source, name), str | None):
            raise InputError(f"{key}.{name} must be text in quotes, not {value!r:.60}.")
    strata_named(source.sum_over, key)
    if source.period not in (None, *PERIODS):
        raise InputError(f"{key}.period is {source.period!r:.60}. {suggestion('', PERIODS)}")
    if source.nodata is not None:
        finite(f"{key}.nodata", source.nodata)
