"""Tell a map's format by its content, unpack it, and hand it to its reader."""

import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats import packed_maps
from fem_epi.geo.formats.gdal_input import gdal_format
from fem_epi.geo.formats.packing import compression
from fem_epi.geo.formats.request import Request
from fem_epi.geo.layer import Layer
from fem_epi.geo.sources import main_file
from fem_epi.geo.text import decode_text

_SMALLER = "Cut it down to the region, or convert it to GeoPackage."
_LEADING = b"\xef\xbb\xbf\xff\xfe\x1e \t\r\n"
_EXPORT = "Export the layer as a GeoPackage, with QGIS or ogr2ogr."
_NOT_DATA = "is a web page or a Git LFS pointer, not the data. Download the raw file."
# How some files start that are mistaken for maps, and what to say of them.
_OTHER_FILES = {
    rb"<!doctype html|<html|version https://git-lfs": _NOT_DATA,
    rb"7z\xbc\xaf|rar!": "is a 7z or RAR archive. Unpack it first.",
    rb"\x01standard (jet|ace) db": f"is an Access database, or a personal geodatabase. {_EXPORT}",
    rb"ac10\d\d|0\s+section": f"is a CAD drawing, which has no place on the Earth. {_EXPORT}",
    rb"ii[*+]|mm[*+]|\x89png|\x89hdf|cdf[\x01\x02]": "is a raster. Give a file of lines, polygons or points.",
    rb"(<\?xml[^>]*>\s*)?<!doctype qgis|\xd0\xcf\x11\xe0": (
        f"is a GIS project, a style or an Office document, and not the data. {_EXPORT}"
    ),
}


def read_file(path: Path, request: Request) -> Layer:
    """The features of a file or folder that meet the request's condition."""
    damage = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
    try:
        return _read(path, request, 0)
    except (OSError, NotImplementedError, *damage) as error:
        raise InputError(f"{request.name} cannot be read ({error}). Copy or download it again.") from None


def filtered(layer: Layer, request: Request) -> Layer:
    """The rows that meet the request's condition. GDAL is loaded only if there is one."""
    if request.where is None:
        return layer
    from fem_epi.geo.formats.ogr import selected

    return selected(layer, request.where, request.name)


def _read(path: Path, request: Request, depth: int) -> Layer:
    """`depth` counts the archives that the file came out of."""
    path = main_file(path)
    head = b"" if path.is_dir() else _head(path)
    if kind := gdal_format(path, head):
        from fem_epi.geo.formats.ogr import read_ogr

        return read_ogr(path, kind, request)
    if path.is_dir():
        member, request = packed_maps.in_folder(path, request)
        return _read(member, request, depth)
    if encoding := _osm_encoding(path, head):
        from fem_epi.geo.formats.osm import read_osm_borders, read_osm_roads

        read_osm = read_osm_roads if request.shape == "LineString" else read_osm_borders
        return filtered(read_osm(path, encoding, request), request)
    if packed_maps.is_packed(path, head):
        if depth == 2:
            raise InputError(f"{request.name} holds another archive. Unpack it first.")
        with _scratch(request.name) as folder:
            member, request = packed_maps.unpacked(path, folder, request)
            return _read(member, request, depth + 1)
    if b"<\x00" in head[:5]:
        # PowerShell saves a download as UTF-16, under a declaration that still says UTF-8.
        text = re.sub(r"^<\?xml[^>]*>", "", _text(path, request))
        with _scratch(request.name) as folder:
            (copy := folder / "layer.xml").write_text(text, encoding="utf-8")
            return _read(copy, request, depth)
    return filtered(_read_plain(path, head, request), request)


def _read_plain(path: Path, head: bytes, request: Request) -> Layer:
    start = head.replace(b"\x00", b"").lstrip(_LEADING)
    if head.startswith((b"PAR1", b"ARROW1")):
        from fem_epi.geo.formats.geoparquet import read_geoparquet

        return read_geoparquet(path, head, request)
    limits.enforce(path.stat().st_size, limits.TEXT_BYTES, "bytes", request.name, _SMALLER)
    if not start:
        raise InputError(f"{request.name} is empty. Export or download it again.")
    for pattern, verdict in _OTHER_FILES.items():
        if re.match(pattern, start, re.IGNORECASE) and path.suffix.lower() != ".xls":
            raise InputError(f"{request.name} {verdict}")
    if start.startswith((b"{", b"[")):
        from fem_epi.geo.formats.json_maps import read_json_map

        return read_json_map(_text(path, request), request)
    if start.startswith(b"<"):
        from fem_epi.geo.formats.xml_maps import read_xml_map

        if (layer := read_xml_map(path, request)) is not None:
            return layer
    elif re.match(rb"(SRID=\d+;)?(MULTI|GEOMETRY)?(POINT|LINESTRING|POLYGON|COLLECTION)[ ZM]*\(", start):
        from fem_epi.geo.formats.shape_tables import read_wkt

        return read_wkt(_text(path, request), request.name)
    elif path.suffix.lower() in packed_maps.TABLE_SUFFIXES:
        from fem_epi.geo.formats.shape_tables import read_shape_table

        return read_shape_table(path, request)
    raise InputError(
        f"{request.name} is not GeoJSON, a Shapefile, a GeoPackage, a file geodatabase, GeoParquet, KML, "
        f"GML, OpenStreetMap data or another map that can be read. {_EXPORT}"
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4096)


def _text(path: Path, request: Request) -> str:
    limits.enforce(path.stat().st_size, limits.TEXT_BYTES, "bytes", request.name, _SMALLER)
    return decode_text(path.read_bytes(), request.name)


def _osm_encoding(path: Path, head: bytes) -> str | None:
    """Osmium's name for the format of an OpenStreetMap file, which it unpacks by itself."""
    if b"OSMHeader" in head[:32]:
        return "pbf"
    if head.startswith(b"\xff\xe0\x04o5m2"):
        return "o5m"
    suffix, opener = compression(head)
    if suffix in (".gz", ".bz2"):
        with opener(path) as stream:
            head = stream.read(4096)
    return f"osm{suffix}" if head.lstrip(_LEADING).startswith(b"<") and b"<osm" in head else None


@contextmanager
def _scratch(name: str) -> Iterator[Path]:
    """A temporary folder, which messages do not mention."""
    with TemporaryDirectory(prefix="fem_epi-") as folder:
        try:
            yield Path(folder)
        except InputError as error:
            raise InputError(str(error).replace(folder, name.partition(": ")[2])) from None
