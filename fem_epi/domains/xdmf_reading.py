"""XDMF as DOLFINx writes it, read by DOLFINx: a grid for the mesh, and one for each set of tags."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
from dolfinx import io

from fem_epi.arrays import Integers
from fem_epi.domains.distribute import facet_vertices
from fem_epi.domains.mesh_contents import LineGroup, MeshContents, joined_lines
from fem_epi.errors import InputError

_LINES = ("polyline", "edge_3")


def data_files(path: Path) -> list[Path]:
    """The HDF5 files that an XDMF file names; none if it is not XDMF."""
    items = [] if (root := _parsed(path)) is None else root.iterfind(".//DataItem[@Format='HDF']")
    return sorted({path.parent / (item.text or "").strip().partition(":")[0] for item in items})


def read_xdmf(path: Path, name: str) -> MeshContents | None:
    """The mesh, with its facet tags as groups; None if it is not XDMF that DOLFINx can read."""
    if (root := _parsed(path)) is None:
        return None
    for data in (files := data_files(path)):
        if not data.is_file():
            raise InputError(f"{name} keeps its numbers in {data.name}, which is missing. Put it beside it.")
    if len(files) > 1 or root.find(".//DataItem[@Format='Binary']") is not None:
        return None
    kinds = {
        grid: topology.get("TopologyType", "mixed").lower()
        for grid in root.iterfind("Domain/Grid")
        for topology in grid.iterfind("Topology")
    }
    meshes = [
        grid
        for grid in kinds
        if grid.find("Geometry") is not None and kinds[grid] not in (*_LINES, "polyvertex")
    ]
    titles = [grid.get("Name", "") for grid in meshes]
    if not meshes or "mixed" in kinds.values() or any("'" in title or not title for title in titles):
        return None
    if len({grid.findtext("Geometry/DataItem", "").strip() for grid in meshes} - {""}) > 1:
        raise InputError(f"{name} holds several meshes: {', '.join(titles[:10])}. Write the land's alone.")
    tag_sets = [
        grid.get("Name", "") for grid in kinds if kinds[grid] in _LINES and grid.find("Attribute") is not None
    ]
    try:
        with _opened(path) as file:
            return _contents(file, titles[0], kinds[meshes[0]], tag_sets, name)
    except RuntimeError as error:
        raise InputError(f"{name} cannot be read as a mesh ({str(error)[:200]}). Write it again.") from None


@contextmanager
def _opened(path: Path) -> Iterator[io.XDMFFile]:
    """DOLFINx looks for the numbers in the .h5 file of the same name, whichever file the XML names."""
    with TemporaryDirectory(prefix="fem_epi-") as folder:
        Path(folder, "mesh.xdmf").symlink_to(path)
        for data in (files := data_files(path)):
            Path(folder, "mesh.h5").symlink_to(data)
        encoding = io.XDMFFile.Encoding.HDF5 if files else io.XDMFFile.Encoding.ASCII
        with io.XDMFFile(MPI.COMM_SELF, Path(folder, "mesh.xdmf"), "r", encoding) as file:
            yield file


def _contents(file: io.XDMFFile, title: str, kind: str, tag_sets: list[str], name: str) -> MeshContents:
    points, cells = np.array(file.read_geometry_data(title)), np.array(file.read_topology_data(title))
    if kind.startswith("quad"):
        cells = cells[:, [0, 1, 3, 2]]  # DOLFINx numbers them row by row
    lines: list[Integers] = []
    groups: list[LineGroup] = []
    if tag_sets and kind.startswith(("triangle", "quad")) and 0 <= cells.min() <= cells.max() < len(points):
        mesh = file.read_mesh(name=title)
        mesh.topology.create_entities(1)
        for tag_set in tag_sets:
            tags, start = file.read_meshtags(mesh, tag_set), sum(map(len, lines))
            # DOLFINx drops a tagged line that is no edge of the mesh.
            if len(tags.indices) < len(np.unique(np.sort(file.read_topology_data(tag_set)[:, :2]), axis=0)):
                raise InputError(
                    f"{name}: the tags '{tag_set}' are not all on edges of its mesh. Write it again."
                )
            lines.append(facet_vertices(mesh, tags.indices))
            for tag in np.unique(tags.values).tolist():
                rows = start + np.flatnonzero(tags.values == tag)
                groups.append(LineGroup(tag, f"{tag_set}:{tag}", rows))
            groups.append(LineGroup(None, tag_set, start + np.arange(len(tags.indices))))
    return MeshContents(points=points, blocks=[(kind, cells)], lines=joined_lines(lines), groups=groups)


def _parsed(path: Path) -> ElementTree.Element | None:
    with path.open("rb") as stream:
        if b"<Xdmf" not in stream.read(4096):
            return None
    try:
        return ElementTree.parse(path).getroot()
    except ElementTree.ParseError:
        return None
