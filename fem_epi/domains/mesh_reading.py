"""A mesh file's content as checked triangles and road edges."""

from __future__ import annotations

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import TYPE_CHECKING, Any

import meshio
import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.msh_notes import read_notes
from fem_epi.domains.triangulation import Triangulation
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.geo import limits
from fem_epi.geo.segments import cross, edge_keys

if TYPE_CHECKING:
    from fem_epi.domains.mesh_file import Group, MeshFile

_TAG_ARRAYS = ("gmsh:physical", "medit:ref", "cell_tags", "su2:tag", "nastran:ref", "name_to_read")


def read_mesh(plan: MeshFile, max_cells: float) -> Triangulation:
    """Read it, with its cells anticlockwise and without unused points."""
    mesh, notes = _parsed(plan), read_notes(plan.path, plan.name)
    dimension = notes.get("dimension", 2)
    points = _flat(np.asarray(mesh.points, float), plan.name)[:, :dimension] * plan.unit
    cells = _triangles(mesh, points, plan.name) if dimension == 2 else _lines(mesh)
    if len(cells) > max_cells:
        raise InputError(
            f"{plan.name} has {len(cells):,} cells, and solver.max_unknowns allows {max_cells:.2g}. "
            "Raise it, or use a coarser mesh."
        )
    edges, kinds, attributes = _roads(mesh, plan, notes)
    if len(edges) and not (on_mesh := np.isin(edge_keys(edges), edge_keys(_sides(cells)))).all():
        raise InputError(
            f"domain.roads: the line at {points[edges[~on_mesh][0, 0]].tolist()} is not an edge of any "
            "triangle. Embed the road (in Gmsh, `Curve{..} In Surface{..}`), and mesh it again."
        )
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    if twins := int(used.sum()) - len(np.unique(points[used] @ np.array([1, 1j])[:dimension])):
        warn(
            f"{plan.name} has {twins:,} vertices that lie on others, and the cuts between them are walls. "
            "If they should not be, merge them (in Gmsh, `Coherence Mesh`)."
        )
    numbers = np.cumsum(used) - 1
    return Triangulation(
        points=points[used],
        cells=numbers[cells],
        road_edges=numbers[edges],
        road_kinds=kinds.astype(np.int32),
        road_attributes=attributes or [{}],
        crs=notes.get("crs"),
    )


def _parsed(plan: MeshFile) -> meshio.Mesh:
    limits.enforce(plan.path.stat().st_size, limits.BINARY_BYTES, "bytes", plan.name, "Use a coarser mesh.")
    with plan.path.open("rb") as stream:
        gmsh = b"$MeshFormat" in stream.read(4096)
    # meshio prints its failures and then exits, and each of its readers fails in its own way.
    with redirect_stdout(said := io.StringIO()), redirect_stderr(said):
        try:
            return meshio.read(plan.path, "gmsh" if gmsh else None)
        except ImportError as error:
            raise InputError(f"{plan.name} needs another package. Run `pip install {error.name}`.") from None
        except (Exception, SystemExit) as error:
            reason = " ".join((said.getvalue() or str(error)).split())[:200]
    raise InputError(
        f"{plan.name} cannot be read as a mesh ({reason}). Save it again, such as in Gmsh's format."
    )


def _flat(points: Floats, name: str) -> Floats:
    if points.ndim != 2 or not len(points) or not np.isfinite(points).all():
        raise InputError(f"{name} has no points, or some that are not numbers. Mesh it again.")
    if points.shape[1] < 3:
        return points
    extent = np.ptp(points, axis=0)
    level = np.flatnonzero(extent <= 1e-9 * extent.max())
    if not len(level):
        warn(f"{name} is not flat. Its z coordinates are ignored.")
    return np.delete(points, level[-1] if len(level) else 2, axis=1)


def _triangles(mesh: meshio.Mesh, points: Floats, name: str) -> Integers:
    """Each once. A quadrilateral gives two, and a curved cell its corners."""
    surfaces = [block for block in mesh.cells if block.dim >= 2 and len(block)]
    if not surfaces:
        raise InputError(
            f"{name} has no triangles. In Gmsh, put the surface in a physical group, and mesh in 2-D."
        )
    parts = []
    for block in surfaces:
        if not block.type.startswith(("triangle", "quad")):
            raise InputError(
                f"{name} has {block.type} cells. Give a plane mesh of triangles or quadrilaterals."
            )
        corners = np.asarray(block.data, np.int64)[:, : 3 if block.type.startswith("triangle") else 4]
        if not 0 <= corners.min() <= corners.max() < len(points):
            raise InputError(f"{name} has cells that name points which it lacks. Save it again.")
        parts.append(corners if corners.shape[1] == 3 else _halves(corners, points))
    cells = np.concatenate(parts)
    cells = cells[np.sort(np.unique(np.sort(cells), axis=0, return_index=True)[1])]
    areas = _doubled_areas(points[cells])
    cells[areas < 0] = cells[areas < 0, ::-1]
    # Anticlockwise neighbours run along their common edge in opposite directions, unless they overlap.
    walks = np.sort(_sides(cells) @ [len(points), 1])
    faults = np.concatenate([cells[areas == 0, 0], walks[1:][np.diff(walks) == 0] % len(points)])
    if len(faults):
        raise InputError(
            f"{name} has triangles that overlap or have no area, at {points[faults[0]].tolist()}. "
            "Mesh it again, in a plane."
        )
    return cells


def _halves(quads: Integers, points: Floats) -> Integers:
    """Cut along the diagonal that leaves the more even halves; for a dart that is the inner one."""
    cuts = quads[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    evenness = _doubled_areas(points[cuts]).prod(axis=2)
    return cuts[np.arange(len(quads)), evenness.argmax(axis=1)].reshape(-1, 3)


def _doubled_areas(corners: Floats) -> Floats:
    return cross(corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :])


def _sides(cells: Integers) -> Integers:
    return cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def _lines(mesh: meshio.Mesh) -> Integers:
    parts = [block.data[:, :2] for block in mesh.cells if block.dim == 1]
    return np.concatenate([np.empty((0, 2)), *parts]).astype(np.int64)


def _on_lines(mesh: meshio.Mesh, values: list[Any]) -> Integers:
    parts = [np.ravel(each) for block, each in zip(mesh.cells, values, strict=False) if block.dim == 1]
    return np.concatenate([np.empty(0), *parts]).astype(np.int64)


def _roads(
    mesh: meshio.Mesh, plan: MeshFile, notes: dict[str, Any]
) -> tuple[Integers, Integers, list[dict[str, Any]]]:
    """The road edges, the kind of each, and the kinds' attributes."""
    lines, groups = _lines(mesh), _groups(mesh)
    kinds = np.full(len(lines), 0 if plan.roads is None and notes.get("dimension") == 2 else -1)
    chosen = [_chosen(groups, wanted, plan.name) for wanted in plan.roads or ()]
    for kind, (_, rows) in reversed(list(enumerate(chosen))):
        kinds[rows] = kind
    rows = np.flatnonzero(kinds >= 0)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    rows = np.sort(rows[np.unique(edge_keys(lines[rows]), return_index=True)[1]])
    if not notes:
        return lines[rows], kinds[rows], [attributes for attributes, _ in chosen]
    kinds = _on_lines(mesh, mesh.cell_data["gmsh:geometrical"])[rows] - 1
    if not np.isin(kinds, np.arange(len(notes["road_attributes"]))).all():
        raise InputError(f"{plan.name} has roads that its $FemEpi section lacks. Remove that section.")
    return lines[rows], kinds, notes["road_attributes"]


def _groups(mesh: meshio.Mesh) -> list[tuple[dict[str, Any], Integers]]:
    """Each group of lines: its tag and its name, where it has them, and its rows among the lines."""
    whole = [name for name, parts in mesh.cell_data.items() if np.asarray(parts[0]).dtype.kind in "iu"]
    array = next((name for name in (*_TAG_ARRAYS, *whole) if name in mesh.cell_data), "gmsh:geometrical")
    tags = _on_lines(mesh, [] if array == "gmsh:geometrical" else mesh.cell_data[array])
    names = {
        int(data[0]): name
        for name, data in mesh.field_data.items()
        if np.shape(data) == (2,) and data[1] == 1
    }
    names |= {tag: listed[0] for tag, listed in getattr(mesh, "cell_tags", {}).items() if listed}
    members = {(int(tag), names.get(tag)): np.flatnonzero(tags == tag) for tag in np.unique(tags)}
    numbers = {name: tag for tag, name in names.items()}
    # A line has one tag, but may be in several named sets.
    for name, parts in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            blocks = zip(mesh.cells, parts, strict=False)
            flags = _on_lines(mesh, [np.isin(np.arange(len(block)), rows) for block, rows in blocks])
            members[numbers.get(name), name] = np.flatnonzero(flags)  # type: ignore[index]
    return [({"tag": tag, "name": name}, rows) for (tag, name), rows in members.items() if len(rows)]


def _chosen(
    groups: list[tuple[dict[str, Any], Integers]], wanted: Group, name: str
) -> tuple[dict[str, Any], Integers]:
    for key in ("name", "tag") if isinstance(wanted, str) else ("tag",):
        for attributes, rows in groups:
            if attributes[key] is not None and str(attributes[key]) == str(wanted):
                return attributes, rows
    known = [str(value) for attributes, _ in groups for value in attributes.values() if value is not None]
    cure = suggestion(str(wanted), known) if known else "Put the roads' curves in a physical group."
    raise InputError(
        f"domain.roads: {name.partition(': ')[2]} has no group of lines called {wanted!r}. {cure}"
    )
