"""The mesh formats that meshio reads."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fem_epi.arrays import Integers
from fem_epi.domains.mesh_contents import LineGroup, MeshContents, joined_lines
from fem_epi.errors import InputError

_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "su2:tag", "nastran:ref", "name_to_read")


def read_with_meshio(path: Path, head: bytes, name: str) -> MeshContents:
    """The mesh, with its named sets and the values of an integer cell array as groups."""
    mesh = _parsed(path, "gmsh" if b"$MeshFormat" in head else None, name)
    return MeshContents(
        points=np.asarray(mesh.points, float),
        blocks=[(block.type, block.data) for block in mesh.cells if block.dim >= 2],
        lines=joined_lines([block.data for block in mesh.cells if block.dim == 1]),
        groups=_groups(mesh),
        line_entities=_on_lines(mesh, mesh.cell_data.get("gmsh:geometrical", [])),
    )


def _parsed(path: Path, file_format: str | None, name: str) -> meshio.Mesh:
    # meshio prints its failures and then exits, and each of its readers fails in its own way.
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        try:
            return meshio.read(path, file_format)
        except ImportError as error:
            raise InputError(f"{name} needs another package. Run `pip install {error.name}`.") from None
        except (Exception, SystemExit) as error:
            reason = " ".join((said.getvalue() or str(error)).split())[:200]
    raise InputError(f"{name} cannot be read as a mesh ({reason}). Save it again, such as in Gmsh's format.")


def _on_lines(mesh: meshio.Mesh, values: list[Any]) -> Integers:
    parts = [np.ravel(part) for block, part in zip(mesh.cells, values, strict=False) if block.dim == 1]
    return np.concatenate([np.empty(0), *parts]).astype(np.int64)


def _groups(mesh: meshio.Mesh) -> list[LineGroup]:
    whole = [name for name, parts in mesh.cell_data.items() if np.asarray(parts[0]).dtype.kind in "iu"]
    array = next((name for name in (*_TAG_ARRAYS, *whole) if name in mesh.cell_data), "gmsh:geometrical")
    tags = _on_lines(mesh, [] if array == "gmsh:geometrical" else mesh.cell_data[array])
    if array == "gmsh:physical":
        tags = np.abs(tags)  # a negative one marks a reversed curve
    names = {
        int(data[0]): name
        for name, data in mesh.field_data.items()
        if np.shape(data) == (2,) and data[1] == 1
    }
    names |= {tag: listed[0] for tag, listed in getattr(mesh, "cell_tags", {}).items() if listed}
    members: dict[tuple[int | None, str | None], Integers] = {
        (int(tag), names.get(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags)
    }
    numbers = {name: tag for tag, name in names.items()}
    # A line has one tag, but may be in several named sets.
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            blocks = zip(mesh.cells, parts, strict=False)
            flags = _on_lines(mesh, [np.isin(np.arange(len(block)), rows) for block, rows in blocks])
            members[numbers.get(name), name] = np.flatnonzero(flags)
    return [LineGroup(tag, name, rows) for (tag, name), rows in members.items()]
