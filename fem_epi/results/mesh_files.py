"""mesh.json and mesh.msh."""

from pathlib import Path
from typing import Any, TextIO

import numpy as np

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.domain import Domain
from fem_epi.domains.msh_notes import append_notes
from fem_epi.domains.quality import POOR_ANGLE, areas_and_angles, road_lengths, road_pieces
from fem_epi.domains.triangulation import Triangulation
from fem_epi.parallel import on_root
from fem_epi.results.files import replacing

_LISTED_PIECES = 20
_BLOCK = 50_000  # lines
_LAND, _ROADS = 1, 2  # physical groups


def mesh_facts(domain: Domain) -> dict[str, Any]:
    """Collective. The mesh's size and quality, and on a map what cleaning changed."""
    whole, periods = domain.whole(), domain.periods
    return on_root(domain.comm, lambda: _facts(whole, periods) if whole else {})


def _facts(mesh: Triangulation, periods: Floats) -> dict[str, Any]:
    if mesh.points.shape[1] == 1:
        length = float(np.abs(np.diff(mesh.points[mesh.cells, 0])).sum())
        return {"vertices": len(mesh.points), "intervals": len(mesh.cells), "length": length}
    areas, angles = areas_and_angles(mesh)
    pieces = np.bincount(road_pieces(mesh, periods), road_lengths(mesh))
    facts = {
        "vertices": len(mesh.points),
        "triangles": len(mesh.cells),
        "area": float(areas.sum()),
        "road_length": float(pieces.sum()),
        "road_components": len(pieces),
        "longest_road_components": pieces[:_LISTED_PIECES].tolist(),
        "min_angle": float(angles.min()),
        "poor_share": float((angles < POOR_ANGLE).mean()),
    }
    on_map = {"crs": mesh.crs} if mesh.crs else {}
    return facts | on_map | {key: value for key, value in mesh.report.items() if key != "marks"}


def write_msh(path: Path, mesh: Triangulation, periodic: tuple[str, ...]) -> None:
    """Gmsh's format 2.2, which most programs read. A road's elementary tag is one more than its kind."""
    dimension = mesh.points.shape[1]
    groups = [_group({} if mesh.crs else attributes) for attributes in mesh.road_attributes]
    groups = groups if len(mesh.road_edges) else []
    names = {"land": (dimension, _LAND)} | {name: (1, tag) for tag, name in groups if name}
    notes = {
        "dimension": dimension,
        "periodic": periodic,
        "crs": mesh.crs,
        "road_attributes": mesh.road_attributes,
    }
    with replacing(path) as draft:
        with draft.open("w", encoding="utf-8") as stream:
            stream.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n")
            stream.writelines(f'{place[0]} {place[1]} "{name}"\n' for name, place in names.items())
            stream.write(f"$EndPhysicalNames\n$Nodes\n{len(mesh.points)}\n")
            _write_rows(stream, " %.17g" * dimension + " 0" * (3 - dimension), mesh.points)
            stream.write(f"$EndNodes\n$Elements\n{len(mesh.cells) + len(mesh.road_edges)}\n")
            # Gmsh's types 1 and 2 are the line and the triangle. Two tags follow.
            _write_rows(stream, f" {dimension} 2 {_LAND} {_LAND}" + " %d" * (dimension + 1), mesh.cells + 1)
            if groups:
                physical = np.array([tag for tag, _ in groups])[mesh.road_kinds]
                lines = np.column_stack([physical, mesh.road_kinds + 1, mesh.road_edges + 1])
                _write_rows(stream, " 1 2 %d %d %d %d", lines, len(mesh.cells) + 1)
            stream.write("$EndElements\n")
        append_notes(draft, notes)


def _write_rows(stream: TextIO, form: str, rows: Floats | Integers, first: int = 1) -> None:
    """Numbered lines, formatted a block at a time: meshio takes five times as long, line by line."""
    for start in range(0, len(rows), _BLOCK):
        block = rows[start : start + _BLOCK]
        numbered = np.column_stack([first + start + np.arange(len(block)), block])
        stream.write(f"%d{form}\n" * len(block) % tuple(numbered.ravel().tolist()))


def _group(attributes: dict[str, Any]) -> tuple[int, str | None]:
    """Roads that came with a physical group keep it."""
    tag = attributes.get("tag")
    return (tag, attributes.get("name")) if isinstance(tag, int) and tag > 0 else (_ROADS, "roads")
