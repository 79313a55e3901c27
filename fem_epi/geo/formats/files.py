"""Tell a file's format by its content, unpack it, and hand it to its reader.

GDAL sees only files that start as one of three plain formats does. Others that it knows, such as
VRT, can point it at any file or address.
"""

import bz2
import gzip
import re
import shutil
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Layer
from fem_epi.geo.sources import SHAPEFILE_PARTS
from fem_epi.geo.text import decode_text

SUFFIXES = (".shp", ".gpkg", ".fgb", ".geojson", ".json", ".geojsonl", ".osm", ".pbf", ".graphml")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_SHAPEFILE = b"\x00\x00\x27\x0a"
_FOR_GDAL = (_SHAPEFILE, b"SQLite format 3\x00", b"fgb\x03fgb\x00", b"fgb\x03fgb\x01")
_COMPRESSORS: dict[bytes, tuple[str, Any]] = {b"\x1f\x8b": (".gz", gzip.open), b"BZ": (".bz2", bz2.open)}
_SMALLER = "Cut it down to the region, or convert it to GeoPackage."


def read_file(path: Path, request: Request) -> Layer:
    """The features of a file or folder that meet the request's condition."""
    try:
        return _read(path, request)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(f"{request.name} cannot be read ({error}). Copy or download it again.") from None


def filtered(layer: Layer, request: Request) -> Layer:
    """The rows that meet the request's condition. GDAL is loaded only if there is one."""
    if request.where is None:
        return layer
    from fem_epi.geo.formats.ogr import selected

    return selected(layer, request.where, request.name)


def _read(path: Path, request: Request) -> Layer:
    if path.is_dir():
        member, request = _member([each.name for each in sorted(path.iterdir()) if each.is_file()], request)
        return _read(path / member, request)
    if path.suffix.lower() in SHAPEFILE_PARTS[1:] and path.with_suffix(".shp").is_file():
        path = path.with_suffix(".shp")
    with path.open("rb") as stream:
        head = stream.read(4096)
    if path.suffix.lower() in _TABLES and not head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(
        (b"{", b"[", b"<")
    ):
        from fem_epi.geo.formats.shape_tables import read_shape_table

        return filtered(read_shape_table(path, request), request)
    if head.startswith(b"PK\x03\x04"):
        return _read_zip(path, request)
    if head[:2] in _COMPRESSORS:
        return _read_compressed(path, *_COMPRESSORS[head[:2]], request)
    if head.startswith(_FOR_GDAL):
        from fem_epi.geo.formats.ogr import read_ogr

        return read_ogr(path, request.layer, request.where, request.shape, request.name)
    if b"OSMHeader" in head[:32]:
        return _read_osm(path, "pbf", request)
    if b"<\x00" in head[:5]:
        return _read_wide_xml(path, request)
    if _is_osm_xml(head):
        return _read_osm(path, "osm", request)
    return filtered(_read_text(path, head, request.name), request)


def _read_text(path: Path, head: bytes, name: str) -> Layer:
    start = head.replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n")
    limits.enforce(path.stat().st_size, limits.TEXT_BYTES, "bytes", name, _SMALLER)
    if start.startswith((b"{", b"[")):
        from fem_epi.geo.formats.geojson import read_geojson

        return read_geojson(decode_text(path.read_bytes(), name), name)
    if b"<graphml" in start:
        from fem_epi.geo.formats.graphml import read_graphml

        return read_graphml(path, name)
    if not start:
        raise InputError(f"{name} is empty. Export or download it again.")
    if start.lower().startswith((b"<!doctype html", b"<html", b"version https://git-lfs")):
        raise InputError(f"{name} is a web page or a Git LFS pointer, not the data. Download the raw file.")
    raise InputError(
        f"{name} is not GeoJSON, a Shapefile, a GeoPackage, FlatGeobuf, OpenStreetMap data or GraphML. "
        "Convert it to one of these, with ogr2ogr or QGIS."
    )


def _read_wide_xml(path: Path, request: Request) -> Layer:
    """PowerShell saves a download as UTF-16, under a declaration that still says UTF-8."""
    limits.enforce(path.stat().st_size, limits.TEXT_BYTES, "bytes", request.name, _SMALLER)
    text = re.sub(r"^<\?xml[^>]*>", "", decode_text(path.read_bytes(), request.name))
    with TemporaryDirectory() as folder:
        (copy := Path(folder) / "layer.xml").write_text(text, encoding="utf-8")
        return _read(copy, request)


def _is_osm_xml(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and b"<osm" in head


def _read_osm(path: Path, encoding: str, request: Request) -> Layer:
    from fem_epi.geo.formats.osm import read_osm_borders, read_osm_roads

    if request.shape == "LineString":
        return filtered(read_osm_roads(path, encoding, request.classes, request.where, request.name), request)
    return filtered(read_osm_borders(path, encoding, request.name), request)


def _read_compressed(path: Path, suffix: str, opener: Any, request: Request) -> Layer:
    with opener(path) as stream, TemporaryDirectory() as folder:
        head = stream.read(4096)
        if _is_osm_xml(head):
            return _read_osm(path, f"osm{suffix}", request)
        stream.seek(0)
        return _read_unpacked(_unpack(stream, Path(folder) / path.stem, request.name), request)


def _read_zip(path: Path, request: Request) -> Layer:
    with zipfile.ZipFile(path) as archive, TemporaryDirectory() as folder:
        member, request = _member(archive.namelist(), request)
        stem = member.rpartition(".")[0]
        parts = [each for each in archive.infolist() if each.filename.rpartition(".")[0] == stem]
        size = sum(part.file_size for part in parts)
        limits.enforce(size, limits.BINARY_BYTES, "bytes once unpacked", request.name, _SMALLER)
        for part in parts:
            if part.flag_bits & 1:
                raise InputError(f"{request.name} is protected by a password. Unpack it first.")
            # The archive's own paths are never used, so nothing lands outside the folder.
            target = Path(folder) / f"layer{PurePosixPath(part.filename).suffix.lower()}"
            with archive.open(part) as stream, target.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        return _read_unpacked(Path(folder) / f"layer{PurePosixPath(member).suffix.lower()}", request)


def _read_unpacked(path: Path, request: Request) -> Layer:
    with path.open("rb") as stream:
        if stream.read(2) in (b"PK", *_COMPRESSORS):
            raise InputError(f"{request.name} holds another archive. Unpack it first.")
    return _read(path, request)


def _unpack(stream: IO[bytes], target: Path, name: str) -> Path:
    with target.open("wb") as copy:
        while block := stream.read(1 << 20):
            limits.enforce(
                copy.tell() + len(block), limits.BINARY_BYTES, "bytes once unpacked", name, _SMALLER
            )
            copy.write(block)
    return target


def _member(names: list[str], request: Request) -> tuple[str, Request]:
    """The file to read from a folder or archive, and the request that is left for it."""
    # macOS adds a hidden twin of each file to an archive.
    paths = [path for path in map(PurePosixPath, names) if not path.name.startswith(".")]
    paths = [path for path in paths if path.suffix.lower() in SUFFIXES]
    paths = [path for path in paths if path.suffix.lower() != ".json"] or paths
    if len(paths) == 1 and paths[0].suffix.lower() == ".gpkg" and request.layer != paths[0].stem:
        return str(paths[0]), request
    stems = [path.stem for path in paths]
    layers = {path.stem if stems.count(path.stem) == 1 else str(path): str(path) for path in paths}
    chosen = chosen_layer(request.layer, list(layers), list(layers), request.name)
    return layers[chosen], replace(request, layer=None)
