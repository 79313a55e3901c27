"""What GDAL may see of a user's files.

GDAL picks its driver by itself, and some drivers follow what a file says to any other file or address. So it
is shown only a few plain formats, through links in an empty folder: it finds no sidecar but those named here,
and no character of the user's path means anything to it.
"""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fem_epi.errors import InputError
from fem_epi.geo import limits
from fem_epi.geo.formats.shapefile import refuse_if_cut_short, settle_encoding
from fem_epi.geo.sources import parts_of

ONE_LAYER = (".shp", ".tab", ".mif")  # which takes the file's name
_STARTS = {
    ".shp": rb"\x00\x00\x27\x0a",
    ".gpkg": rb"SQLite format 3\x00.{52}GP",
    ".sqlite": rb"SQLite format 3\x00",
    ".fgb": rb"fgb\x03fgb[\x00\x01]",
    ".tab": rb"(?i:\s*!table\s)",
    ".mif": rb"(?i:\s*version\s+\d+\s+(charset|delimiter|coordsys|columns))",
}
_NAME = r"""(?:"(?:[^"]|"")*"|'(?:[^']|'')*'|\[[^\]]*\]|`[^`]*`|\w+)"""
_INDEX = re.compile(
    rf"CREATE VIRTUAL TABLE {_NAME}\s*USING\s+(rtree|fts\d|Virtual(SpatialIndex|Elementary|KNN2?))\s*\(", re.I
)
_OUTWARD_CALL = re.compile(
    r"\b(ogr_(geocode|datasource)\w*|gdal_get_\w+|\w*(from|to)file|load_extension|xb_\w+|(import|export)"
    r"(shp|dbf|dxf|wfs|xls|kml|zip|geojson)\w*|eval|sqlproc_\w+|storedproc_\w+)\W*(\(|/\*|--)",
    re.I,
)


def gdal_format(path: Path, head: bytes) -> str | None:
    """The usual suffix of a file or folder that GDAL is to read; None for any other."""
    if path.is_dir():
        return ".gdb" if (path / "a00000001.gdbtable").is_file() else None
    suffix = next((suffix for suffix, start in _STARTS.items() if re.match(start, head, re.DOTALL)), None)
    return ".gpkg" if suffix == ".sqlite" and path.suffix.lower() == ".gpkg" else suffix


@contextmanager
def linked(path: Path, suffix: str, name: str) -> Iterator[Path]:
    """The path that GDAL is to open, in a temporary folder, once the file has been checked."""
    if suffix == ".gdb":
        parts = [part for part in path.iterdir() if re.fullmatch(r"a[0-9a-f]{8}\.gdbtab(le|lx)", part.name)]
        links = {f"layer.gdb/{part.name}": part for part in parts}
    else:
        links = {f"layer{extension}": part for extension, part in parts_of(path, suffix).items()}
        limits.enforce(path.stat().st_size, limits.BINARY_BYTES, "bytes", name, "Cut it down to the region.")
        _refuse_references(path, suffix, name)
    with TemporaryDirectory(prefix="fem_epi-") as folder:
        for link, part in links.items():
            Path(folder, link).parent.mkdir(exist_ok=True)
            Path(folder, link).symlink_to(part.absolute())
        shown = Path(folder, f"layer{suffix}")
        if suffix == ".shp":
            refuse_if_cut_short(shown, name)
            settle_encoding(shown, name)
        yield shown


def _refuse_references(path: Path, suffix: str, name: str) -> None:
    if suffix in (".gpkg", ".sqlite"):
        outward = _outward_sql(path, name)
    else:
        with path.open("rb") as stream:
            head = stream.read(1 << 20 if suffix == ".tab" else 4096)
        # Other drivers look for their XML tags anywhere before the first zero byte.
        tag = re.search(rb"<[\w?]+", head[:4096].partition(b"\x00")[0])
        view = re.search(rb"(?i)open\s+table|create\s+view|IsSeamless", head) if suffix == ".tab" else None
        outward = (match := tag or view) and match[0].decode("latin-1")
    if outward:
        raise InputError(
            f"{name} refers to data outside itself ({outward[:60]}), which are not followed. "
            "Export the layer as a new GeoPackage."
        )


def _outward_sql(path: Path, name: str) -> str | None:
    """A virtual table that is no index, or a view that calls a function to read a file or address."""
    try:
        # Without a journal there is nothing to lock, and a read-only folder is no obstacle.
        mode = "mode=ro" if Path(f"{path.resolve()}-wal").exists() else "immutable=1"
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as database:
            database.text_factory = lambda data: data.decode("latin-1")
            schema = database.execute(
                "SELECT type, name, sql FROM sqlite_master WHERE sql NOT NULL"
            ).fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{name} is damaged ({error}). Export or download it again.") from None
    for kind, title, sql in schema:
        usual = re.match(r"CREATE\s+(TABLE|VIEW|(UNIQUE\s+)?INDEX|TRIGGER)\b", sql, re.I)
        # Triggers never fire on reading.
        if not (usual or _INDEX.match(sql)) or (kind != "trigger" and _OUTWARD_CALL.search(sql)):
            return f"the {kind} {title}"
    return None
