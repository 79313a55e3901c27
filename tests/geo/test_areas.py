"""The quick overlaps agree with the intersections that GEOS builds."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.geo.layer import objects
from fem_epi.geo.pixels import coverage, ring_integrals
from fem_epi.geo.shapes import shared_areas, tiles

# Quarters put many vertices and edges on the grid's lines and on each other.
corners = st.tuples(*[st.integers(-8, 28).map(lambda n: n / 4)] * 2)
triangles = (
    st.lists(corners, min_size=3, max_size=3).map(shapely.Polygon).filter(lambda triangle: triangle.area > 0)
)
RING = shapely.Point(2.3, 1.9).buffer(3, 40) - shapely.box(1, 1, 2.5, 2.2)
ROWS, COLUMNS = np.mgrid[:4, :5]
SQUARES = shapely.box(COLUMNS, ROWS, COLUMNS + 1, ROWS + 1)


@given(triangles, triangles)
def test_shared_areas_are_those_of_intersections(first, second):
    ones, others = objects([first, RING, RING - first]), objects([second] * 3)
    expected = shapely.area(shapely.intersection(ones, others))
    np.testing.assert_allclose(shared_areas(ones, others), expected, atol=1e-11)


@given(triangles)
def test_a_grid_is_integrated_exactly_even_by_a_ring_that_leaves_it(triangle):
    grid = np.random.default_rng(0).random(SQUARES.shape)
    expected = (grid * shapely.area(shapely.intersection(SQUARES, triangle))).sum()
    rings = shapely.get_coordinates(triangle)[None, :3]
    assert ring_integrals(rings, [grid])[0, 0] == pytest.approx(expected, abs=1e-11)


def test_coverage_leaves_holes_out():
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.orient_polygons(RING)))
    edges = np.concatenate([np.stack([xy[:-1], xy[1:]], axis=1) for xy in rings])
    expected = shapely.area(shapely.intersection(SQUARES, RING))
    np.testing.assert_allclose(coverage(edges, *SQUARES.shape), expected, atol=1e-11)


def test_tiles_are_small_and_make_up_their_polygon():
    pieces, owners = tiles(objects([RING, shapely.box(0, 0, 1, 1)]), 1.5)
    np.testing.assert_allclose(np.bincount(owners, shapely.area(pieces)), [RING.area, 1])
    assert np.ptp(shapely.bounds(pieces).reshape(-1, 2, 2), axis=1).max() <= 1.5
