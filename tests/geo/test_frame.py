"""The plane keeps areas and lengths, wherever the data are."""

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from fem_epi.errors import InputError
from fem_epi.geo.frame import LONLAT, Frame, centred_frame
from fem_epi.geo.layer import Layer, objects
from fem_epi.geo.shapes import in_plane

EARTH = pyproj.Geod(ellps="WGS84")


def layer_of(*geometries):
    return Layer(objects(geometries), {}, LONLAT)


@given(st.sampled_from([-120, 0, 9, 177, 178.5]), st.floats(-70, 70))
def test_areas_are_true_even_across_the_antimeridian(west, south):
    square = shapely.box(west, south, west + 4, south + 3)
    layer = layer_of(shapely.transform(square, lambda xy: xy - [360, 0] * (xy > 180)))
    true = EARTH.geometry_area_perimeter(shapely.segmentize(square, 0.01))[0] / 1e6
    assert in_plane(layer, centred_frame([layer])).geometries[0].area == pytest.approx(true, rel=2e-4)


def test_a_frame_in_feet_gives_kilometres():
    ends = Frame("EPSG:2263").to_plane(np.array([[-74.0, 40.7], [-73.9, 40.8]]))
    assert np.linalg.norm(ends[1] - ends[0]) == pytest.approx(
        EARTH.inv(-74, 40.7, -73.9, 40.8)[2] / 1000, rel=1e-4
    )


def test_mercator_stretches_by_the_secant_of_the_latitude():
    frame = Frame("EPSG:3857")
    assert frame.distortion(frame.to_plane(np.array([[9.0, 0], [9, 60]]))) == pytest.approx(1, abs=0.005)


def test_a_polygon_round_the_whole_earth_covers_the_frame():
    frame = centred_frame([layer_of(shapely.Point(9, 45))])
    (world,) = in_plane(layer_of(shapely.box(-180, -90, 180, 90)), frame).geometries
    assert world.contains(shapely.Point(0, 0).buffer(3000))


def test_degrees_are_no_plane():
    with pytest.raises(InputError, match="not a projection"):
        Frame(LONLAT)
