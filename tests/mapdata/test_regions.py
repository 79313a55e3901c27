"""Integrals over regions against closed forms."""

import numpy as np
import pytest
import shapely
from map_files import write_geojson

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.mapdata.regions import share_within
from fem_epi.parallel import largest, on_root, smallest

SQUARE = shapely.box(0, 0, 10, 10)
DISC = shapely.Point(4, 5).buffer(3, 64)


def square(size=1.0):
    return fe.box((0, 10), (0, 10), size=size, roads=[[(0, 0), (10, 0)], [(0, 5), (10, 5)]])


@pytest.fixture
def regions(comm, folder):
    def make(polygons, **columns):
        return fe.Regions(on_root(comm, lambda: write_geojson(folder / "r.geojson", polygons, **columns)))

    return make


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
def test_areas_are_exact_and_a_partition_keeps_the_total(regions, degree):
    speck = shapely.box(9.01, 9.01, 9.02, 9.02)
    nodes = nodes_of(square(), degree)
    weights = regions([DISC, speck, SQUARE.buffer(1) - DISC - speck]).weights(nodes)
    np.testing.assert_allclose(weights.apply(1.0), [DISC.area, 1e-4, 100 - DISC.area - 1e-4], rtol=1e-8)
    rough = np.sin(50 * nodes.x.prod(axis=1)) ** 20
    assert weights.apply(rough).min() >= 0
    assert weights.apply(rough).sum() == pytest.approx(nodes.integrate(rough), rel=1e-9)


# Patches blur a border by their variance, which in one dimension is h^2/12, or h^2/36 for Simpson's rule.
@pytest.mark.parametrize(("degree", "variance"), [(1, 1 / 12), (2, 1 / 36)])
def test_a_smooth_density_is_integrated_to_second_order(regions, degree, variance):
    corners = np.random.default_rng(0).uniform(0.5, 5, (20, 2))
    boxes = regions(shapely.box(*corners.T, *(corners + 4).T))
    exact = 4 * (np.exp((corners[:, 0] + 4) / 2) - np.exp(corners[:, 0] / 2)) * 2
    errors = []
    for size in (1, 0.125):
        nodes = nodes_of(square(size), degree)
        errors.append(boxes.weights(nodes).apply(np.exp(nodes.x[:, 0] / 2)) / exact - 1)
    assert np.abs(errors[0]).max() < variance / 2**2
    assert np.log(np.divide(*np.linalg.norm(errors, axis=1))) / np.log(8) == pytest.approx(2, abs=0.2)


@pytest.mark.parallel
def test_a_road_on_a_border_is_shared_and_one_on_the_wall_counts_whole(regions):
    quarters = [shapely.box(0, 0, 3.3, 5), shapely.box(3.3, -1, 10, 5), shapely.box(0, 5, 10, 10)]
    lengths = regions(quarters).weights(nodes_of(square(), 2, ROADS)).apply(1.0)
    np.testing.assert_allclose(lengths, [1.5 * 3.3, 1.5 * 6.7, 5], rtol=1e-7)


def test_polygons_with_one_id_are_one_region_and_a_saved_file_is_read_again(regions):
    nodes = nodes_of(square(), 2)
    strips = [shapely.box(x, 0, x + 1, 10) for x in range(3)]
    chosen = regions(strips, id=["007", "<b>", "007"], name=["Bond", None, "Bond"])
    weights = chosen.weights(nodes)
    assert (weights.ids, weights.names) == (["007", "<b>"], ["Bond", "<b>"])
    np.testing.assert_allclose(weights.apply(1.0), [20, 10])
    assert chosen.weights(nodes) is weights
    assert regions(strips).weights(nodes).ids == ["1", "2", "3"]


@pytest.mark.parallel
def test_regions_outside_the_domain_are_reported(regions):
    nodes, away = nodes_of(square(), 1), shapely.box(20, 20, 21, 21)
    with pytest.warns(fe.ResultWarning, match="1 of 2 regions lie outside"):
        regions([DISC, away]).weights(nodes)
    with pytest.raises(fe.InputError, match="wholly outside"):
        regions([away]).weights(nodes)
    with pytest.raises(fe.InputError, match="within lies wholly outside"):
        share_within(away, nodes, "within")


@pytest.mark.parallel
def test_the_share_within_a_polygon_is_one_inside_and_zero_outside(comm):
    nodes = nodes_of(square(), 2)
    share = share_within(DISC, nodes, "within")
    radii = np.linalg.norm(nodes.x - [4, 5], axis=1)
    assert nodes.integrate(share) == pytest.approx(DISC.area, rel=1e-7)
    assert smallest(comm, share[radii < 2.3]) == largest(comm, share) == 1
    assert largest(comm, share[radii > 3.7]) == smallest(comm, share) == 0


def test_a_crossed_polygon_counts_both_its_lobes():
    bow = shapely.Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])
    assert fe.Regions(bow).weights(nodes_of(square(), 2)).apply(1.0) == pytest.approx([8])


def test_on_a_map_a_sliver_of_coast_goes_to_its_region_and_bare_land_does_not(regions):
    nodes = nodes_of(fe.map_domain(shapely.box(9, 45, 10, 45.5), size=8), 2)
    halves = [shapely.box(9.005, 45.005, 9.5, 45.495), shapely.box(9.5, 45.005, 9.995, 45.495)]
    area = nodes.integrate(1.0)
    assert regions(halves).weights(nodes).apply(1.0).sum() == pytest.approx(area, rel=1e-8)
    assert regions(halves[:1]).weights(nodes).apply(1.0)[0] == pytest.approx(area / 2, rel=0.035)


@pytest.mark.parallel
def test_a_later_run_reuses_the_integrals_until_the_file_changes(regions, monkeypatch):
    def areas(source):
        return source.weights(nodes_of(square(2.0), 2)).apply(1.0)

    source = regions([DISC], name=["Forlì"])
    first = areas(source)
    with monkeypatch.context() as patch:
        patch.delattr(fe.Regions, "_integrals")
        np.testing.assert_array_equal(areas(source), first)
        assert source.weights(nodes_of(square(2.0), 2)).names == ["Forlì"]
    assert areas(regions([SQUARE])) == pytest.approx([100])
