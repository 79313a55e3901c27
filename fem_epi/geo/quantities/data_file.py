"""A file of numbers on a map, and the options that say how to read it."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

from fem_epi.errors import InputError, finite
from fem_epi.geo.formats.packing import Member, members_of
from fem_epi.geo.formats.sheets import TABLE_SUFFIXES, TEXT_SUFFIXES
from fem_epi.geo.rasters.files import RASTER_SUFFIXES, driver_of, sidecars_beside
from fem_epi.geo.sources import (
    GisFile,
    InMemory,
    existing_path,
    fingerprint,
    is_path,
    label,
    main_file,
    stamp,
)

type Kind = Literal["raster", "vectors", "table"]

_MAPS = (".shp", ".gpkg", ".fgb", ".geojson", ".geojsonl", ".osm", ".pbf", ".kml", ".gml", ".gdbtable")
_MOST_HASHED = 1 << 28  # bytes. Only a window of a larger file may have to be read
_TEXTS = {"column", "lon", "lat", "layer", "where", "id", "table_id", "sheet", "decimal", "variable"}
_OPTIONS: dict[Kind, set[str]] = {
    "raster": {"band", "nodata", "variable", "layer"},
    "table": {"column", "lon", "lat", "sheet", "decimal", "where", "nodata", "sum_over"},
    "vectors": {
        "column",
        "layer",
        "where",
        "table",
        "id",
        "table_id",
        "sheet",
        "decimal",
        "nodata",
        "sum_over",
    },
}
_WORDS = {"raster": "a raster", "table": "a table of points", "vectors": "a GIS file"}


@dataclass(frozen=True)
class DataFile:
    """A raster, a table of points, or a GIS file whose numbers are its own or joined from `table`.

    `HeadCounts` and `MapValues` describe the options.
    """

    file: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | InMemory
    _: KW_ONLY
    column: str | None = None
    crs: str | int | None = None
    lon: str | None = None
    lat: str | None = None
    layer: str | None = None
    where: str | None = None
    table: str | os.PathLike[str] | None = None
    id: str | None = None
    table_id: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    band: int | None = None
    nodata: float | None = None
    variable: str | None = None
    sum_over: str | Sequence[str] | None = None

    signed: ClassVar[bool] = False  # whether its numbers may be negative

    def features(self) -> GisFile:
        """The file as a GIS source."""
        file: Any = self.file
        return GisFile(file, self.layer, self.crs, self.where)

    def kind(self, key: str) -> Kind:
        """What the file is. Options that would be ignored for it are refused.

        Args:
            key: What messages call it, such as "initial.S".
        """
        kinds = {_kind_of(file, key) for file in files_of(self, key)}
        if isinstance(self.file, list | tuple) and kinds != {"raster"}:
            raise InputError(f"{key}.file is a list, which only a raster's tiles may be. Merge the files.")
        kind = kinds.pop()
        for name in sorted(set().union(*_OPTIONS.values())):
            if (value := getattr(self, name)) is None:
                continue
            if name not in _OPTIONS[kind]:
                raise InputError(f"{name_of(self, key)} is {_WORDS[kind]}, which takes no {name}. Remove it.")
            if name in _TEXTS and not isinstance(value, str):
                raise InputError(f"{key}.{name} must be text in quotes, not {value!r}.")
        if self.nodata is not None:
            finite(f"{key}.nodata", self.nodata)
        return kind

    def stamp(self, key: str) -> str:
        """Text that changes with the options and whenever a file is saved again.

        Args:
            key: What messages call it, such as "initial.S".
        """
        return repr((key, replace(self, file=[stamp(GisFile(file), key) for file in self._files(key)])))

    def fingerprint(self, key: str) -> str | None:
        """Text that changes with the options and the files' contents; None if they are too large to hash.

        Args:
            key: What messages call it, such as "initial.S".
        """
        files = self._files(key)
        if sum(existing_path(file, key).stat().st_size for file in files if is_path(file)) > _MOST_HASHED:
            return None
        contents = [fingerprint(GisFile(file), key) for file in files]
        return repr((name_of(self, key), replace(self, file=contents)))

    def _files(self, key: str) -> list[Any]:
        files = [*files_of(self, key), *([] if self.table is None else [self.table])]
        return files + [part for file in files if is_path(file) for part in sidecars_beside(Path(file))]


def files_of(source: DataFile, key: str) -> list[Any]:
    """A source's tiles, or its one file."""
    if not isinstance(source.file, list | tuple):
        return [source.file]
    if not source.file or not all(map(is_path, source.file)):
        raise InputError(f"{key}.file must be a path, or a list of the paths of a raster's tiles.")
    return list(source.file)


def name_of(source: DataFile, key: str) -> str:
    """How a message about this source starts."""
    first, *others = files_of(source, key)
    return label(first, key) + (f" and {len(others):,} more" if others else "")


def _kind_of(file: Any, key: str) -> Kind:
    if not is_path(file):
        return "vectors"
    path, name = existing_path(file, key), label(file, key)
    with members_of(path, name) as members:
        if len(members) == 1 and (driver_of(members[0]) or members[0].suffix in RASTER_SUFFIXES):
            return "raster"
        if any(map(_is_map, members)) or main_file(path) != path:
            return "vectors"
        suffixes = {member.suffix for member in members}
    if suffixes & set(RASTER_SUFFIXES):
        return "raster"
    return "table" if suffixes & {*TABLE_SUFFIXES, *TEXT_SUFFIXES, ".dbf", ".json"} else "vectors"


def _is_map(member: Member) -> bool:
    if member.suffix == ".json":
        return bool(
            re.search(rb'"(Feature|Topology|geometr|coordinates|elements)', member.head().replace(b"\0", b""))
        )
    if member.suffix == ".tab":
        return member.head().lstrip().lower().startswith(b"!table")  # MapInfo's, and not text with tabs
    if member.suffix in (".parquet", ".feather", ".arrow") and member.path:
        with member.path.open("rb") as stream:  # a map says so in its footer
            stream.seek(max(0, member.path.stat().st_size - (1 << 22)))
            return b'"primary_column"' in stream.read()
    return member.suffix in _MAPS
