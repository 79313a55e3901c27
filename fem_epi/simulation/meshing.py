"""Building a mesh and describing it, without solving anything."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_epi.domains.domain import MAX_UNKNOWNS, NODES_PER_TRIANGLE, Domain
from fem_epi.parallel import together
from fem_epi.results.files import write_json
from fem_epi.results.mesh_files import mesh_facts, write_msh

if TYPE_CHECKING:
    from fem_epi.domains.triangulation import Triangulation
    from fem_epi.mapdata.regions import Regions


def write_mesh(
    domain: Domain,
    folder: str | os.PathLike[str],
    *,
    max_unknowns: float = MAX_UNKNOWNS,
    degree: int = 2,
    pictures: bool = True,
    gis: bool = False,
    regions: Regions | None = None,
) -> dict[str, Any]:
    """Write mesh.json, mesh.msh and mesh.png for the mesh that a simulation would use. Collective.

    Args:
        domain: The domain to mesh.
        folder: Where to write, over any files of the same names.
        max_unknowns: A mesh on which one field has more is refused. Default: 50 million.
        degree: The degree of that field, 1 or 2. Default: 2.
        pictures: Whether to draw mesh.png. Default: yes.
        gis: Whether to write maps.tif, with the `cell_size` in km, and results.gpkg, with the triangles
            and the roads as they were cleaned. It needs a map. Default: no.
        regions: The regions for results.gpkg. Default: the whole land as one.

    Returns:
        The content of mesh.json.
    """
    domain, folder = domain.for_run(), Path(folder)
    whole = domain.whole(max_unknowns / NODES_PER_TRIANGLE[degree])
    if gis:
        _write_gis(folder, domain, whole, regions)
    facts, periods = mesh_facts(domain), domain.periods
    with together(domain.comm):
        if whole is not None:
            folder.mkdir(parents=True, exist_ok=True)
            write_json(folder / "mesh.json", facts)
            write_msh(folder / "mesh.msh", whole, domain.periodic)
            if pictures:
                from fem_epi.report.mesh_picture import draw_mesh

                draw_mesh(folder / "mesh.png", whole, periods, facts)
    return facts


def _write_gis(folder: Path, domain: Domain, whole: Triangulation | None, regions: Regions | None) -> None:
    import shapely

    from fem_epi.domains.quality import areas_and_angles
    from fem_epi.fem.nodes import nodes_of
    from fem_epi.results.features import Features
    from fem_epi.results.gis import write_gis
    from fem_epi.results.layers import Layers
    from fem_epi.results.settings import require_map

    require_map(domain)
    nodes, own = nodes_of(domain, 1), {}
    if whole is not None:
        columns = dict(zip(("area", "min_angle"), areas_and_angles(whole), strict=True))
        own["triangles"] = Features(
            "Polygon", shapely.polygons(whole.points[whole.cells]), columns, whole.crs
        )
    write_gis(folder, Layers(nodes, {"cell_size": (nodes, nodes.spacing)}, regions=regions), own)
