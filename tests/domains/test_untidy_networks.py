"""Properties of cleaning that hold for any network and any region. The detail is 1 throughout."""

import networkx
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from maps import assert_sound, cleaned, land_of, pieces_of, roads_of, triangulated

pytestmark = pytest.mark.filterwarnings("ignore::fem_epi.errors.ResultWarning")
seeds = st.integers(0, 2**32 - 1)
DRIFT = 3  # the furthest that a road may move


def untidy_lines(seed):
    """Random walks, with copies, twin carriageways, gaps, sharp forks, knots and lines of no length."""
    chance, lines = np.random.default_rng(seed), [np.array([5 + 5j, 20 + 22j])]
    for fault in chance.integers(0, 8, chance.integers(1, 25)):
        other = lines[chance.integers(len(lines))]
        turns = chance.uniform(0, 7) + np.cumsum(
            chance.normal(0, chance.uniform(0, 1), chance.integers(1, 15))
        )
        walk = np.append(0, np.cumsum(10 ** chance.uniform(-1, 0.6) * np.exp(1j * turns)))
        nudge = 10 ** chance.uniform(-6, 0.3) * np.exp(1j * chance.uniform(0, 7))
        knot = chance.normal(0, 1, (8, 2)) @ [1, 1j]
        fork = other[0] + (other - other[0]) * np.exp(1j * chance.uniform(0, 0.4))
        starts = [chance.uniform(0, 30, 2) @ [1, 1j], chance.choice(other), other[-1] + nudge]
        shapes = [other[::-1], other + nudge, fork, other[0] + knot, other[[0, 0]]]
        lines.append([*(start + walk for start in starts), *shapes][fault])
    return [np.column_stack([line.real, line.imag]).round(6) for line in lines]


def untidy_region(seed):
    """Jagged polygons that may overlap, nearly touch or cross themselves."""
    chance, polygons = np.random.default_rng(seed), [shapely.box(3, 3, 9, 9)]
    for count in chance.integers(3, 40, chance.integers(1, 5)):
        turns = np.sort(chance.uniform(0, 2 * np.pi, count)) + chance.normal(
            0, chance.choice([0, 0.2]), count
        )
        ring = chance.uniform(2, 14) * chance.uniform(chance.uniform(0.1, 1), 1, count) * np.exp(1j * turns)
        polygons.append(
            shapely.Polygon((np.column_stack([ring.real, ring.imag]) + chance.uniform(0, 30, 2)).round(6))
        )
    return polygons


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_the_mesh_is_sound(seed, with_region):
    assert_sound(triangulated(untidy_lines(seed), untidy_region(seed) if with_region else ()))


@given(seeds)
def test_the_drawing_is_plane_with_every_road_on_land(seed):
    layout = cleaned(untidy_lines(seed), untidy_region(seed)).layout
    assert land_of(layout).is_valid and land_of(layout).contains_properly(roads_of(layout))
    assert roads_of(layout).is_simple


@given(seeds, st.booleans())
def test_what_was_connected_stays_connected(seed, with_region):
    lines, region = untidy_lines(seed), untidy_region(seed) if with_region else ()
    pieces = pieces_of(cleaned(lines, region).layout)
    given_lines = shapely.linestrings(
        np.concatenate(lines), indices=np.repeat(range(len(lines)), list(map(len, lines)))
    )
    touching = networkx.Graph(shapely.STRtree(given_lines).query(given_lines, "intersects").T.tolist())
    land = shapely.union_all(shapely.make_valid(region)) if with_region else shapely.box(-1e3, -1e3, 1e3, 1e3)
    for group in networkx.connected_components(touching):
        whole = shapely.union_all(given_lines[list(group)]).intersection(land)
        points = shapely.points(shapely.get_coordinates(whole))
        if len(points) and shapely.minimum_bounding_radius(whole) > DRIFT:
            assert min(shapely.distance(points, piece).max() for piece in pieces) < DRIFT


@given(seeds)
def test_no_road_is_invented(seed):
    lines = untidy_lines(seed)
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(roads_of(cleaned(lines).layout), 0.5)))
    assert shapely.distance(points, shapely.MultiLineString(lines)).max() < 1.5


def assert_same(one, other):
    np.testing.assert_array_equal(one.points, other.points)
    np.testing.assert_array_equal(one.road_edges, other.road_edges)
    np.testing.assert_array_equal(one.road_kinds, other.road_kinds)


@settings(max_examples=15)
@given(seeds, st.booleans())
def test_order_and_direction_do_not_matter(seed, with_region):
    lines, region = untidy_lines(seed), untidy_region(seed) if with_region else []
    chance = np.random.default_rng(seed)
    classes = [{"highway": str(name)} for name in chance.choice(["motorway", "primary"], len(lines))]
    order = chance.permutation(len(lines))
    shuffled = [lines[row][:: chance.choice([1, -1])] for row in order]
    turned = [shapely.reverse(polygon) for polygon in region[::-1]]
    assert_same(
        cleaned(lines, region, classes).layout,
        cleaned(shuffled, turned, [classes[row] for row in order]).layout,
    )


@settings(max_examples=15)
@given(seeds, st.sampled_from(["EPSG:3857", "EPSG:32632", "+proj=tmerc +lon_0=9 +datum=WGS84 +units=us-ft"]))
def test_the_crs_of_the_file_does_not_matter(seed, crs):
    lines = untidy_lines(seed)
    assert_same(cleaned(lines, crs=None).layout, cleaned(lines, file_crs=crs, crs=None).layout)


@given(seeds, st.floats(0.03, 3))
def test_shores_that_no_road_joins_stay_apart(seed, width):
    chance = np.random.default_rng(seed)
    x = np.linspace(0, 30, chance.integers(2, 60))
    y = np.cumsum(chance.normal(0, 0.4, len(x)))
    channel = shapely.LineString(np.column_stack([[-9, *x, 39], [y[0], *y, y[-1]]]))
    shores = shapely.get_parts(shapely.box(0, -20, 30, 20).difference(channel.buffer(width / 2)))
    coast_roads = [shore.buffer(-(10 ** chance.uniform(-3, 0))).boundary for shore in shores]
    layout = cleaned(coast_roads, shores).layout
    assert len(layout.islands) == len(pieces_of(layout)) == len(shores) == 2
    assert land_of(layout).is_valid
