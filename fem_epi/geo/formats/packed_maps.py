"""Maps inside folders, zip and tar archives, and compressed files."""

from dataclasses import replace
from pathlib import Path, PurePosixPath

from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.packing import compression, members_of, write_out
from fem_epi.geo.formats.request import Request

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_OF_LAYERS = (".gpkg", ".gdb", ".sqlite", ".topojson", ".kml", ".kmz", ".gml", ".gpx", ".zip")
# A map is preferred to the metadata, notes and tables that come with it.
_BY_PREFERENCE = (
    (".shp", ".gpkg", ".fgb", ".geojson", ".geojsonl", ".osm", ".pbf", ".graphml"),
    (".gdb", ".parquet", ".geoparquet", ".arrow", ".feather", ".sqlite", ".tab", ".mif", ".topojson", ".o5m"),
    (".kml", ".kmz", ".gml", ".gpx", ".wkt"),
    (".json",),
    (".zip", ".csv", ".tsv", ".xlsx"),
)


def is_packed(path: Path, head: bytes) -> bool:
    """Whether a file is compressed or an archive. A workbook is a zip file too, and does not count."""
    zipped = head.startswith(b"PK\x03\x04") and path.suffix.lower() not in (".xlsx", ".xlsm", ".ods")
    return zipped or head[257:262] == b"ustar" or bool(compression(head)[0])


def in_folder(folder: Path, request: Request) -> tuple[Path, Request]:
    """The map in a folder, and the request that is left for it."""
    entries = [entry for entry in sorted(folder.iterdir()) if entry.is_file() or _is_database(entry.name)]
    member, request = _chosen([PurePosixPath(entry.name) for entry in entries], request)
    return folder / member, request


def unpacked(path: Path, folder: Path, request: Request) -> tuple[Path, Request]:
    """Write the map that a file holds into an empty folder. Gives its path, and the request left for it."""
    with members_of(path, request.name) as listed:
        members = {member.name: member for member in listed}
        if len(listed) == 1 and not listed[0].in_archive:
            write_out({folder / listed[0].name: listed[0]}, request.name)
            return folder / listed[0].name, request
        # The files of a geodatabase count as one map, which is their folder.
        maps = dict.fromkeys(name.parent if _is_table_file(name) else name for name in members)
        databases = {name.parent for name in members if _is_table_file(name)}
        member, request = _chosen(list(maps), request, databases)
        # Only the last part of a name is used, so nothing lands outside the folder.
        if member in databases:
            parts = [name for name in members if name.parent == member]
            home = target = folder / "layers.gdb"
            home.mkdir()
        else:
            parts = [name for name in members if _without_suffix(name) == _without_suffix(member)]
            home, target = folder, folder / member.name
        write_out({home / part.name: members[part] for part in parts}, request.name)
    return target, request


def _chosen(
    paths: list[PurePosixPath], request: Request, databases: set[PurePosixPath] | None = None
) -> tuple[PurePosixPath, Request]:
    """The map to read among these files. `layer` names the file, or a layer within the only one."""
    # macOS adds a hidden twin of each file to an archive.
    suffixes = {
        path: ".gdb" if path in (databases or ()) else path.suffix.lower()
        for path in paths
        if not path.name.startswith(".") and "__MACOSX" not in path.parts
    }
    tiers = [[path for path, suffix in suffixes.items() if suffix in tier] for tier in _BY_PREFERENCE]
    named = [[path for path in tier if request.layer in (path.stem, str(path))] for tier in tiers]
    maps = next(filter(None, named + tiers), [])
    if len(maps) == 1 and suffixes[maps[0]] in _OF_LAYERS and request.layer != maps[0].stem:
        return maps[0], request
    stems = [path.stem for path in maps]
    layers = {path.stem if stems.count(path.stem) == 1 else str(path): path for path in maps}
    wanted = None if any(named) else request.layer
    return layers[chosen_layer(wanted, list(layers), list(layers), request.name)], replace(
        request, layer=None
    )


def _without_suffix(path: PurePosixPath) -> str:
    return str(path).rpartition(".")[0].casefold()


def _is_database(name: str) -> bool:
    return name.lower().endswith(".gdb")


def _is_table_file(path: PurePosixPath) -> bool:
    return path.suffix.lower() in (".gdbtable", ".gdbtablx")
