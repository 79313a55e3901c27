"""Each kind of fault in road data, and what cleaning makes of it. Lengths are in km; the detail is 1."""

import numpy as np
import pytest
import shapely
from maps import area_of, assert_sound, cleaned, land_of, pieces_of, roads_of, triangulated

import fem_epi as fe

WEST, EAST = shapely.box(0, 0, 20, 20), shapely.box(30, 0, 50, 20)


def test_points_duplicates_and_empty_lines_are_dropped_and_counted():
    road = [(0, 0), (10, 0), (20, 0)]
    drawing = cleaned([road, road[::-1], shapely.Point(5, 5), [(3, 9), (3, 9)], [(9, 9), (9.2, 9)]])
    assert roads_of(drawing.layout).length == pytest.approx(20, rel=1e-4)
    counted = ("dropped_points", "duplicate_segments", "zero_length_segments", "small_pieces_dropped")
    assert [drawing.cleaning.counts[name] for name in counted] == [1, 2, 1, 1]


@pytest.mark.parametrize(("gap", "pieces"), [(0.01, 1), (0.98, 1), (1.3, 3)])
def test_gaps_are_closed_up_to_the_detail(gap, pieces):
    drawing = cleaned([[(0, 0), (20, 0)], [(20 + gap, 0), (40, 0)], [(10, gap), (10, 20)]])
    assert len(pieces_of(drawing.layout)) == pieces
    assert drawing.cleaning.counts["gaps_closed"] == 3 - pieces


@pytest.mark.parametrize(("apart", "lines"), [(0.02, 1), (0.7, 1), (1.6, 2)])
def test_carriageways_within_the_detail_become_their_centre_line(apart, lines):
    def arc(radius, points):
        return radius * np.column_stack([turn(np.linspace(0, 3, points)) for turn in (np.cos, np.sin)])

    drawing = cleaned([arc(30 - apart / 2, 83), arc(30 + apart / 2, 57)])
    assert roads_of(drawing.layout).length == pytest.approx(lines * 90, rel=0.02)
    assert bool(drawing.cleaning.marks["merged"]) == (lines == 1)
    if lines == 1:
        radii = np.linalg.norm(drawing.layout.points[drawing.layout.road_edges], axis=2)
        assert radii == pytest.approx(30, abs=0.2)


def test_a_cloverleaf_becomes_a_crossroads_and_its_bridges_are_counted():
    across = [[(-20, y), (20, y)] for y in (-0.03, 0.03)]
    over = [[(x, -20), (x, 20)] for x in (-0.03, 0.03)]
    loops = [shapely.Point(x, y).buffer(0.15).exterior.coords for x in (-0.2, 0.2) for y in (-0.2, 0.2)]
    drawing = cleaned(
        across + over + loops, properties=[{"bridge": "no"}] * 2 + [{"bridge": "yes"}] * 2 + [{}] * 4
    )
    assert roads_of(drawing.layout).length == pytest.approx(80, rel=0.01)
    assert np.bincount(drawing.layout.road_edges.ravel()).max() == 4
    assert drawing.cleaning.counts["bridges_and_tunnels_joined"] == 4


def test_a_sharp_fork_is_opened():
    mesh = triangulated([[(0, 0), (60, y)] for y in (-2, 0, 3)])
    assert_sound(mesh)
    assert len(pieces_of(mesh)) == 1
    assert (np.bincount(mesh.road_edges.ravel()) == 1).sum() == 4


@pytest.mark.parametrize(
    ("column", "fast", "slow"), [("highway", "motorway", "tertiary"), ("TYPE", "Major Highway", "Lane")]
)
def test_a_motorway_keeps_its_class_where_a_lane_runs_beside_it(column, fast, slow):
    roads = [[(0, 0), (60, 0)], [(20, 10), (20, 0.2), (40, 0.2), (40, -10)]]
    mesh = triangulated(roads, properties=[{column: fast, "lanes": 4}, {column: slow, "lanes": 1}])
    lengths = np.bincount(mesh.road_kinds, shapely.length(shapely.get_parts(roads_of(mesh))))
    measured = {
        (row[column], row["lanes"]): length for row, length in zip(mesh.road_attributes, lengths, strict=True)
    }
    assert measured == pytest.approx({(fast, 4): 60, (slow, 1): 20}, abs=0.5)


def test_any_other_column_follows_its_road():
    mesh = triangulated(
        [[(0, 0), (30, 0)], [(30, 0), (60, 0)]], properties=[{"toll": "yes"}, {}], size=2, detail=1
    )
    tolls = np.array([mesh.road_attributes[kind]["toll"] == "yes" for kind in mesh.road_kinds])
    assert (tolls == (mesh.points[mesh.road_edges, 0].mean(axis=1) < 30)).all()


def test_a_road_that_leaves_the_region_ends_at_its_border():
    drawing = cleaned([[(-30, 10), (70, 10)], [(60, -50), (60, 50)]], [WEST])
    assert roads_of(drawing.layout).length == pytest.approx(20, abs=0.1)
    assert drawing.cleaning.counts["length_clipped"] == pytest.approx(180, abs=0.1)
    assert land_of(drawing.layout).area == pytest.approx(400, rel=0.01)


def test_every_bridge_is_kept_with_land_under_it():
    layout = cleaned([[(5, 4), (45, 4), (45, 16), (5, 16), (5, 4)]], [WEST, EAST]).layout
    assert roads_of(layout).length == pytest.approx(104, rel=0.01)
    assert len(layout.islands) == 1 and not land_of(layout).contains(shapely.Point(25, 10))


def test_a_bridge_does_not_join_an_island_that_it_passes():
    layout = cleaned([[(5, 4), (45, 4)]], [WEST, EAST, shapely.box(24, 4.2, 26, 9)]).layout
    assert len(layout.islands) == 2


def test_a_coastal_road_that_strays_into_the_sea_is_kept():
    layout = cleaned([[(2, 5), (4, -0.6), (12, -0.7), (18, -0.4)]], [WEST]).layout
    assert roads_of(layout).length == pytest.approx(20, rel=0.03)


def test_the_shortest_link_through_a_neighbour_is_kept_and_reported():
    ladder = [[(5, y), (90, y)] for y in (5, 15)] + [[(x, 5), (x, 15)] for x in (40, 60, 80)]
    with pytest.warns(fe.ResultWarning, match="only link"):
        layout = cleaned(ladder, [WEST]).layout
    assert [piece.length for piece in pieces_of(layout)] == pytest.approx([80], rel=0.01)


def test_roads_on_the_two_sides_of_a_narrow_inlet_stay_apart():
    region = WEST.difference(shapely.box(9.85, 3, 10.15, 21))
    layout = cleaned([[(x, 8), (x, 19)] for x in (9.8, 10.2)] + [[(2, 12), (9.8, 12)]], [region]).layout
    assert len(pieces_of(layout)) == 2
    assert not land_of(layout).intersects(shapely.LineString([(10, 8), (10, 20)]))


def test_a_thin_isthmus_still_joins_its_two_ends():
    mesh = triangulated(region=[WEST, EAST, shapely.box(19, 10, 31, 10.001)])
    assert_sound(mesh)
    assert shapely.union_all(shapely.polygons(mesh.points[mesh.cells])).geom_type == "Polygon"


def test_polygons_are_repaired_and_cracks_between_them_closed():
    bow_tie = shapely.Polygon([(60, 0), (80, 20), (80, 0), (60, 20)])
    drawing = cleaned(
        region=[WEST, shapely.box(20.002, 0, 30, 20), EAST, bow_tie, shapely.box(90, 0, 90.5, 0.5)]
    )
    land = land_of(drawing.layout)
    assert sorted(part.area for part in land.geoms) == pytest.approx([200, 1000], rel=0.02)
    assert (
        drawing.cleaning.counts["polygons_repaired"] == drawing.cleaning.counts["small_islands_dropped"] == 1
    )


def test_lakes_are_kept_and_ponds_filled():
    region = WEST.difference(shapely.box(2, 2, 8, 8)).difference(shapely.box(12, 12, 12.5, 12.5))
    assert area_of(triangulated(region=[region])) == pytest.approx(400 - 36, rel=1e-4)


@pytest.mark.parametrize("margin", [None, 2, 15])
def test_without_a_region_the_land_is_what_lies_within_the_margin(margin):
    turns = np.linspace(0, 2 * np.pi, 400)
    ring = 40 * np.column_stack([np.cos(turns), np.sin(turns)])
    layout = cleaned([ring, [(-40, 0), (40, 0)]], margin=margin, size=1).layout
    assert land_of(layout).area == pytest.approx(np.pi * (40 + (margin or 80 * 2**0.5 / 20)) ** 2, rel=0.01)
