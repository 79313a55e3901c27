"""mesh.json and mesh.msh."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.domains.domain import Domain
from fem_epi.domains.msh_notes import append_notes
from fem_epi.domains.quality import POOR_ANGLE, areas_and_angles, road_lengths, road_pieces
from fem_epi.domains.triangulation import Triangulation
from fem_epi.parallel import on_root
from fem_epi.results.files import replacing

_LISTED_PIECES = 20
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
    import meshio

    dimension = mesh.points.shape[1]
    blocks = [("triangle" if dimension == 2 else "line", np.asarray(mesh.cells))]
    physical = [np.full(len(mesh.cells), _LAND)]
    elementary, names = [physical[0]], {"land": (_LAND, dimension)}
    if len(mesh.road_edges):
        groups = [_group({} if mesh.crs else attributes) for attributes in mesh.road_attributes]
        names |= {name: (tag, 1) for tag, name in groups if name}
        blocks.append(("line", np.asarray(mesh.road_edges)))
        physical.append(np.array([tag for tag, _ in groups])[mesh.road_kinds])
        elementary.append(np.asarray(mesh.road_kinds) + 1)
    content = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - dimension))),
        blocks,
        cell_data={"gmsh:physical": physical, "gmsh:geometrical": elementary},
        field_data=names,
    )
    notes = {
        "dimension": dimension,
        "periodic": periodic,
        "crs": mesh.crs,
        "road_attributes": mesh.road_attributes,
    }
    with replacing(path) as draft:
        meshio.write(draft, content, "gmsh22", binary=False)
        append_notes(draft, notes)


def _group(attributes: dict[str, Any]) -> tuple[int, str | None]:
    """Roads that came with a physical group keep it."""
    tag = attributes.get("tag")
    return (tag, attributes.get("name")) if isinstance(tag, int) and tag > 0 else (_ROADS, "roads")
