"""A file of numbers on a map, and the options that say how to read it."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

from fem_epi.errors import InputError
from fem_epi.geo.sources import GisFile, InMemory, existing_path, is_path, label, stamp

type Kind = Literal["raster", "vectors", "table"]

_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods"}
_OPTIONS: dict[Kind, set[str]] = {
    "raster": {"band", "nodata"},
    "table": {"column", "lon", "lat", "sheet", "decimal"},
    "vectors": {"column", "layer", "where", "table", "id", "table_id", "sheet", "decimal"},
}
_WORDS = {"raster": "a raster", "table": "a table of points", "vectors": "a GIS file"}


@dataclass(frozen=True)
class DataFile:
    """A GeoTIFF, a table of points, or a GIS file whose numbers are its own or joined from `table`."""

    file: str | os.PathLike[str] | InMemory
    _: KW_ONLY
    column: str | None = None
    crs: str | int | None = None
    lon: str | None = None  # a table's coordinate columns, if their names are unusual
    lat: str | None = None
    layer: str | None = None
    where: str | None = None
    table: str | os.PathLike[str] | None = None
    id: str | None = None  # the features' column to join on
    table_id: str | None = None  # the table's, if it has another name
    sheet: str | None = None
    decimal: str | None = None
    band: int | None = None
    nodata: float | None = None  # besides the raster's own

    def features(self) -> GisFile:
        """The file as a GIS source."""
        return GisFile(self.file, self.layer, self.crs, self.where)

    def kind(self, key: str) -> Kind:
        """What the file is. Options that would be ignored for it are refused."""
        kind = _kind_of(self.file, key)
        for name in sorted(set().union(*_OPTIONS.values())):
            if (value := getattr(self, name)) is None:
                continue
            if name not in _OPTIONS[kind]:
                raise InputError(
                    f"{label(self.file, key)} is {_WORDS[kind]}, which takes no {name}. Remove it."
                )
            if name not in ("band", "nodata", "table") and not isinstance(value, str):
                raise InputError(f"{key}.{name} must be text in quotes, not {value!r}.")
        return kind

    def stamp(self, key: str) -> str:
        """Text that changes with the options and whenever a file is saved again."""
        table = None if self.table is None else stamp(self.table, f"{key}.table")
        return repr((key, replace(self, file=stamp(self.features(), key)), table))


def _kind_of(file: Any, key: str) -> Kind:
    if not is_path(file) or (path := existing_path(file, key)).is_dir():
        return "vectors"
    with path.open("rb") as stream:
        head = stream.read(4)
    if head in _TIFF:
        return "raster"
    suffix = (path.with_suffix("") if path.suffix.lower() == ".gz" else path).suffix.lower()
    if suffix in (".tif", ".tiff", ".asc", ".nc", ".img", ".vrt"):
        raise InputError(
            f"{label(file, key)} is not a plain GeoTIFF. Unpack it, or convert it with gdal_translate."
        )
    return "table" if suffix in _TABLES else "vectors"
