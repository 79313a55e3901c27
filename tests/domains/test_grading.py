"""The spacing of the vertices along roads, and the smoothing of those between them."""

import numpy as np
import pytest
from maps import smallest_angles
from scipy.spatial import Delaunay

from fem_epi.domains.grading import Level
from fem_epi.domains.relaxation import relaxed
from fem_epi.domains.road_division import road_cuts
from fem_epi.domains.triangulation import Triangulation


def test_a_road_is_cut_evenly_into_the_fewest_edges_of_at_most_its_size():
    ends = np.array([[[0, 0], [0.3, 0]], [[0, 1], [0, 1.05]], [[1, 1], [1.25, 1]]])
    segment, share = road_cuts(ends, [], 0.1)
    assert segment.tolist() == [0, 0, 2, 2]
    np.testing.assert_allclose(share, [1 / 3, 2 / 3] * 2)


def test_edges_grow_geometrically_away_from_a_tight_place():
    tight = Level(1e-3, 0.0, 0.2, np.zeros((1, 2)))
    _, share = road_cuts(np.array([[[0.0, 0], [1, 0]]]), [tight], 1.0)
    # The size 0.001 + 0.2 x asks for 5 ln(201) = 26.5 edges.
    np.testing.assert_allclose(share, (201 ** (np.arange(1, 27) / 27) - 1) / 200, rtol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_smoothing_raises_the_angles_and_moves_no_fixed_vertex(seed):
    points = np.random.default_rng(seed).random((300, 2))
    delaunay, free = Delaunay(points), np.arange(300) % 10 > 0
    free[delaunay.convex_hull] = False
    moved = relaxed(points, delaunay.simplices, free)
    before, after = (
        smallest_angles(Triangulation(points=xy, cells=delaunay.simplices)) for xy in (points, moved)
    )
    assert (moved[~free] == points[~free]).all()
    assert after.min() >= before.min() - 1e-6 and after.mean() > before.mean() + 3
    u, v = np.moveaxis(np.diff((moved @ [1, 1j])[delaunay.simplices]), 1, 0)
    assert ((u.conj() * v).imag > 0).all()
