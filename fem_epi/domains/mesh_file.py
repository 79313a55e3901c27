"""A user's own mesh, from a file of Gmsh's, of DOLFINx's or of any format that meshio reads."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from fem_epi.cache import file_digest
from fem_epi.domains.domain import PlannedDomain
from fem_epi.domains.msh_notes import read_notes
from fem_epi.domains.triangulation import Triangulation
from fem_epi.errors import InputError, positive
from fem_epi.geo.sources import existing_path
from fem_epi.parallel import Comm, on_root

type Group = str | int

_COMPANIONS = (".h5", ".hdf5", ".ele", ".node", ".dat")  # the rest of a mesh that is kept in several files


def mesh_file(
    file: str | os.PathLike[str],
    roads: Sequence[Group] | Group | None = None,
    *,
    unit: float = 1,
    comm: Comm | None = None,
) -> PlannedDomain:
    """Make a domain from a plane mesh in a file. Collective; the mesh is read on first use.

    A file from `fem-epi mesh` needs no `roads`: it keeps its own, with their classes, its periodic sides and
    its place on the Earth.

    Args:
        file: A Gmsh file, DOLFINx's XDMF, or any other that meshio reads.
        roads: The groups of lines that are roads, by name or number: physical groups or facet tags.
            Default: none.
        unit: The length of one of the file's units; 0.001 turns metres into kilometres. Default: 1.
        comm: The ranks that share the mesh. Default: all.

    Returns:
        The domain.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    listed = roads if isinstance(roads, Sequence) and not isinstance(roads, str) else [roads]
    groups = None if roads is None else tuple(dict.fromkeys(map(_group, listed)))
    path, name = on_root(comm, lambda: existing_path(file, "domain.file")), f"domain.file: {file}"
    notes = on_root(comm, lambda: read_notes(path, name))
    blueprint = MeshFile(path, name, groups, positive("domain.unit", unit))
    if notes.get("crs") and blueprint.unit != 1:
        raise InputError(f"domain.unit is {unit:g}, but {file} is a map in kilometres. Leave the unit out.")
    return PlannedDomain(blueprint, notes.get("dimension", 2), comm, notes.get("periodic", ()))


def _group(given: object) -> Group:
    if isinstance(given, bool) or not isinstance(given, str | numbers.Integral):
        raise InputError(
            f'domain.roads must list names or numbers of groups, such as ["road", 7], not {given!r}.'
        )
    return given if isinstance(given, str) else int(given)


@dataclass(frozen=True)
class MeshFile:
    """A mesh file that has not been read yet."""

    path: Path
    name: str  # how a message about it starts
    roads: tuple[Group, ...] | None
    unit: float

    def fingerprint(self) -> str:
        from fem_epi.domains.xdmf_reading import data_files

        files = [
            self.path,
            *(self.path.with_suffix(suffix) for suffix in _COMPANIONS),
            *data_files(self.path),
        ]
        digests = [file_digest(file) for file in dict.fromkeys(files) if file.is_file()]
        return repr(("mesh", self.name, digests, self.roads, self.unit))

    def triangulate(self, max_cells: float) -> Triangulation:
        from fem_epi.domains.mesh_reading import read_mesh

        return read_mesh(self.path, self.name, self.roads, self.unit, max_cells)
