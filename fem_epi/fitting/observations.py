"""The table that a model is fitted to, joined to the map's regions and put on the model's clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from fem_epi.calendar import Calendar
from fem_epi.geo.counts.reading import Clock, Counts, read_cases
from fem_epi.geo.counts.source import CountsFile
from fem_epi.geo.tables.joins import RegionIndex
from fem_epi.mapdata.regions import Regions, columns_if_numbered

__all__ = ["Counts", "Observations", "clock_of", "read_counts", "region_index"]

KEY = "fit.observations"


@dataclass(frozen=True)
class Observations(CountsFile):
    """A table of cases by region and time, or of first detections, and the names of its columns.

    With a column for each date, only `region` is needed; with a column for each region, only `time`. A
    table of first detections needs `region`, `first_seen` and `record_end`.

    Attributes:
        file: The table: CSV, a workbook or Parquet, also compressed.
        region: The column of the regions' ids, or else their names. Default: "region".
        time: The column of dates, weeks, months, years, or times since 0. Default: "time".
        cumulative: The column of running totals of cases. Default: "cumulative".
        date_order: "dmy", "mdy" or "ymd", where the dates can be read in two ways. Default: from the dates.
        decimal: "." or ",", where the numbers can be read in two ways. Default: from the numbers.
        sheet: A workbook's sheet, or a file in an archive. Default: the one that has the columns.
        new: The column of new cases, in place of `cumulative`; True if there is a column for each date or
            region. Default: none.
        where: An OGR SQL condition that chooses rows, such as "sex = 'F'". Default: all rows.
        sum_over: Columns of strata, such as sex or age, whose counts are added up. Of first detections, the
            earliest is taken. Default: none.
        period: What each time stands for: "iso_week", "mmwr_week", "month" or "year", or "model" for numbers
            that are times since 0. Default: from the column and its name.
        nodata: A number that marks a missing count, or a region that was never seen. Default: none.
        first_seen: The column of first detections: dates, weeks, months, calendar years, or times since 0.
            Empty means not seen by `record_end`. A region without a row is simulated and not scored.
            Default: the table holds cases.
        record_end: The date, calendar year or time until which first detections were recorded. Default: the
            last detection, which serves only if no cell is empty and no region is left out.
    """


def clock_of(calendar: Calendar) -> Clock:
    """The one step from a table's dates to the model's time."""
    return Clock(lambda day: calendar.time_of(day, f"{KEY}.time"), dated=calendar.start is not None)


def region_index(ids: Sequence[str], names: Sequence[str], regions: Regions | None = None) -> RegionIndex:
    """What joins a table's rows to these regions. With `regions`, a join by mere row number is noticed."""
    return RegionIndex(ids, names, columns=None if regions is None else columns_if_numbered(regions, ids))


def read_counts(
    source: Observations,
    ids: Sequence[str],
    names: Sequence[str],
    calendar: Calendar,
    regions: Regions | None = None,
) -> Counts:
    """The counts of the regions with these ids and names."""
    return read_cases(source, region_index(ids, names, regions), clock_of(calendar), KEY)
