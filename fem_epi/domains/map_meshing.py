"""From a map's files to its mesh. Only a map that is not in the cache loads the GIS libraries."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.domains.map_settings import MapSettings
from fem_epi.domains.mesher import mesh_layout
from fem_epi.domains.triangulation import Triangulation
from fem_epi.errors import InputError, warn
from fem_epi.geo.cleaning import attributes, land
from fem_epi.geo.cleaning.network import Network
from fem_epi.geo.cleaning.steps import Cleaning
from fem_epi.geo.frame import LONLAT, Frame, centred_frame
from fem_epi.geo.layer import Layer, objects
from fem_epi.geo.layout import Layout
from fem_epi.geo.segments import lengths, path_segments
from fem_epi.geo.vectors import read_polygons, read_roads

MAX_ROAD_SEGMENTS = 5_000_000
MAX_DETAILS = 20_000_000  # the length of the roads or of the shore, in units of the detail
_WORST_DISTORTION = 0.1


@dataclass(frozen=True, kw_only=True)
class Drawing:
    """A cleaned map, and the roads that it came from."""

    layout: Layout  # its road kinds are grades
    frame: Frame
    cleaning: Cleaning
    lines: Layer
    segments: Floats
    segment_lines: Integers
    line_grades: Integers


def drawn(plan: MapSettings, max_cells: float) -> Drawing:
    """Read and clean the map."""
    region = plan.region and read_polygons(plan.region, "domain.region")
    lines = read_roads(plan.roads, "domain.roads") if plan.roads else Layer(objects([]), {}, LONLAT)
    if shapely.get_num_coordinates(lines.geometries).sum() - len(lines) > MAX_ROAD_SEGMENTS:
        raise InputError(
            f"domain.roads has more than {MAX_ROAD_SEGMENTS:,} segments, which is the limit. "
            "List fewer classes, or use a smaller extract."
        )
    frame = Frame(plan.crs) if plan.crs else centred_frame([region or lines])
    cleaning = Cleaning(plan.detail, lambda point: _place(frame, point), dict(lines.report))
    ends, line = path_segments(frame.project(lines.geometries, lines.crs))
    ends = land.on_grid(ends, plan.detail)
    grades = attributes.grades_of(lines, np.bincount(line, lengths(ends), len(lines)))
    roads = cleaning.network(ends, grades[line], attributes.off_the_ground(lines)[line])
    if plan.roads and not len(roads.edges):
        raise InputError(
            "domain.roads have no length. Check the file, and that domain.size is in kilometres."
        )
    if region:
        polygons = frame.project(region.geometries, region.crs)
        cleaning.counts["polygons_repaired"] = int((~shapely.is_valid(polygons)).sum())
        whole, cleaning.counts["small_lakes_filled"] = land.united(polygons, plan.detail)
        layout = cleaning.within_region(roads, _checked_region(whole, roads, plan, max_cells))
    else:
        margin = max(plan.margin or math.hypot(*np.ptp(roads.points, axis=0)) / 20, plan.detail / 2)
        cleaning.counts["margin"] = margin
        layout = cleaning.near_roads(roads, _surroundings(roads, margin, plan, max_cells), margin)
    return Drawing(
        layout=layout,
        frame=frame,
        cleaning=cleaning,
        lines=lines,
        segments=ends,
        segment_lines=line,
        line_grades=grades,
    )


def _checked_region(
    region: shapely.Geometry, roads: Network, plan: MapSettings, max_cells: float
) -> shapely.Geometry:
    if region.area < plan.detail**2:
        raise InputError(
            f"domain.region covers {region.area:.3g} km2, too little for a detail of {plan.detail:g} km. "
            "Check the file's crs, or lower domain.size, which is in kilometres."
        )
    plan.sizes.refuse_too_fine(region.area, 0.0, max_cells)
    shapely.prepare(region)
    inside = roads.only(shapely.intersects_xy(region, *roads.ends.mean(axis=1).T)).length
    _refuse_too_much(plan, region.area, inside, region.length, max_cells)
    return region


def _surroundings(roads: Network, margin: float, plan: MapSettings, max_cells: float) -> shapely.Geometry:
    plan.sizes.refuse_too_fine(math.pi * margin * margin, 0.0, max_cells)
    surroundings = land.land_near(roads, margin)
    _refuse_too_much(plan, surroundings.area, roads.length, surroundings.length, max_cells)
    return surroundings


def _refuse_too_much(
    plan: MapSettings, area: float, road_length: float, shore_length: float, max_cells: float
) -> None:
    # Merging seldom leaves less than a third of the length; the mesher checks again with what it did leave.
    plan.sizes.refuse_too_fine(area, road_length / 3, max_cells)
    if (length := max(road_length, shore_length)) > MAX_DETAILS * plan.detail:
        raise InputError(
            f"domain.detail = {plan.detail:g} km is too fine for {length:,.0f} km of lines: the limit is one "
            f"part in {MAX_DETAILS:,}. Raise it, or domain.size."
        )


def meshed(drawing: Drawing, plan: MapSettings, max_cells: float) -> Triangulation:
    """Mesh the cleaned map, and give each road edge the attributes of the road that it came from."""
    mesh = mesh_layout(drawing.layout, plan.sizes, max_cells, place=drawing.cleaning.place)
    table, line_kinds = attributes.kinds_of(drawing.lines)
    kinds = attributes.nearest_kinds(
        mesh.points[mesh.road_edges].mean(axis=1),
        mesh.road_kinds,
        drawing.segments,
        drawing.line_grades[drawing.segment_lines],
        line_kinds[drawing.segment_lines],
        plan.detail,
    )
    used, kinds = np.unique(kinds, return_inverse=True)
    return replace(
        mesh,
        road_kinds=kinds.astype(np.int32),
        road_attributes=[table[row] for row in used] or [{}],
        crs=drawing.frame.crs,
        report=_report(drawing, plan),
    )


def _report(drawing: Drawing, plan: MapSettings) -> dict[str, Any]:
    points = drawing.layout.points[np.concatenate([rings[0] for rings in drawing.layout.islands])]
    distortion = drawing.frame.distortion(points[:: len(points) // 500 + 1])
    if distortion > _WORST_DISTORTION:
        cure = "Leave domain.crs out, or choose one for this region." if plan.crs else "Use a smaller region."
        warn(f"domain: the plane stretches lengths by up to {distortion:.0%}, and speeds with them. {cure}")
    cleaning = {"detail": plan.detail} | drawing.cleaning.counts
    return {"distortion": distortion, "cleaning": cleaning, "marks": drawing.cleaning.marks}


def _place(frame: Frame, point: Floats) -> str:
    lon, lat = frame.to_lonlat(point[None])[0]
    return f"longitude {lon:.5f}, latitude {lat:.5f}"
