"""A picture shows a field the right way up, with a key that spans it."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import fem_epi as fe
from fem_epi.fem.nodes import nodes_of
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.report import pictures


def colour_at(figure, path, point):
    pictures.save_figure(figure, path)
    image = Image.open(path).convert("RGB")
    x, y = figure.axes[0].transData.transform(point)
    return image.getpixel((int(x), int(image.height - y)))


@pytest.mark.parallel
@pytest.mark.parametrize(("place", "point", "share"), [(FIELD, (3, 0.5), 0.4), (ROADS, (2.6, 2), 0.65)])
def test_the_colour_at_a_point_is_that_of_the_value_there(comm, tmp_path, place, point, share):
    nodes = nodes_of(fe.box((0, 4), (0, 3), size=0.5, road_size=0.05, roads=[[(0, 2), (4, 2)]]), 2, place)
    figure = pictures.plot_field(nodes, nodes.x @ [1, 2], "x + 2 y")
    assert (figure is None) == (comm.rank > 0)
    if figure:
        expected = [255 * part for part in colormaps["viridis"](share)[:3]]
        assert colour_at(figure, tmp_path / "map.png", point) == pytest.approx(expected, abs=12)


def test_rounding_errors_in_a_flat_field_are_not_drawn_as_a_pattern():
    scale = pictures.colour_scale(np.array([3, 3 + 1e-14, np.nan]))
    assert scale(3) == pytest.approx(scale(3 + 1e-14))
