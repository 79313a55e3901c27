"""Roads are cut into links at junctions and ends, whatever the mesh and the ranks."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_epi as fe
from fem_epi.adjoint.links import Links, chains
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS


def links_of(domain):
    return Links.of(nodes_of(domain, 2, ROADS))


@pytest.mark.parallel
def test_a_crossing_a_bend_and_a_ring():
    crossing = [[(1, 2), (5, 2)], [(2, 1), (2, 5), (4, 5)]]
    ring = [[(6, 1), (8, 1), (8, 4), (6, 4), (6, 1)]]
    links = links_of(fe.box((0, 9), (0, 6), size=0.7, roads=crossing + ring))
    assert links.lengths == pytest.approx([1, 1, 5, 3, 10])
    assert links.midpoints == pytest.approx(np.array([(1.5, 2), (2, 1.5), (2, 4.5), (3.5, 2), (8, 4)]))
    assert links.sums(links.road.cell_weights) == pytest.approx(links.lengths)


@pytest.mark.parallel
def test_a_road_across_a_periodic_seam_is_one_link():
    roads = [[(0, 1), (1, 1)], [(2, 1), (4, 1)]]
    links = links_of(fe.periodic_cell((0, 4), (0, 2), size=0.5, roads=roads))
    assert links.lengths == pytest.approx([3])
    assert links.midpoints[0] == pytest.approx([3.5, 1])


def test_a_link_takes_the_numbers_or_else_the_names_along_it(tmp_path):
    def road(points, **properties):
        geometry = {"type": "LineString", "coordinates": points}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [
        road([[10.0, 45.0], [10.1, 45.0]], REF="A4", name="Serenissima"),
        road([[10.1, 45.0], [10.4, 45.0]], REF="A21", name="Autostrada dei Vini"),
        road([[10.3, 45.2], [10.5, 45.3]], REF=None, name="Via Emilia"),
    ]
    (tmp_path / "roads.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert links_of(fe.map_domain(roads=tmp_path / "roads.geojson", size=5)).names == [
        "A21; A4",
        "Via Emilia",
    ]


@given(st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)).filter(lambda pair: pair[0] < pair[1])))
def test_chains_cover_any_graph_once_and_stop_only_at_junctions_or_ends(edges):
    vertices = np.array(sorted(edges), int).reshape(-1, 2)
    degrees = Counter(vertices.ravel().tolist())
    links = list(chains(vertices, np.stack([vertices, vertices**2], axis=2).astype(float)))
    assert sorted(cell for cells, _ in links for cell in cells) == list(range(len(edges)))
    for cells, entries in links:
        entered, left = vertices[cells, entries], vertices[cells, 1 - np.array(entries)]
        assert entered[1:].tolist() == left[:-1].tolist()
        assert all(degrees[vertex] == 2 for vertex in entered[1:])
        assert entered[0] == left[-1] or 2 not in (degrees[entered[0]], degrees[left[-1]])
