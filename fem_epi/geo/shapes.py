"""Polygons brought into a mesh's plane, and cut into tiles that are quick to intersect."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from fem_epi.arrays import Floats, Integers
from fem_epi.geo.frame import Frame, parse_crs
from fem_epi.geo.layer import Column, Layer

_TILE_VERTICES = 48
_SHOWN = 120  # degrees of longitude on each side of the frame's origin


def in_plane(layer: Layer, frame: Frame | None) -> Layer:
    """The layer in the frame's kilometres, with valid polygons. Without a frame it is there already."""
    geometries = layer.geometries.copy()
    if frame is not None:
        if parse_crs(layer.crs, "crs").is_geographic:
            geometries = _near_side(geometries, frame.to_lonlat(np.zeros((1, 2)))[0, 0])
        geometries = frame.project(geometries, layer.crs)
    return replace(layer, geometries=_valid(geometries))


def polygons_of(geometries: Any) -> tuple[Column, Integers]:
    """The single polygons in these geometries, and the row of each."""
    parts, rows = shapely.get_parts(geometries, return_index=True)
    real = shapely.area(parts) > 0
    return parts[real], rows[real]


def tiles(polygons: Column, widest: float = np.inf) -> tuple[Column, Integers]:
    """Pieces of these polygons with few vertices and no wider than `widest`, and the row of each."""
    parts, rows = polygons_of(polygons)
    done = []
    for _ in range(40):
        bounds = shapely.bounds(parts)
        extents = bounds[:, 2:] - bounds[:, :2]
        large = (shapely.get_num_coordinates(parts) > _TILE_VERTICES) | (extents.max(axis=1) > widest)
        if not large.any():
            break
        done.append((parts[~large], rows[~large]))
        bounds, extents = bounds[large], extents[large]
        cut = np.eye(2)[extents.argmax(axis=1)] * extents / 2
        halves = np.concatenate([bounds - np.hstack([0 * cut, cut]), bounds + np.hstack([cut, 0 * cut])])
        parts, owners = polygons_of(shapely.intersection(np.tile(parts[large], 2), shapely.box(*halves.T)))
        rows = np.tile(rows[large], 2)[owners]
    done.append((parts, rows))
    return np.concatenate([parts for parts, _ in done]), np.concatenate([rows for _, rows in done])


def shared_areas(first: Column, second: Column) -> Floats:
    """The area that each pair of polygons shares: several times quicker than building intersections.

    A polygon is a signed sum of the strips under its edges, and two strips share the part under the
    lower edge. The second polygons should have few edges.
    """
    bounds = shapely.bounds(second)
    (edges, pairs), (sides, owners) = _edges(first, bounds[:, :2]), _edges(second, bounds[:, :2])
    over = (edges[:, :, 0].max(axis=1) > 0) & (
        edges[:, :, 0].min(axis=1) < (bounds[:, 2] - bounds[:, 0])[pairs]
    )
    edges, pairs = edges[over], pairs[over]
    counts = np.bincount(owners, minlength=len(second))[pairs]
    edge = np.repeat(np.arange(len(pairs)), counts)
    side = np.arange(len(edge)) + (np.searchsorted(owners, pairs) - np.cumsum(counts) + counts)[edge]
    return np.abs(np.bincount(pairs[edge], _under_both(edges[edge], sides[side]), len(second)))


def _edges(polygons: Column, origins: Floats) -> tuple[Floats, Integers]:
    """The edges that are not upright, from each polygon's origin, and the polygon of each."""
    parts, rows = polygons_of(shapely.orient_polygons(polygons))
    rings, part = shapely.get_rings(parts, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    xy -= origins[rows[part[ring]]]
    starts = np.flatnonzero((np.diff(ring) == 0) & (np.diff(xy[:, 0]) != 0))
    return np.stack([xy[starts], xy[starts + 1]], axis=1), rows[part[ring[starts]]]


def _under_both(first: Floats, second: Floats) -> Floats:
    """The integral of the lower of two edges, negative if they run opposite ways."""
    (a, ya), (b, yb), (c, yc), (d, yd) = (*first.transpose(1, 2, 0), *second.transpose(1, 2, 0))
    left = np.maximum(np.minimum(a, b), np.minimum(c, d))
    right = np.maximum(left, np.minimum(np.maximum(a, b), np.maximum(c, d)))
    ends = np.array([left, right])
    heights = ya + (ends - a) / (b - a) * (yb - ya)
    excess = heights - yc - (ends - c) / (d - c) * (yd - yc)
    above, span = np.maximum(excess, 0).sum(axis=0), np.abs(excess).sum(axis=0)
    lower = heights.sum(axis=0) - above * np.divide(above, span, out=np.zeros_like(span), where=span > 0)
    return np.sign(b - a) * np.sign(d - c) * (right - left) * lower / 2


def _valid(geometries: Column) -> Column:
    broken = ~shapely.is_valid(geometries)
    geometries[broken] = shapely.make_valid(geometries[broken], method="structure", keep_collapsed=False)
    return geometries


def _near_side(geometries: Column, middle: float) -> Column:
    """A polygon that reaches round the Earth would turn inside out in the plane, so its far side is cut."""
    lonlat, rows = shapely.get_coordinates(geometries, return_index=True)
    west, _, east, _ = shapely.bounds(geometries).T
    far = east - west >= 360
    far[rows[np.abs((lonlat[:, 0] - middle + 180) % 360 - 180) > _SHOWN]] = True
    far &= shapely.get_dimensions(geometries) == 2
    middles = middle + np.array([-360, 0, 360])
    shown = shapely.multipolygons(shapely.box(middles - _SHOWN, -89.99, middles + _SHOWN, 89.99))
    for row, geometry in zip(np.flatnonzero(far), _valid(geometries[far]), strict=True):
        geometries[row] = shapely.MultiPolygon(list(polygons_of(shapely.intersection(geometry, shown))[0]))
    return geometries
