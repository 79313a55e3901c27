"""Rasters and films show the field where it is, on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import ROADS
from fem_epi.report.film import MOST_FRAMES, Film
from fem_epi.report.raster import Raster


def crossing(comm=None):
    return fe.box((1, 4), (-1, 1), size=0.4, roads=[[(1, 0), (4, 0.5)], [(2, -1), (2, 1)]], comm=comm)


def film_of(domain, times, expected=2, film=None):
    field, road = nodes_of(domain, 2), nodes_of(domain, 2, ROADS)
    film = film or Film(field, road, expected)
    for time in times:
        film.add(time, {"I": time + field.x[:, 0]}, {"T": time + road.x @ [1, 10]})
    return film


@pytest.mark.parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("dimension", [1, 2])
def test_every_pixel_has_the_value_of_a_linear_field_at_its_centre(comm, degree, dimension):
    nodes = nodes_of(crossing() if dimension == 2 else fe.box((1, 4), size=0.4), degree)
    raster = Raster(nodes.space, 1000)
    samples = raster.sample(nodes.spread(nodes.x @ [1, 10][:dimension]))
    if comm.rank == 0:
        expected = raster.centres(0) + (10 * raster.centres(1)[:, None] if dimension == 2 else 0)
        assert raster.image(samples) == pytest.approx(expected, abs=1e-7)
    else:
        assert samples.size == 0


@pytest.mark.parametrize("expected", [2, 300])
def test_a_long_film_is_thinned_evenly_and_keeps_both_ends(expected):
    film = film_of(crossing(), range(300), expected)
    assert (film.times[0], film.times[-1]) == (0, 299)
    assert MOST_FRAMES / 2 <= len(film.times) <= MOST_FRAMES + 3
    assert len(set(np.diff(film.times[:-1]))) == 1
    assert [frame[0] - film.fields["I"][0][0] for frame in film.fields["I"]] == pytest.approx(film.times)


@pytest.mark.parallel
def test_a_film_resumed_on_other_ranks_keeps_each_value_in_its_place(folder, comm):
    film_of(crossing(), [0, 1]).save(folder / "film.npz")
    if comm.rank == 0:
        domain = crossing(MPI.COMM_SELF)
        film = film_of(domain, [])
        film.load(folder / "film.npz")
        film_of(domain, [1, 2], film=film)
        assert film.times == [0, 1, 2]
        for time, field, road in zip(film.times, film.fields["I"], film.road_fields["T"], strict=True):
            assert abs(film.raster.image(field) - time - film.raster.centres(0)).max() < 1e-5
            assert road == pytest.approx(time + film.lines.segments.mean(axis=1) @ [1, 10], abs=1e-5)
