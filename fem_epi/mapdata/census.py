"""How many of a file's people each node holds."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_epi.arrays import Floats
from fem_epi.fem.nodes import Nodes
from fem_epi.geo.land import Land, Landing
from fem_epi.geo.layer import Column
from fem_epi.geo.quantities.data_file import DataFile
from fem_epi.geo.quantities.reading import read_quantities
from fem_epi.geo.shapes import tiles
from fem_epi.mapdata.overlaps import overlaps, warn_if_stacked
from fem_epi.mapdata.smoothing import settled, smoothed
from fem_epi.parallel import on_root, total


@dataclass(frozen=True)
class Census:
    """The head count at each owned node, and what became of those off the land."""

    people: Floats
    moved: float | np.floating
    left_out: float | np.floating
    complete: bool = True  # whether all who were left out are counted
    account: str = ""  # of what was read


def census(source: DataFile, smoothing: float | None, nodes: Nodes, land: Land, key: str) -> Census:
    """Collective. Read a source, and share its people among the nodes."""
    if on_root(nodes.comm, lambda: source.kind(key)) == "raster":
        return _of_raster(source, smoothing or 0, nodes, land, key)
    frame = nodes.domain.frame
    read = on_root(nodes.comm, lambda: read_quantities(source, frame, key, counts=True))
    if read.xy is not None:
        return replace(_of_points(read.xy, read.values, smoothing, nodes, land), account=read.account)
    assert read.polygons is not None
    return replace(
        _of_polygons(read.polygons, read.values, smoothing or 0, nodes, land, key), account=read.account
    )


def _of_points(xy: Floats, counts: Floats, smoothing: float | None, nodes: Nodes, land: Land) -> Census:
    shown = np.isfinite(xy).all(axis=1)
    everyone, xy, counts = counts.sum(), xy[shown], counts[shown]
    off = land.piece_at(xy) < 0
    distinct = np.unique(xy[~off] @ [1, 1j]).view(float).reshape(-1, 2)
    spacing = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])) if len(distinct) > 1 else 0.0
    landing = land.landing(xy[off], counts[off], spacing)
    moved = counts[off][landing.kept]
    xy, counts = np.vstack([xy[~off], landing.xy]), np.r_[counts[~off], moved]
    people = settled(nodes, land, xy, counts, spacing if smoothing is None else smoothing)
    return Census(people, moved.sum(), everyone - counts.sum())


def _of_polygons(
    polygons: Column, counts: Floats, smoothing: float, nodes: Nodes, land: Land, key: str
) -> Census:
    matrix = overlaps(nodes, polygons, land)
    warn_if_stacked(nodes, matrix, key)
    areas, inland = shapely.area(polygons), nodes.comm.allreduce(matrix.sum(axis=1))
    densities = np.divide(counts, areas, out=np.zeros(len(areas)), where=areas > 0)
    parts, owners = on_root(nodes.comm, lambda: _offshore(polygons, inland < (1 - 1e-7) * areas, land))
    offshore = densities[owners] * shapely.area(parts)
    landing = land.landing(shapely.get_coordinates(shapely.point_on_surface(parts)), offshore)
    owners, moved = owners[landing.kept], offshore[landing.kept]
    # A polygon that is mostly land keeps its own people, so that they do not pile up on the coast.
    home = (2 * inland > areas)[owners]
    densities += np.bincount(owners[home], moved[home] / inland[owners[home]], len(areas))
    people = nodes.collect(matrix.T @ densities) + settled(nodes, land, landing.xy[~home], moved[~home], 0)
    return Census(
        smoothed(nodes, land, people, smoothing), moved.sum(), counts.sum() - total(nodes.comm, people)
    )


def _offshore(polygons: Column, overhanging: np.ndarray, land: Land) -> tuple[Column, np.ndarray]:
    """Small parts of these polygons that are off the land but near it, and the polygon of each."""
    around = shapely.buffer(shapely.simplify(land.shape, land.reach / 4), 3.5 * land.reach, quad_segs=2)
    water, _ = tiles(np.array([shapely.difference(around, land.shape)]))
    rows = np.flatnonzero(overhanging)
    pieces, owners = tiles(polygons[rows])
    piece, tile = shapely.STRtree(water).query(pieces, "intersects")
    parts, pair = tiles(shapely.intersection(pieces[piece], water[tile]), land.reach)
    return parts, rows[owners[piece[pair]]]


def _of_raster(source: DataFile, smoothing: float, nodes: Nodes, land: Land, key: str) -> Census:
    from fem_epi.geo.rasters.survey import survey_raster
    from fem_epi.mapdata.raster_sums import raster_sums

    frame = nodes.domain.frame

    def outsiders() -> tuple[Landing, Floats, float | None, str]:
        survey = survey_raster(source, frame, land, key, counts=True)
        landing = land.landing(survey.offshore_xy, survey.offshore, blur=survey.diagonal / 2)
        return landing, survey.offshore, survey.total, survey.account

    landing, counts, everyone, account = on_root(nodes.comm, outsiders)
    moved = counts[landing.kept]
    people = nodes.collect_cells(raster_sums(source, nodes, key, counts=True).sums)
    people += settled(nodes, land, landing.xy, moved, 0)
    left_out = counts.sum() - moved.sum() if everyone is None else everyone - total(nodes.comm, people)
    people = smoothed(nodes, land, people, smoothing)
    return Census(people, moved.sum(), left_out, everyone is not None, account)
