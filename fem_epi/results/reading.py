"""The files of a folder of results, read back."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.errors import InputError
from fem_epi.results.features import Columns, Features, units_per_kilometre
from fem_epi.results.files import unguarded

_TEXT = ("region", "name", "probe")  # "007" and "NA" are ids


@dataclass(frozen=True)
class Frame:
    """One time of a ParaView series: the pieces of all ranks, as linear cells with values at their points."""

    x: Floats
    cells: Integers
    fields: dict[str, Floats]


def read_table(path: Path) -> Columns:
    """A CSV file as `write_csv` wrote it: ids and names as text, dates as dates, and the rest as numbers."""
    with path.open(newline="", encoding="utf-8-sig") as stream:
        try:
            header, *rows = filter(None, csv.reader(stream))
            columns = list(zip(*rows, strict=True)) or [()] * len(header)
            return {
                unguarded(title): _typed(title, cells) for title, cells in zip(header, columns, strict=True)
            }
        except (ValueError, csv.Error):
            raise InputError(
                f"{path} is not a table as fem-epi writes it. Was it edited or cut short?"
            ) from None


def _typed(title: str, cells: tuple[str, ...]) -> Any:
    if title not in _TEXT:
        try:
            if title == "date":
                return np.array(cells, "datetime64[D]")
            return np.array([cell or "nan" for cell in cells], int if title in ("link", "fold") else float)
        except ValueError:
            pass
    return np.array([unguarded(cell) for cell in cells], object)


def series_crs(index: Path) -> str | None:
    """The CRS that a .pvd file notes, if it notes one."""
    noted = re.search(r"<!-- crs (\S+) -->", index.read_text(encoding="utf-8"))
    return unquote(noted[1]) if noted else None


def read_frame(index: Path, time: float | None) -> Frame:
    """The frame of a .pvd file at an output time; by default its last."""
    import meshio

    try:
        listed = list(ElementTree.parse(index).iter("DataSet"))
        row = nearest_time([float(entry.attrib["timestep"]) for entry in listed], time, index)
        joining = index.parent / listed[row].attrib["file"]
        names = [piece.attrib["Source"] for piece in ElementTree.parse(joining).iter("Piece")]
        pieces = [meshio.vtu.read(joining.with_name(name)) for name in names]
    except InputError:
        raise
    except Exception as error:  # meshio and zlib have many ways to fail on a file that was cut short
        raise InputError(
            f"{index} cannot be read ({error}). Copy it with its folder {index.stem}/."
        ) from None
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    return Frame(
        np.concatenate([piece.points[:, :2] for piece in pieces]),
        np.concatenate([piece.cells[0].data + start for piece, start in zip(pieces, starts, strict=False)]),
        {
            name: np.concatenate([piece.point_data[name].ravel() for piece in pieces], dtype=float)
            for name in pieces[0].point_data
        },
    )


def nearest_time(times: Any, time: float | None, path: Path) -> int:
    """The first row that holds this time, or the last time."""
    gaps = np.abs(np.asarray(times) - (times[-1] if time is None else time))
    row = int(gaps.argmin())
    if gaps[row] > 1e-9 * abs(times[-1]):
        raise InputError(f"{path} has no time {time:g}. The nearest output time is {times[row]:.12g}.")
    return row


def layer_names(path: Path) -> list[str]:
    """The layers of a GeoPackage; none if there is no such file."""
    if not path.exists():
        return []
    import pyogrio

    try:
        return [str(name) for name, _ in pyogrio.list_layers(path)]
    except pyogrio.errors.DataSourceError:
        raise InputError(f"{path} is damaged. Remove it, or write it again.") from None


def read_layer(path: Path, name: str) -> Features:
    """One layer of results.gpkg."""
    from pyogrio import raw

    about, _, shapes, columns = raw.read(path, layer=name)
    scale = units_per_kilometre(about["crs"])
    in_plane = shapely.transform(shapely.from_wkb(shapes), lambda xy: xy / scale)
    return Features(
        about["geometry_type"], in_plane, dict(zip(about["fields"], columns, strict=True)), about["crs"]
    )
