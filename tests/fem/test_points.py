import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from junctions import town

from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.fem.points import Points

pytestmark = pytest.mark.parallel
DOMAIN = town(1.5)
PLACES = st.lists(st.tuples(st.floats(-3, 15), st.floats(-3, 15)), min_size=1, max_size=4).map(np.array)


def quadratic(x):
    return 1 + x[:, 0] * x[:, 1] - x[:, 1] ** 2


@given(PLACES)
def test_a_quadratic_is_exact_at_the_nearest_place_in_the_field(x):
    nodes = nodes_of(DOMAIN, 2)
    points, nearest = Points(nodes, x), np.clip(x, 0, 12)
    np.testing.assert_allclose(points.distances, np.linalg.norm(x - nearest, axis=1), atol=1e-10)
    np.testing.assert_allclose(points(quadratic(nodes.x)), quadratic(nearest), atol=1e-5)


@given(PLACES)
def test_the_distance_to_the_roads_is_to_the_nearest_of_them(x):
    boxes = [((0, 6), (12, 6)), ((6, 0), (6, 12)), ((9, 6), (9, 12))]
    expected = np.min([np.linalg.norm(x - np.clip(x, *ends), axis=1) for ends in boxes], axis=0)
    np.testing.assert_allclose(Points(nodes_of(DOMAIN, 2, ROADS), x).distances, expected, atol=1e-10)
