"""Where map data come from: a file with its options, a place's name, or objects in memory."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Protocol

from fem_epi.cache import file_digest
from fem_epi.errors import InputError, suggestion

SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")


class InMemory(Protocol):
    """A GeoDataFrame, a GeoSeries or a shapely geometry."""

    @property
    def __geo_interface__(self) -> Any: ...


@dataclass(frozen=True)
class GisFile:
    """Lines or polygons, and which of them to read.

    `crs` overrides the file's own. `where` is an OGR SQL condition. `classes` lists OpenStreetMap
    `highway` values, or is "all". `place`, in place of `file`, names an area to download.
    """

    file: str | os.PathLike[str] | InMemory | None = None
    layer: str | None = None
    crs: str | int | None = None
    where: str | None = None
    classes: str | Sequence[str] | None = None
    place: str | None = None


type Source = str | os.PathLike[str] | GisFile | InMemory


def as_gis_file(source: Source | Mapping[str, Any], key: str) -> GisFile:
    """Any source in its fullest form, checked."""
    if isinstance(source, Mapping):
        known = [field.name for field in fields(GisFile)]
        for name in source.keys() - known:
            raise InputError(f"{key}.{name} is not a key of a GIS file. {suggestion(str(name), known)}")
        source = GisFile(**source)
    chosen = source if isinstance(source, GisFile) else GisFile(source)
    if (chosen.file is None) == (chosen.place is None):
        raise InputError(f"{key} needs either file or place. Give one of them.")
    for name in ("layer", "where", "place"):
        if not isinstance(value := getattr(chosen, name), str | None):
            raise InputError(f"{key}.{name} must be text in quotes, not {value!r}.")
    if not (chosen.file is None or is_path(chosen.file) or hasattr(type(chosen.file), "__geo_interface__")):
        raise InputError(
            f"{key} is a {type(chosen.file).__name__}. Give a path, a GeoDataFrame or a shapely geometry."
        )
    return chosen


def is_path(file: object) -> bool:
    """Whether a source is on disk rather than in memory."""
    return isinstance(file, str | os.PathLike)


def label(file: object, key: str) -> str:
    """How a message about this source starts."""
    return f"{key}: {file}" if is_path(file) else key


def existing_path(file: Any, key: str) -> Path:
    """The absolute path of a local file or folder. GDAL would take other texts for addresses to fetch."""
    if not is_path(file):
        raise InputError(f"{key} must be a path, not a {type(file).__name__}.")
    if "://" in str(file) or str(file).startswith("/vsi"):
        raise InputError(f"{key}: {file} is not a local file. Download it, and give its path.")
    path = Path(os.path.expanduser(file)).absolute()  # noqa: PTH111 (Path.expanduser raises on "~name")
    if not (os.path.isfile(path) or os.path.isdir(path)):  # noqa: PTH112, PTH113 (nor may a long name raise)
        others = [each.name for each in path.parent.iterdir()] if os.path.isdir(path.parent) else []  # noqa: PTH112
        hint = suggestion(path.name, others)
        raise InputError(f"{key}: {file} does not exist. {hint if 'Did' in hint else 'Check the path.'}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{key}: {file} cannot be read. Check its permissions.")
    return path


def fingerprint(source: Source, key: str) -> str:
    """A hash that changes whenever what would be read does."""
    chosen = as_gis_file(source, key)
    digest = hashlib.sha256(repr((chosen.layer, chosen.crs, chosen.where, chosen.classes)).encode())
    if chosen.place is not None:
        digest.update(chosen.place.encode())
    elif is_path(chosen.file):
        for path in _files_of(existing_path(chosen.file, key)):
            digest.update(f"{path.suffix.lower()}{file_digest(path)}".encode())
    else:
        from fem_epi.geo.formats.memory import read_memory

        layer = read_memory(chosen.file)
        digest.update(
            repr((layer.crs, {name: each.tolist() for name, each in layer.columns.items()})).encode()
        )
        for geometry in layer.geometries:
            digest.update(b"" if geometry is None else geometry.wkb)
    return digest.hexdigest()


def stamp(source: Any, key: str) -> str:
    """Text that changes when a file is saved again. It is cheaper than a fingerprint."""
    chosen = as_gis_file(source, key)
    if not is_path(chosen.file):
        return fingerprint(chosen, key)
    states = {path: path.stat() for path in _files_of(existing_path(chosen.file, key))}
    return repr((chosen, [(path, each.st_size, each.st_mtime_ns) for path, each in states.items()]))


def _files_of(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(each for each in path.iterdir() if each.is_file())
    if path.suffix.lower() in SHAPEFILE_PARTS:
        beside = [path.with_suffix(case(part)) for part in SHAPEFILE_PARTS for case in (str.lower, str.upper)]
    else:
        beside = [path, path.with_name(f"{path.name}-wal")]  # a GeoPackage that is open elsewhere
    return [each for each in beside if each.is_file()]
