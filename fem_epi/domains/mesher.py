"""A layout of land and roads to graded, unstructured triangles, by Gmsh."""

import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.gmsh_process import GmshFailure, run_gmsh
from fem_epi.domains.grading import Level, size_levels, tight_places
from fem_epi.domains.sizes import Sizes
from fem_epi.domains.triangulation import Triangulation, refuse_too_many_cells
from fem_epi.errors import SolverError
from fem_epi.geo.layout import Layout, ring_edges
from fem_epi.geo.segments import cross, edge_keys, lengths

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
    levels = size_levels(tight, fitting, points[layout.road_edges], sizes)
    origin = points.min(axis=0)
    job = _job(layout, edges, islands, periods, levels, origin, sizes.size) | {"roads": roads}
    cells = sum(sizes.cells(area, road_length)) + _CELLS_PER_TIGHT_PLACE * len(tight)
    refuse_too_many_cells(cells, max_cells, "domain: the narrow gaps between its lines")
    try:
        made = run_gmsh(job, PATIENCE + PATIENCE_PER_CELL * cells + PATIENCE_PER_EDGE * len(edges))
        made["points"] = made["points"] * sizes.size + origin
        return _checked(made, layout.road_kinds, area)
    except GmshFailure as failure:
        if curve := re.search(r"curve (\d+)", str(failure)):
            suspect = points[edges[int(curve[1]) - 1]].mean(axis=0)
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


def _job(
    layout: Layout,
    edges: Integers,
    islands: list[shapely.Polygon],
    periods: tuple[float, ...],
    levels: list[Level],
    origin: Floats,
    unit: float,
) -> dict[str, Any]:
    """What the worker needs. Gmsh's tolerances are absolute, so lengths are in units of the size."""
    numbers = itertools.count()
    loops = [[np.fromiter(numbers, int, len(ring)) for ring in rings] for rings in layout.islands]
    shore_count = next(numbers)
    middles = layout.points[edges].mean(axis=1)
    island, inside = shapely.STRtree(shapely.points(middles[shore_count:])).query(islands, "contains")
    shifts = np.array(
        list(itertools.product(*([0, -period, period] if period else [0] for period in periods)))
    )
    points, grading = [layout.points], []
    for size, flat, growth, places in levels:
        images = (places + shifts[:, None]).reshape(-1, 2)
        grading.append((size / unit, flat / unit, growth, sum(map(len, points)) + np.arange(len(images))))
        points.append(images)
    return {
        "points": (np.concatenate(points) - origin) / unit,
        "edges": edges,
        "islands": loops,
        "embedded": np.split(shore_count + inside, np.searchsorted(island, np.arange(1, len(islands)))),
        "seams": _seams((middles[:shore_count] - origin) / unit, np.array(periods) / unit),
        "grading": grading,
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
    """The mesh without unused points and with its cells anticlockwise, if it covers the land and roads."""
    points, cells, road_edges = made["points"], made["cells"], made["road_edges"]
    areas = cross(*(points[cells[:, corner]] - points[cells[:, 0]] for corner in (1, 2))) / 2
    if not (areas.all() and np.isclose(np.abs(areas).sum(), area, rtol=1e-7, atol=0)):
        raise GmshFailure("its triangles do not cover the land")
    cells[areas < 0] = cells[areas < 0, ::-1]
    beside = cells[np.isin(cells, road_edges).any(axis=1)]
    sides = beside[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    if not np.isin(edge_keys(road_edges), edge_keys(sides)).all():
        raise GmshFailure("its triangles do not follow a road")
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    numbers = np.cumsum(used) - 1
    return Triangulation(
        points=points[used],
        cells=numbers[cells],
        road_edges=numbers[road_edges],
        road_kinds=np.repeat(kinds, made["road_counts"]).astype(np.int32),
    )
