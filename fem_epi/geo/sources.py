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

# Formats that are kept in several files, by the suffix of the main one.
_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tab": (".map", ".id", ".dat", ".dbf"),
    ".mif": (".mid",),
}
# What TOML and Python make of a Windows path such as "data\towns.csv".
_ESCAPES = str.maketrans(
    {"\a": "/a", "\b": "/b", "\t": "/t", "\n": "/n", "\v": "/v", "\f": "/f", "\r": "/r", "\\": "/"}
)


class InMemory(Protocol):
    """A GeoDataFrame, a GeoSeries or a shapely geometry."""

    @property
    def __geo_interface__(self) -> Any: ...


@dataclass(frozen=True)
class GisFile:
    """A file of lines, polygons or points, and which of them to read.

    Attributes:
        file: A path to a file, an archive or a folder; or a GeoDataFrame, GeoSeries or shapely geometry.
        layer: The layer of a database, or the file in an archive or folder. Default: the only one that fits.
        crs: The coordinates' CRS, such as "EPSG:32632" or 32632. Default: the file's own, or else degrees.
        where: An OGR SQL condition that selects features, such as "maxspeed >= 90". Default: all.
        classes: The OpenStreetMap `highway` values to keep, or "all". Default: motorway to tertiary.
        place: In place of `file`, the name of an area to download from OpenStreetMap. Default: none.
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


def with_slashes(path: str) -> str:
    """A Windows path as it was meant, even if its backslashes were read as escapes."""
    return path.translate(_ESCAPES)


def existing_path(file: Any, key: str) -> Path:
    """The absolute path of a local file or folder. GDAL would take other texts for addresses to fetch."""
    if not is_path(file):
        raise InputError(f"{key} must be a path, not a {type(file).__name__}.")
    if "://" in str(file) or str(file).startswith("/vsi"):
        raise InputError(f"{key}: {file} is not a local file. Download it, and give its path.")
    path = Path(os.path.expanduser(file)).absolute()  # noqa: PTH111 (Path.expanduser raises on "~name")
    if not os.path.exists(path) and (text := with_slashes(str(file))) != str(file):  # noqa: PTH110
        path, file = Path(os.path.expanduser(text)).absolute(), f"{text} (written with backslashes)"  # noqa: PTH111
    if not (os.path.isfile(path) or os.path.isdir(path)):  # noqa: PTH112, PTH113 (nor may a long name raise)
        others = [entry.name for entry in path.parent.iterdir()] if os.path.isdir(path.parent) else []  # noqa: PTH112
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
            repr((layer.crs, {name: column.tolist() for name, column in layer.columns.items()})).encode()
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
    return repr((chosen, [(path, state.st_size, state.st_mtime_ns) for path, state in states.items()]))


def main_file(path: Path) -> Path:
    """The file or folder that stands for a map, given any of its parts."""
    if path.suffix.lower() in (".gdbtable", ".gdbtablx") or (path.name == "gdb" and path.is_file()):
        return path.parent
    for suffix, sidecars in _SIDECARS.items():
        if path.suffix.lower() in sidecars and (main := _beside(path).get(suffix)):
            return main
    return path


def parts_of(path: Path, suffix: str) -> dict[str, Path]:
    """A main file, whose format usually has this suffix, and those of its sidecars that exist; by suffix."""
    beside = _beside(path) if suffix in _SIDECARS else {}
    return {suffix: path} | {part: beside[part] for part in _SIDECARS.get(suffix, ()) if part in beside}


def _beside(path: Path) -> dict[str, Path]:
    """The files with the same stem, by suffix. Windows ignores case, so its users mix it."""
    stem = path.stem.casefold()
    twins = [entry for entry in path.parent.iterdir() if entry.stem.casefold() == stem and entry.is_file()]
    return {
        entry.suffix.lower(): entry
        for entry in sorted(twins, key=lambda twin: (twin.stem == path.stem, twin))
    }


def _files_of(path: Path) -> list[Path]:
    path = main_file(path)
    if path.is_dir():
        files = [*path.iterdir(), *path.glob("*.gdb/*.gdbtab*")]
        return sorted(file for file in files if file.is_file() and file.suffix != ".lock")
    journal = path.with_name(f"{path.name}-wal")  # of a GeoPackage that is open elsewhere
    return [*parts_of(path, path.suffix.lower()).values(), *([journal] if journal.is_file() else [])]
