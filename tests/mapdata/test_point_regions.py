"""Points as regions: each takes the land nearest to it."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from map_files import write_geojson

import fem_epi as fe
from fem_epi.errors import recorded_warnings
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.geo.voronoi import voronoi_cells
from fem_epi.parallel import on_root

KEY = "travel[0].places"


@pytest.fixture
def table(comm, folder):
    def make(text, **options):
        on_root(comm, lambda: (folder / "places.csv").write_text(text))
        return fe.Regions(folder / "places.csv", **options)

    return make


@pytest.fixture
def nodes():
    return nodes_of(fe.box((0, 10), (0, 10), size=2, roads=[[(0, 5), (10, 5)]]), 2)


@given(
    st.lists(st.tuples(st.integers(-3, 8), st.integers(-3, 8)), min_size=1, max_size=30),
    st.sampled_from([1e-6, 1, 1e7]),
)
def test_cells_hold_the_ground_nearest_to_their_points(points, unit):
    xy = unit * np.array(points, float)
    cells, sites = voronoi_cells(xy, unit * np.array([[0.0, 0], [5, 5]]), np.zeros(2))
    probes = unit * np.random.default_rng(0).uniform(0, 5, (200, 2))
    nearest = np.linalg.norm(probes[:, None] - xy, axis=2).argmin(axis=1)
    assert shapely.contains_xy(cells[sites[nearest]], *probes.T).all()
    assert shapely.area(cells & shapely.box(0, 0, 5 * unit, 5 * unit)).sum() == pytest.approx(25 * unit**2)


@pytest.mark.parallel
def test_points_divide_the_land_and_the_roads_halfway_between_them(table, nodes):
    places = table("code;x;y\n01;1,5;5\n02;4,5;5\n03;9,5;5\n", id="code")
    weights = places.weights(nodes, KEY)
    assert weights.ids == ["01", "02", "03"]
    np.testing.assert_allclose(weights.apply(1.0), [30, 40, 30])
    np.testing.assert_allclose(weights.centres, [[1.5, 5], [4.5, 5], [9.5, 5]])
    np.testing.assert_allclose(places.weights(nodes_of(nodes.domain, 2, ROADS)).apply(1.0), [3, 4, 3])
    outlines = places.polygons(nodes, KEY)
    np.testing.assert_allclose(shapely.bounds(outlines)[:, ::2], [[0, 3], [3, 7], [7, 10]], atol=1e-9)


def test_places_on_one_point_share_its_land_and_a_repeated_row_counts_once(table, nodes):
    places = table("id,x,y\na,2,5\nb,8,5\nc,8,5\nc,8,5\n")
    with pytest.warns(fe.ResultWarning, match=r"travel\[0\].places.*2 places lie on the same point.*b, c"):
        np.testing.assert_allclose(places.weights(nodes, KEY).apply(1.0), [50, 25, 25])


def test_the_nearest_point_may_lie_across_a_periodic_seam(table):
    cell = nodes_of(fe.periodic_cell(x=(0, 10), y=(0, 2), size=1), 1)
    np.testing.assert_allclose(table("x,y\n1,1\n3,1\n").weights(cell).apply(1.0), [10, 10])


def test_points_far_from_the_land_are_reported_or_refused(table, nodes):
    with pytest.warns(fe.ResultWarning, match="well outside the domain and still take"):
        np.testing.assert_allclose(
            table("x,y\n-14,5\n16,5\n2,5\n", where="x <> '2'")
            .weights(nodes_of(fe.box((0, 10), (0, 10), size=1), 1))
            .apply(1.0),
            [10, 90],
        )
    with pytest.raises(fe.InputError, match=r"travel\[0\].places.*wholly outside.*swapped"):
        table("x,y\n45,9\n46,9\n").weights(nodes, KEY)


def test_on_a_map_a_table_and_a_gis_file_agree_and_are_accounted_for(table, comm, folder):
    land = nodes_of(fe.map_domain(shapely.box(9, 45, 10, 45.5), size=15), 1)
    points = shapely.points([[9.25, 45.2], [9.75, 45.2]])
    path = on_root(comm, lambda: write_geojson(folder / "places.geojson", points))
    accounts = []
    with recorded_warnings(inputs=accounts) as warnings:
        for places in (fe.Regions(path), table("E,N\n9.25,45.2\n9.75,45.2\n,45\n", lon="E", lat="N")):
            np.testing.assert_allclose(places.weights(land, KEY).apply(1.0), land.extent / 2, rtol=1e-3)
    assert all(text.startswith(KEY) and "2 regions" in text and "2 points" in text for text in accounts)
    assert len(accounts) == 2 and "1 features have no coordinates" in warnings[0]


def test_a_placeholder_does_not_make_two_places_one(table, nodes):
    with pytest.raises(fe.InputError, match=r"travel\[0\].places.id: 2 features \(Ash, Elm\) have '-99'"):
        table("id,name,x,y\n-99,Ash,1,1\n-99,Elm,5,5\n7,Oak,9,9\n").weights(nodes, KEY)
    assert table("id,x,y\n-99,1,1\nNA,5,5\nNA,9,9\n").weights(nodes).ids == ["-99", "NA"]


def test_overseas_parts_move_neither_a_centre_nor_the_reach_of_the_coast(nodes):
    from fem_epi.geo.land import Land

    realm = shapely.MultiPolygon([shapely.box(0, 0, 6, 8), shapely.box(500, 0, 504, 4)])
    np.testing.assert_allclose(fe.Regions(realm).weights(nodes).centres, [[3, 4]])
    rings = [shapely.get_coordinates(part.segmentize(1 / 16)) for part in realm.geoms]
    coast = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    assert Land(coast).reach == pytest.approx(0.1)
