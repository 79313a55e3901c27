"""Building a mesh and describing it, without solving anything."""

import os
from pathlib import Path
from typing import Any

from fem_epi.domains.domain import MAX_UNKNOWNS, NODES_PER_TRIANGLE, Domain
from fem_epi.parallel import together
from fem_epi.results.files import write_json
from fem_epi.results.mesh_files import mesh_facts, write_msh

MESH_FILES = ("mesh.json", "mesh.msh", "mesh.png")


def write_mesh(
    domain: Domain,
    folder: str | os.PathLike[str],
    *,
    max_unknowns: float = MAX_UNKNOWNS,
    degree: int = 2,
    pictures: bool = True,
) -> dict[str, Any]:
    """Collective. Write mesh.json, mesh.msh and mesh.png for the mesh that a simulation would use.

    Gives what is in mesh.json. It refuses a mesh on which a field of this `degree` passes `max_unknowns`.
    """
    domain, folder = domain.for_run(), Path(folder)
    whole = domain.whole(max_unknowns / NODES_PER_TRIANGLE[degree])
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
