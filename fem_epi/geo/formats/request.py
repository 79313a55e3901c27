"""What a reader is asked to take from a file."""

from dataclasses import dataclass

from fem_epi.geo.road_classes import Classes


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table whose rows are points."""

    lon: str | None = None
    lat: str | None = None
    sheet: str | None = None
    decimal: str | None = None


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which features to read, and how messages about them start."""

    name: str  # the scenario key and the file
    key: str
    shape: str  # "LineString", "Polygon", or "" for any
    layer: str | None
    where: str | None
    classes: Classes
    planar: bool  # whether the coordinates are known not to be degrees
    table: TableOptions
