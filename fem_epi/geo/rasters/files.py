"""Raster files as GDAL may see them: each in a folder of its own, with only the sidecars that are safe.

GDAL opens whatever a VRT names, an address or a file, and takes a sidecar of any name for a VRT if
its content says so. So it gets one driver, and links to files that were checked.
"""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from fem_epi.cache import cache_folder
from fem_epi.errors import InputError
from fem_epi.geo.formats.choice import chosen_layer
from fem_epi.geo.formats.packing import Member, members_of, write_out
from fem_epi.geo.rasters.ascii_grids import stage_ascii_grid
from fem_epi.geo.rasters.netcdf import HDF5, refuse_links

RASTER_SUFFIXES = (
    ".tif",
    ".tiff",
    ".asc",
    ".nc",
    ".nc4",
    ".bil",
    ".flt",
    ".img",
    ".vrt",
    ".grd",
    ".jp2",
    ".grib",
)
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_STAGED_SUFFIX = {"GTiff": ".tif", "AAIGrid": ".asc", "netCDF": ".nc"}
# The suffixes of sidecars, in place of the raster's and after it.
_REPLACING = (".prj", ".hdr", ".tfw", ".tifw", ".tiffw", ".wld")
_APPENDED = (".aux.xml", ".msk")
_NOTES = {"SRS", "GeoTransform", "PAMRasterBand", "NoDataValue", "Offset", "Scale", "UnitType"}


@dataclass(frozen=True)
class RasterFile:
    """A file that GDAL may open with this driver alone."""

    path: Path
    driver: str
    title: str  # the name that the user knows


def driver_of(member: Member) -> str | None:
    """The GDAL driver for a file in one of the formats that are read."""
    head = member.head(200)
    if head.startswith(TIFF):
        return "GTiff"
    if head.startswith((b"CDF\x01", b"CDF\x02", HDF5)):
        return "netCDF"
    if re.match(rb"(\xef\xbb\xbf)?\s*n(cols|rows)\s+\d+\s+n(rows|cols)\s", head, re.IGNORECASE):
        return "AAIGrid"
    return "EHdr" if member.suffix in (".bil", ".flt") else None


def sidecars_beside(path: Path) -> list[Path]:
    """The files beside a raster that say where it lies and what its values mean."""
    if path.suffix.lower() not in RASTER_SUFFIXES:
        return []
    return [sidecar for sidecar in _sidecars(path).values() if sidecar.is_file()]


def staged_rasters(path: Path, layer: str | None, folder: Path, name: str) -> Iterator[RasterFile]:
    """The raster at `path`, or those in that archive or folder, each linked into a new part of `folder`."""
    with members_of(path, name) as members:
        rasters = members if len(members) == 1 else [one for one in members if one.suffix in RASTER_SUFFIXES]
        rasters = [member for member in rasters if driver_of(member)] or rasters
        if layer is not None:
            titles = {
                title: one for one in rasters for title in (one.name.stem, one.name.name, str(one.name))
            }
            rasters = [titles[chosen_layer(layer, list(titles), [], name)]]
        drivers = [_checked_driver(member, name) for member in rasters]
        paths = _unpacked(path, rasters, members, name)
    for member, source, driver in zip(rasters, paths, drivers, strict=True):
        (home := folder / str(len(list(folder.iterdir())))).mkdir()
        target = home / f"raster{_STAGED_SUFFIX.get(driver, member.suffix)}"
        if driver == "AAIGrid":
            stage_ascii_grid(source, target, name)
        else:
            target.symlink_to(source)
        refuse_links(source, name)
        for suffix, sidecar in _sidecars(source).items():
            if sidecar.is_file():
                _stage_sidecar(sidecar, _sidecars(target)[suffix], name)
        yield RasterFile(target, driver, member.name.name)


def _sidecars(path: Path) -> dict[str, Path]:
    paths = {suffix: path.with_suffix(suffix) for suffix in _REPLACING}
    upper = {suffix: path.with_suffix(suffix.upper()) for suffix in _REPLACING}
    paths |= {suffix: sidecar for suffix, sidecar in upper.items() if sidecar.is_file()}
    return paths | {suffix: path.with_name(path.name + suffix) for suffix in _APPENDED}


def _checked_driver(member: Member, name: str) -> str:
    if driver := driver_of(member):
        return driver
    head = member.head().lower()
    if not head:
        raise InputError(f"{name} is empty. Export or download it again.")
    if b"<vrtdataset" in head:
        raise InputError(
            f"{name} is a VRT, which could name any file or address. List its tiles instead, as in "
            'file = ["a.tif", "b.tif"].'
        )
    if head.startswith(b"cdf\x05"):
        raise InputError(f"{name} is NetCDF in the CDF-5 form, which is not read. Convert it with nccopy -4.")
    if head.lstrip().startswith((b"<!doctype html", b"<html", b"version https://git-lfs")):
        raise InputError(f"{name} is a web page or a Git LFS pointer, not the data. Download the raw file.")
    raise InputError(f"{name} is not a GeoTIFF, NetCDF or Esri grid file. Convert it with gdal_translate.")


def _unpacked(path: Path, rasters: list[Member], members: list[Member], name: str) -> list[Path]:
    """Where the rasters lie. Packed ones go to the cache, so that all ranks and later runs share one copy."""
    if all(member.path for member in rasters):
        return [member.path for member in rasters if member.path]
    state = path.stat()
    version = (path.resolve(), state.st_size, state.st_mtime_ns, [member.name for member in rasters])
    home = cache_folder("rasters") / hashlib.sha256(repr(version).encode()).hexdigest()[:32]
    targets = [home / f"{number}.raster" for number in range(len(rasters))]
    if home.is_dir():
        return targets
    by_name = {str(member.name).lower(): member for member in members}
    with TemporaryDirectory(dir=home.parent) as scratch:
        (draft := Path(scratch) / "draft").mkdir()
        parts = {}
        for raster, target in zip(rasters, targets, strict=True):
            parts[draft / target.name] = raster
            for suffix, sidecar in _sidecars(target).items():
                title = raster.name.with_suffix(suffix) if suffix in _REPLACING else f"{raster.name}{suffix}"
                if member := by_name.get(str(title).lower()):
                    parts[draft / sidecar.name] = member
        write_out(parts, name)
        try:
            os.rename(draft, home)  # noqa: PTH104
        except OSError:
            if not home.is_dir():  # or else another process was quicker
                raise
    return targets


def _stage_sidecar(sidecar: Path, target: Path, name: str) -> None:
    if target.suffix == ".msk":
        with sidecar.open("rb") as stream:
            if not stream.read(4).startswith(TIFF):
                raise InputError(f"{name} has a mask, {sidecar.name}, that is not a TIFF. Remove it.")
        target.symlink_to(sidecar)
    elif target.suffix == ".xml":
        try:
            notes = ElementTree.parse(sidecar).getroot()
        except (ElementTree.ParseError, LookupError, ValueError):
            raise InputError(f"{name} has a sidecar, {sidecar.name}, that is damaged. Remove it.") from None
        for parent in list(notes.iter()):
            parent[:] = [note for note in parent if note.tag in _NOTES and _is_inline(note)]
        ElementTree.ElementTree(notes).write(target, encoding="utf-8")
    else:
        shutil.copyfile(sidecar, target)


def _is_inline(note: ElementTree.Element) -> bool:
    """A CRS may be given as an address or a file's name."""
    return note.tag != "SRS" or bool(re.match(r"\s*(\w+\[|(EPSG|ESRI):\d+\s*$)", note.text or ""))
