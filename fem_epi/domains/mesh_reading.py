"""A mesh file's content as checked triangles and road edges."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.mesh_contents import LineGroup, MeshContents
from fem_epi.domains.msh_notes import read_notes
from fem_epi.domains.msh_reading import is_msh4, read_msh4
from fem_epi.domains.triangulation import Triangulation
from fem_epi.domains.xdmf_reading import read_xdmf
from fem_epi.errors import InputError, suggestion, understood, warn
from fem_epi.geo import limits
from fem_epi.geo.segments import cross, edge_keys, lengths

type Groups = tuple[str | int, ...] | None


def read_mesh(path: Path, name: str, roads: Groups, unit: float, max_cells: float) -> Triangulation:
    """Read it, with its cells anticlockwise and without unused points. Messages start with `name`."""
    mesh, notes = _contents(path, name), read_notes(path, name)
    dimension = notes.get("dimension", 2)
    points = _flat(mesh.points, name)[:, :dimension] * unit
    cells = _triangles(mesh, points, name) if dimension == 2 else mesh.lines
    if len(cells) > max_cells:
        raise InputError(
            f"{name} has {len(cells):,} cells, and solver.max_unknowns allows {max_cells:.2g}. "
            "Raise it, or use a coarser mesh."
        )
    edges, kinds, attributes = _roads(mesh, roads, notes, name)
    if len(edges) and not (on_mesh := np.isin(edge_keys(edges), edge_keys(_sides(cells)))).all():
        raise InputError(
            f"domain.roads: the line at {points[edges[~on_mesh][0, 0]].tolist()} is not an edge of any "
            "triangle. Embed the road (in Gmsh, `Curve{..} In Surface{..}`), and mesh it again."
        )
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    if twins := int(used.sum()) - len(np.unique(points[used] @ np.array([1, 1j])[:dimension])):
        warn(
            f"{name} has {twins:,} vertices that lie on others, and the cuts between them are walls. "
            "If they should not be, merge them (in Gmsh, `Coherence Mesh`)."
        )
    if dimension == 2:
        area, length = _doubled_areas(points[cells]).sum() / 2, lengths(points[edges]).sum()
        unused = f"; {len(mesh.lines) - len(edges):,} other lines are not roads" * (
            len(mesh.lines) > len(edges)
        )
        understood(
            f"{name}: {len(cells):,} triangles of area {area:.6g}, and {len(edges):,} road edges of length "
            f"{length:.6g}, with unit = {unit:g}{unused}."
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


def _contents(path: Path, name: str) -> MeshContents:
    limits.enforce(path.stat().st_size, limits.BINARY_BYTES, "bytes", name, "Use a coarser mesh.")
    with path.open("rb") as stream:
        head = stream.read(4096)
    if is_msh4(head):
        return read_msh4(path, name)
    if path.suffix.lower() in (".geo", ".h5"):
        cure = "Mesh it with `gmsh -2`" if path.suffix.lower() == ".geo" else "Give the .xdmf file beside it"
        raise InputError(f"{name} is not a mesh by itself. {cure}.")
    if (contents := read_xdmf(path, name)) is not None:
        return contents
    from fem_epi.domains.meshio_reading import read_with_meshio

    return read_with_meshio(path, head, name)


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


def _triangles(mesh: MeshContents, points: Floats, name: str) -> Integers:
    """Each once. A quadrilateral gives two, and a curved cell its corners."""
    surfaces = [(kind, cells) for kind, cells in mesh.blocks if len(cells)]
    if not surfaces:
        raise InputError(
            f"{name} has no triangles. In Gmsh, put the surface in a physical group, and mesh in 2-D."
        )
    parts = []
    for kind, block in surfaces:
        if not kind.startswith(("triangle", "quad")):
            raise InputError(f"{name} has {kind} cells. Give a plane mesh of triangles or quadrilaterals.")
        corners = np.asarray(block, np.int64)[:, : 3 if kind.startswith("triangle") else 4]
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


def _roads(
    mesh: MeshContents, wanted: Groups, notes: dict[str, Any], name: str
) -> tuple[Integers, Integers, list[dict[str, Any]]]:
    """The road edges, the kind of each, and the kinds' attributes."""
    lines, groups = mesh.lines, [group for group in mesh.groups if len(group.rows)]
    kinds = np.full(len(lines), 0 if wanted is None and notes.get("dimension") == 2 else -1)
    chosen = [_chosen(groups, title, name) for title in wanted or ()]
    for kind, group in reversed(list(enumerate(chosen))):
        kinds[group.rows] = kind
    rows = np.flatnonzero(kinds >= 0)
    rows = rows[np.argsort(kinds[rows], kind="stable")]
    rows = np.sort(rows[np.unique(edge_keys(lines[rows]), return_index=True)[1]])
    if not notes:
        return lines[rows], kinds[rows], [{"tag": group.tag, "name": group.name} for group in chosen]
    kinds = mesh.line_entities[rows] - 1
    if not np.isin(kinds, np.arange(len(notes["road_attributes"]))).all():
        raise InputError(f"{name} has roads that its $FemEpi section lacks. Remove that section.")
    return lines[rows], kinds, notes["road_attributes"]


def _chosen(groups: list[LineGroup], wanted: str | int, name: str) -> LineGroup:
    file = name.partition(": ")[2]
    matches = [group for group in groups if group.name == wanted]
    matches = matches or [
        group for group in groups if group.tag is not None and str(group.tag) == str(wanted)
    ]
    if len(matches) == 1:
        return matches[0]
    if len({group.name for group in matches}) == 1:
        return LineGroup(matches[0].tag, matches[0].name, np.concatenate([group.rows for group in matches]))
    if matches:
        raise InputError(
            f"domain.roads: {file} has the tag {wanted} in several sets. Name one of: "
            f"{', '.join(repr(group.name) for group in matches)}."
        )
    known = [str(value) for group in groups for value in (group.tag, group.name) if value is not None]
    cure = suggestion(str(wanted), known) if known else "Put the roads' curves in a physical group."
    if groups and all(group.tag == 0 for group in groups):
        cure = "Every line has the tag 0, as Mesh.SaveAll leaves them in format 2. Save it in format 4."
    raise InputError(f"domain.roads: {file} has no group of lines called {wanted!r}. {cure}")
