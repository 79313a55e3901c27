"""A layout of land and roads to graded, unstructured triangles, by Gmsh."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.gmsh_process import GmshFailure, run_gmsh
from fem_epi.domains.grading import Level, size_levels, tight_places
from fem_epi.domains.relaxation import relaxed
from fem_epi.domains.road_division import road_cuts
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Triangulation, refuse_too_many_cells
from fem_epi.errors import SolverError
from fem_epi.geo.layout import Layout, ring_edges
from fem_epi.geo.segments import at_share, cross, edge_keys, lengths, split

# Some fifty times what Gmsh needs.
PATIENCE, PATIENCE_PER_CELL, PATIENCE_PER_EDGE = 60.0, 2e-3, 5e-2
_CELLS_PER_TIGHT_PLACE = 2


def plain_place(point: Floats) -> str:
    """A point in words, off a map."""
    return f"x = {point[0]:.6g}, y = {point[1]:.6g}"


def mesh_layout(
    layout: Layout,
    sizes: Sizes,
    max_cells: float,
    *,
    periods: tuple[float, ...] = (0.0, 0.0),
    place: Callable[[Floats], str] = plain_place,
) -> Triangulation:
    """Mesh it. Sides that lie one of `periods` apart must have matching points, and get matching edges."""
    points = layout.points
    edges, roads = _numbered_edges(layout)
    islands = layout.polygons()
    area = float(shapely.area(islands).sum())
    road_length = float(lengths(points[layout.road_edges]).sum())
    sizes.refuse_too_fine(area, road_length, max_cells)
    refuse_too_many_cells(2 * len(edges), max_cells, "domain: the detail of its lines")
    is_road = np.isin(np.arange(len(edges)), roads)
    tight, fitting = tight_places(points, edges, is_road, shapely.multipolygons(islands), sizes)
    levels = [
        _repeated(level, periods) for level in size_levels(tight, fitting, points[layout.road_edges], sizes)
    ]
    cells = sum(sizes.cells(area, road_length)) + _CELLS_PER_TIGHT_PLACE * len(tight)
    refuse_too_many_cells(cells, max_cells, "domain: the narrow gaps between its lines")
    shore, inland = np.split(edges, [sum(len(ring) for rings in layout.islands for ring in rings)])
    cut, share = road_cuts(points[inland], levels, sizes.road_size)
    pieces, parents = split(inland, cut, share, len(points) + np.arange(len(cut)))
    points = np.concatenate([points, at_share(points[inland[cut]], share)])
    origin, kinds = points.min(axis=0), np.zeros(len(edges), np.int32)
    kinds[roads] = layout.road_kinds
    coastal = np.flatnonzero(is_road[: len(shore)])
    job = _job(layout, (points - origin) / sizes.size, shore, pieces, np.array(periods) / sizes.size)
    job["grading"] = [
        (size / sizes.size, flat / sizes.size, growth, (places - origin) / sizes.size)
        for size, flat, growth, places in levels
    ]
    try:
        made = run_gmsh(
            job | {"coastal": coastal}, PATIENCE + PATIENCE_PER_CELL * cells + PATIENCE_PER_EDGE * len(edges)
        )
        made["points"] = made["points"] * sizes.size + origin
        road_kinds = np.r_[kinds[coastal].repeat(made["coastal_counts"]), kinds[len(shore) + parents]]
        return _checked(made, road_kinds, area)
    except GmshFailure as failure:
        if (curve := re.search(r"curve (\d+)", str(failure))) and int(curve[1]) <= len(shore):
            suspect = points[shore[int(curve[1]) - 1]].mean(axis=0)
        else:
            suspect = tight[fitting.argmin()] if len(tight) else points.mean(axis=0)
        raise SolverError(
            f"domain: Gmsh could not mesh it ({failure}). The likeliest place is near {place(suspect)}. "
            "Look for lines that nearly touch there, or change size a little; on a map, raise detail."
        ) from None


def _numbered_edges(layout: Layout) -> tuple[Integers, Integers]:
    """Every edge once, the rings' first; and the row of each road edge."""
    shore = np.concatenate([ring_edges(ring) for rings in layout.islands for ring in rings])
    inland = ~np.isin(edge_keys(layout.road_edges), edge_keys(shore))
    edges = np.concatenate([shore, layout.road_edges[inland]])
    keys = edge_keys(edges)
    order = np.argsort(keys)
    return edges, order[np.searchsorted(keys[order], edge_keys(layout.road_edges))]


def _repeated(level: Level, periods: tuple[float, ...]) -> Level:
    """With the images of its places in the neighbouring cells."""
    shifts = np.array(
        list(itertools.product(*([0, -period, period] if period else [0] for period in periods)))
    )
    return level._replace(places=(level.places + shifts[:, None]).reshape(-1, 2))


def _job(layout: Layout, points: Floats, shore: Integers, roads: Integers, periods: Floats) -> dict[str, Any]:
    """What the worker draws. Gmsh's tolerances are absolute, so lengths are in units of the size."""
    numbers = itertools.count()
    islands = replace(layout, points=points).polygons()
    island, inside = shapely.STRtree(shapely.points(points[roads].mean(axis=1))).query(islands, "contains")
    return {
        "points": points,
        "shore": shore,
        "islands": [[np.fromiter(numbers, int, len(ring)) for ring in rings] for rings in layout.islands],
        "roads": roads,
        "embedded": np.split(inside, np.searchsorted(island, np.arange(1, len(islands)))),
        "seams": _seams(points[shore].mean(axis=1), periods),
    }


def _seams(middles: Floats, periods: Floats) -> list[tuple[int, int, list[float]]]:
    """Each edge of a far side, the edge that it faces, and the shift between them."""
    seams = []
    for axis in np.flatnonzero(periods):
        order = np.argsort(middles[:, 1 - axis])
        across = middles[order, axis]
        copies, originals = order[across == across.max()].tolist(), order[across == across.min()].tolist()
        shift = (periods * np.eye(2)[axis]).tolist()
        seams += [(copy, original, shift) for copy, original in zip(copies, originals, strict=True)]
    return seams


def _checked(made: dict[str, Any], kinds: Integers, area: float) -> Triangulation:
    """The mesh smoothed, with no unused point and anticlockwise cells, if it covers the land and roads."""
    points, cells, road_edges = made["points"], made["cells"], made["road_edges"]
    areas = cross(*(points[cells[:, corner]] - points[cells[:, 0]] for corner in (1, 2))) / 2
    if not (areas.all() and np.isclose(np.abs(areas).sum(), area, rtol=1e-7, atol=0)):
        raise GmshFailure("its triangles do not cover the land")
    cells[areas < 0] = cells[areas < 0, ::-1]
    sides = cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    sides = sides[np.isin(sides, road_edges).all(axis=1)]
    if not np.isin(edge_keys(road_edges), edge_keys(sides)).all():
        raise GmshFailure("its triangles do not follow a road")
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    numbers = np.cumsum(used) - 1
    return Triangulation(
        points=relaxed(points, cells, made["free"] & used)[used],
        cells=numbers[cells],
        road_edges=numbers[road_edges],
        road_kinds=kinds.astype(np.int32),
    )
