"""The program that runs Gmsh: `python gmsh_worker.py FOLDER` turns FOLDER/job.pickle into FOLDER/mesh.npz.

It imports neither MPI nor the rest of the package, and a crash or a hang here ends only this process.
"""

import os
import pickle
import sys
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

CANNOT_LOAD = 3  # exit status
_OPTIONS = {
    "General.Verbosity": 2,
    "General.NumThreads": 1,  # with more, the mesh differs from run to run
    "Geometry.AutoCoherence": 0,
    "Geometry.Tolerance": 1e-12,
    "Mesh.Algorithm": 6,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.LcIntegrationPrecision": 1e-3,
    "Mesh.RandomFactor": 1e-11,
    "Mesh.Renumber": 0,
    "Mesh.Smoothing": 0,  # left to relaxation.py
    "Mesh.MeshSizeMax": 1,  # the job's unit of length is the size
}


def _draw(model: Any, job: dict[str, Any]) -> list[list[int]]:
    """Draw the land, and give the tags of each group of points that sets the size."""
    for number in np.unique(job["shore"]).tolist():
        model.geo.addPoint(*job["points"][number], 0, tag=number + 1)
    for tag, (start, end) in enumerate((job["shore"] + 1).tolist(), 1):
        model.geo.addLine(start, end, tag)
    for tag, rings in enumerate(job["islands"], 1):
        model.geo.addPlaneSurface([model.geo.addCurveLoop((ring + 1).tolist()) for ring in rings], tag)
    groups = [[model.geo.addPoint(x, y, 0) for x, y in places.tolist()] for *_, places in job["grading"]]
    model.geo.synchronize()
    for copy, original, (x, y) in job["seams"]:
        shift = [1, 0, 0, x, 0, 1, 0, y, 0, 0, 1, 0, 0, 0, 0, 1]
        model.mesh.setPeriodic(1, [copy + 1], [original + 1], shift)
    return groups


def _embed_roads(model: Any, job: dict[str, Any]) -> Any:
    """Put the inland roads, which are divided already, into the meshed shores. Gives their edges' nodes."""
    mesh, points, roads = model.mesh, job["points"], job["roads"]
    nodes = mesh.getMaxNodeTag() + 1 + np.arange(len(points))
    for number in np.intersect1d(job["shore"], roads).tolist():
        nodes[number] = mesh.getNodes(0, number + 1)[0][0]
    for surface, rows in enumerate(job["embedded"], 1):
        if len(rows):
            curve, inner = model.addDiscreteEntity(1), np.setdiff1d(roads[rows], job["shore"])
            mesh.addNodes(1, curve, nodes[inner], np.pad(points[inner], ((0, 0), (0, 1))).ravel())
            mesh.addElementsByType(curve, 1, [], nodes[roads[rows]].ravel())
            mesh.embed(1, [curve], 2, surface)
    return nodes[roads].ravel()


def _grade(field: Any, job: dict[str, Any], groups: list[list[int]]) -> None:
    """The size is `size` within `flat` of each group of points, and grows steadily from there."""
    cones = []
    for (size, flat, growth, _), points in zip(job["grading"], groups, strict=True):
        distance, cone = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", points)
        settings = {"InField": distance, "SizeMin": size, "SizeMax": 1, "DistMin": flat}
        for name, value in {**settings, "DistMax": flat + (1 - size) / growth}.items():
            field.setNumber(cone, name, value)
        cones.append(cone)
    if cones:
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", cones)
        field.setAsBackgroundMesh(least)


def _save(mesh: Any, job: dict[str, Any], inland: Any, path: Path) -> None:
    tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    points = np.zeros((int(tags.max()) + 1, 2))
    points[tags] = coordinates.reshape(-1, 3)[:, :2]
    free = np.zeros(len(points), bool)
    free[mesh.getNodes(2, returnParametricCoord=False)[0]] = True
    coastal = [mesh.getElementsByType(1, edge + 1)[1].astype(np.int64) for edge in job["coastal"].tolist()]
    np.savez(
        path,
        points=points,
        free=free,
        cells=mesh.getElementsByType(2)[1].astype(np.int64).reshape(-1, 3),
        road_edges=np.concatenate([*coastal, inland]).reshape(-1, 2),
        coastal_counts=np.array([len(ends) // 2 for ends in coastal], np.int64),
    )


def _read(gmsh: Any, file: str, path: Path) -> None:
    """Save a mesh file's points, its cells by type, its lines by curve, and the curves of each group."""
    gmsh.merge(file)
    model, mesh = gmsh.model, gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    sorted_tags = tags[order]

    def rows(kind: int, nodes: Any) -> Any:
        return np.searchsorted(sorted_tags, nodes).reshape(-1, mesh.getElementProperties(kind)[3])

    kinds = [*mesh.getElementTypes(2), *mesh.getElementTypes(3)]
    arrays = {
        f"block{number}": rows(kind, mesh.getElementsByType(kind)[1]) for number, kind in enumerate(kinds)
    }
    lines, curves = [np.empty((0, 2), np.int64)], [np.empty(0, np.int64)]
    for _, curve in model.getEntities(1):
        for _, elements, nodes in zip(*mesh.getElements(1, curve), strict=True):
            lines.append(np.searchsorted(sorted_tags, nodes.reshape(len(elements), -1)[:, :2]))
            curves.append(np.full(len(elements), curve))
    groups = [tag for _, tag in model.getPhysicalGroups(1)]
    arrays |= {f"group{tag}": model.getEntitiesForPhysicalGroup(1, tag) for tag in groups}
    surfaces = [tag for _, tag in model.getEntities(2) if len(mesh.getElementTypes(2, tag))]
    np.savez(
        path,
        points=coordinates.reshape(-1, 3)[order],
        types=np.array([mesh.getElementProperties(kind)[0] for kind in kinds], str),
        lines=np.concatenate(lines),
        line_curves=np.concatenate(curves),
        tags=np.array(groups, np.int64),
        names=np.array([model.getPhysicalName(1, tag) for tag in groups], str),
        surfaces=len(surfaces),
        grouped_surfaces=sum(len(model.getPhysicalGroupsForEntity(2, tag)) > 0 for tag in surfaces),
        **arrays,
    )


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main(folder: Path) -> int:
    """Do the job in `folder`, and give the exit status."""
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    try:
        import gmsh

        gmsh.initialize(readConfigFiles=False)
    except (ImportError, OSError, AttributeError) as error:
        print(error, flush=True)
        return CANNOT_LOAD
    job = pickle.loads((folder / "job.pickle").read_bytes())
    for name, value in _OPTIONS.items():
        gmsh.option.setNumber(name, value)
    if "read" in job:
        _read(gmsh, job["read"], folder / "mesh.npz")
        return 0
    _grade(gmsh.model.mesh.field, job, _draw(gmsh.model, job))
    gmsh.model.mesh.generate(1)
    inland = _embed_roads(gmsh.model, job)
    gmsh.model.mesh.generate(2)
    _save(gmsh.model.mesh, job, inland, folder / "mesh.npz")
    return 0


if __name__ == "__main__":
    # Freeing a large model cell by cell takes seconds.
    os._exit(main(Path(sys.argv[1])))
